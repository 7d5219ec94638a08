"""The list of checks, and running them."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from msel._base.errors import MselError, NotApplicable, listing, suggest
from msel._plugins import registry
from msel._plugins.options import name_of
from msel._plugins.registry import Kind
from msel.testing import _cases, _probes
from msel.testing._cases import Case, Cases
from msel.testing._probes import Fault, Subject, invariance
from msel.testing._selecting import (
    CriterionSubject,
    DictionarySubject,
    GeneratorSubject,
    NoiseSubject,
)
from msel.testing._studying import EstimatorSubject, MetricSubject, ScenarioSubject

SUBJECTS: dict[Kind, type[Subject]] = {
    "path": GeneratorSubject,
    "criterion": CriterionSubject,
    "noise": NoiseSubject,
    "dictionary": DictionarySubject,
    "scenario": ScenarioSubject,
    "estimator": EstimatorSubject,
    "metric": MetricSubject,
}

_Check = tuple[Callable[[], Cases], Callable[[Subject, Case], None]]

_REQUIRED: dict[str, _Check] = {
    "structures": (_cases.structures, _probes.runs),
    "valid-output": (_cases.paths, _probes.valid_output),
    "data-model": (_cases.data_model, _probes.runs),
    "degenerate-data": (_cases.degenerate, _probes.runs),
    "determinism": (_cases.structures, _probes.determinism),
    "unchanged-inputs": (_cases.weighted, _probes.unchanged_inputs),
    "pickling": (_cases.structures, _probes.pickling),
}
_CLAIMABLE: dict[str, _Check] = {
    "response-scale": (_cases.structures, invariance(_cases.response_scale)),
    "column-scale": (_cases.structures, invariance(_cases.column_scale)),
    "response-rotation": (_cases.structures, invariance(_cases.response_rotation)),
    "row-order": (_cases.structures, invariance(_cases.row_order)),
    "block-order": (_cases.structures, invariance(_cases.block_order)),
    "complex-embedding": (
        partial(_cases.structures, imaginary=True),
        invariance(_cases.complex_embedding),
    ),
}
INVARIANCES = tuple(_CLAIMABLE)
CHECKS = (*_REQUIRED, "claims", *INVARIANCES)


@dataclass(frozen=True)
class Outcome:
    """One check's result.

    Attributes
    ----------
    check : str
    status : "passed", "failed" or "skipped"
    detail : str
        Why, or which cases were refused.
    error : exception or None
        What lies behind a failure.
    """

    check: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""
    error: BaseException | None = field(default=None, repr=False, compare=False)


def run_checks(method: Any, *names: str, kind: Kind | None = None) -> list[Outcome]:
    """Run the conformance kit on a method of any kind.

    An invariance can fail only if the method lists it in its attribute ``invariances``. A case
    that the method refuses with `msel.NotApplicable` is passed over.

    Parameters
    ----------
    method : spec, class or instance
    *names : str
        Checks from ``msel.testing.CHECKS``; by default, all.
    kind : str, optional
        As ``msel plugins`` spells it. Needed only for a method, or a name, of several kinds.

    Returns
    -------
    list of Outcome
        One for each check. A check that does not apply to the kind is skipped.

    Examples
    --------
    >>> [o.status for o in run_checks("bic", "structures", "determinism")]
    ['passed', 'passed']
    """
    for name in names:
        if name not in CHECKS:
            raise MselError(f"There is no check {name!r}; {suggest(name, CHECKS)}")
    kinds = [kind] if kind else registry.kinds_of(method)
    if len(kinds) > 1:
        choices = " or ".join(f"kind={each!r}" for each in kinds)
        raise MselError(f"{method!r} is of several kinds; pass {choices}.")
    if (kind := kinds[0]) not in SUBJECTS:
        raise MselError(f"There is no kind {kind!r}; {suggest(str(kind), SUBJECTS)}")
    subject = SUBJECTS[kind](registry.resolve(method, kind))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # NumPy's overflow and division by zero
        return [_outcome(name, subject) for name in names or CHECKS]


def check(method: Any, *names: str, kind: Kind | None = None) -> None:
    """`run_checks` for a test.

    Parameters
    ----------
    method, *names, kind
        As for `run_checks`.

    Raises
    ------
    AssertionError
        It lists every failure.

    Examples
    --------
    >>> check("ebicr:zeta=0.5", "response-scale")
    """
    __tracebackhide__ = True
    if failed := [o for o in run_checks(method, *names, kind=kind) if o.status == "failed"]:
        title = method if isinstance(method, str) else name_of(method)
        lines = "".join(f"\n  {o.check}: {o.detail}" for o in failed)
        raise AssertionError(f"{title} fails {len(failed)} check(s):{lines}") from failed[0].error


def _outcome(name: str, subject: Subject) -> Outcome:
    if name in _REQUIRED:
        return _attempt(name, subject, *_REQUIRED[name])
    try:
        claims = _claims(subject.method)
    except Exception as error:
        if name == "claims":
            return Outcome(name, "failed", str(error), error)
        claims = ()
    if name == "claims":
        return Outcome(name, "passed")
    outcome = _attempt(name, subject, *_CLAIMABLE[name])
    if name in claims or outcome.status == "skipped":
        return outcome
    verdict = "but it holds here" if outcome.status == "passed" else "and it does not hold"
    return Outcome(name, "skipped", f"Not claimed, {verdict}.")


def _claims(method: object) -> Collection[str]:
    claims = getattr(method, "invariances", ())
    if isinstance(claims, str) or not isinstance(claims, Collection):
        raise Fault(f"`invariances` is {claims!r}; make it a set of names.")
    for claim in claims:
        if claim not in INVARIANCES:
            raise Fault(f"There is no invariance {claim!r}; {suggest(str(claim), INVARIANCES)}")
    return claims


def _attempt(
    name: str, subject: Subject, make: Callable[[], Cases], probe: Callable[[Subject, Case], None]
) -> Outcome:
    cases, refused = subject.cases(name, make()), {}
    if not cases:
        return Outcome(name, "skipped", "Does not apply to this kind.")
    for label, case in cases.items():
        try:
            probe(subject, case)
        except NotApplicable as error:
            refused[label] = error
        except (Exception, SystemExit) as error:
            return Outcome(name, "failed", f"On {label}: {_explain(error, subject)}", error)
    if len(refused) < len(cases):
        return Outcome(name, "passed", f"Refuses {listing(refused, 4)}." if refused else "")
    # A method that nothing could be tried on has not passed.
    status: Literal["failed", "skipped"] = "failed" if name == "structures" else "skipped"
    return Outcome(name, status, f"Refuses every case. {next(iter(refused.values()))}")


def _explain(error: BaseException, subject: Subject) -> str:
    """The fault for the method's author, with the line of theirs that raised."""
    if isinstance(error, Fault):
        return str(error)
    while isinstance(error, MselError) and error.__cause__ is not None:
        error = error.__cause__
    text = str(error) if isinstance(error, MselError) else f"{type(error).__name__}: {error}"
    own = filter(inspect.isfunction, vars(type(subject.method)).values())
    files = {function.__code__.co_filename for function in own}
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename in files:
            return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"
    return text
