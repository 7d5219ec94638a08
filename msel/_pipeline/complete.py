"""The last steps of a selection: a dictionary's refit, the estimate, and the plugins' checks."""

from dataclasses import replace

from msel._base.errors import Caveat, MethodError, MselError
from msel._model.capabilities import Capabilities
from msel._pipeline.build import finished
from msel._pipeline.families import remarks
from msel._pipeline.posterior import with_posterior
from msel._plugins.registry import hooked
from msel._results.selection import Selection


def complete(selection: Selection, estimate: str = "refit", thorough: bool = False) -> Selection:
    selection = finished(selection, estimate)
    if selection.problem.family is not None:
        selection = _telling(selection, remarks(selection, estimate))
    elif estimate == "posterior" and selection.estimate != estimate:
        selection = with_posterior(selection)
    return checked(selection, thorough)


def checked(selection: Selection, thorough: bool) -> Selection:
    """``selection`` with what the checks say. Each sees what those before it have said."""
    for check in hooked("msel_checks", thorough=thorough):
        if selection.problem.family and "likelihood" not in Capabilities(check).supports:
            continue
        try:
            said = list(check(selection))
            if not all(isinstance(item, str | Caveat) for item in said):
                raise MethodError("it must return notes as text, and warnings as msel.Caveat")
        except MemoryError:
            raise
        except Exception as error:  # a check that fails must not cost the answer
            cause = str(error) if isinstance(error, MselError) else repr(error)
            name = getattr(check, "__module__", check)
            said = [Caveat("check-failed", f"The check {name} failed ({cause}); tell its author.")]
        selection = _telling(selection, said)
    return selection


def _telling(selection: Selection, said: list[Caveat | str]) -> Selection:
    warnings = [w for w in said if isinstance(w, Caveat) and w.code not in selection.covered]
    if not (notes := [note for note in said if isinstance(note, str)]) and not warnings:
        return selection
    return replace(
        selection, warnings=(*selection.warnings, *warnings), notes=(*selection.notes, *notes)
    )
