"""The checks that a method of any kind must pass, and running them."""

import inspect
import io
import pickle
import traceback
import warnings
from collections.abc import Callable, Collection
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from msel._base.errors import MselError, NotApplicable, listing, suggest
from msel._plugins import registry
from msel._plugins.kinds import Kind
from msel._plugins.options import name_of, values_of
from msel.study._batch import pack
from msel.testing import _cases
from msel.testing._cases import Case, Cases
from msel.testing._subjects import SUBJECTS, Fault, Subject, same

Probe = Callable[[Subject, Case], None]  # it raises `Fault` at a fault


def runs(subject: Subject, case: Case) -> None:
    subject.runs(case)


def valid_output(subject: Subject, case: Case) -> None:
    with redirect_stdout(io.StringIO()) as printed:
        subject.runs(case)
    if printed.getvalue():
        raise Fault("it prints to standard output, which spoils --json; print to sys.stderr.")
    subject.inspect(case)


def determinism(subject: Subject, case: Case) -> None:
    first = subject.trace(case)
    with suppress(NotApplicable):
        subject.trace(subject.other(case))
    if not same(first, subject.trace(case)):
        raise Fault(
            "two runs on the same data differ; keep no state between calls, and draw random "
            f"numbers from {subject.randomness}."
        )


def unchanged_inputs(subject: Subject, case: Case) -> None:
    arguments, call = subject.bare_call(case)
    if (problem := arguments.get("problem")) is not None:
        arguments["problem.design()"] = problem.design()

    def picture() -> dict[str, Any]:
        """All that a plugin may read, under names such as ``problem.Y``."""
        parts = {
            f"{name}.{key}": value
            for name, owner in arguments.items()
            for key, value in getattr(owner, "__dict__", {}).items()
            if not key.startswith("_") and not any(value is other for other in arguments.values())
        }
        parts.pop("residuals.memo", None)  # which is there to be written
        if problem is not None:
            parts |= {"A": case["A"], "Y": case["Y"], "the responses": problem.fit([]).residuals}
        parts |= {f"self.{key}": value for key, value in values_of(subject.method).items()}
        return {k: v.tobytes() if isinstance(v, np.ndarray) else repr(v) for k, v in parts.items()}

    before = picture()
    call()
    after = picture()
    if changed := [key for key in before | after if before.get(key) != after.get(key)]:
        raise Fault(f"it changes {', '.join(changed)}, which later runs share; work on a copy.")


def pickling(subject: Subject, case: Case) -> None:
    first = subject.trace(case)
    try:
        sent = pickle.loads(pack(subject.method))
    except Exception as error:
        raise Fault(
            f"it cannot be sent to a study's workers ({error.__cause__ or error}); define it at "
            "the top of a module, and keep open files, locks and lambdas out of it."
        ) from error
    if not same(first, replace(subject, method=sent).trace(case)):
        raise Fault("a pickled copy answers differently; keep all its settings in its fields.")


def invariance(name: str, subject: Subject, case: Case) -> None:
    expected = subject.answer(case)
    for form in _cases.equivalents(name, case):
        if not same(expected, subject.answer(form), 1e-3):  # an iterative fit may stop sooner
            raise Fault(
                f"the {subject.result} changes; mend that, or drop the claim from `invariances`."
            )


_REQUIRED: dict[str, tuple[Callable[[], Cases], Probe]] = {
    "structures": (_cases.structures, runs),
    "valid-output": (_cases.paths, valid_output),
    "data-model": (_cases.data_model, runs),
    "degenerate-data": (_cases.degenerate, runs),
    "determinism": (_cases.structures, determinism),
    "unchanged-inputs": (_cases.weighted, unchanged_inputs),
    "pickling": (_cases.structures, pickling),
}
INVARIANCES = (
    "response-scale",
    "column-scale",
    "response-rotation",
    "row-order",
    "block-order",
    "complex-embedding",
)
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
    subject = SUBJECTS[kind](registry.resolve(method, kind), kind)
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
        make, probe = _REQUIRED[name]
        return _attempt(name, subject, make(), probe)
    try:
        claims, declared = _claims(subject.method), Outcome("claims", "passed")
    except Exception as error:
        claims, declared = (), Outcome("claims", "failed", str(error), error)
    if name == "claims":
        return declared
    cases = _cases.structures(imaginary=name == "complex-embedding")
    outcome = _attempt(name, subject, cases, partial(invariance, name))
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


def _attempt(name: str, subject: Subject, usual: Cases, probe: Probe) -> Outcome:
    cases, refused = subject.cases(name, usual), {}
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
