"""What the kit does to a method of any kind, on one case. A probe raises `Fault` at a fault."""

import io
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np

from msel._base.errors import NotApplicable
from msel._plugins.options import values_of
from msel.study._batch import pack
from msel.testing._cases import Case, Cases

Exposure: TypeAlias = tuple[Callable[[], dict[str, Any]], Callable[[], object]]


class Fault(Exception):
    """The method broke a rule. The message says which, and how to keep it."""


@dataclass(frozen=True)
class Subject(ABC):
    """A method under test. Each kind has a subclass, which knows how to call it."""

    method: Any
    result: ClassVar[str]  # what it makes, for messages
    randomness: ClassVar[str] = "numpy.random.default_rng(self.seed)"

    def cases(self, check: str, usual: Cases) -> Cases:
        """The cases for a check; none if the check does not apply to this kind."""
        return usual

    def other(self, case: Case) -> Case:
        """Different data of the same shape."""
        return case | {"A": case["A"][:, ::-1], "Y": case["Y"][::-1]}

    @abstractmethod
    def runs(self, case: Case) -> None:
        """Call it as msel does, and check what it returns."""

    def inspect(self, case: Case) -> None:  # noqa: B027 (most kinds need none)
        """Look for faults that msel would not notice in use."""

    @abstractmethod
    def trace(self, case: Case) -> list[Any]:
        """All that it computes, as numbers and arrays."""

    def answer(self, case: Case) -> list[Any]:
        """What an invariance keeps."""
        return self.trace(case)

    @abstractmethod
    def exposure(self, case: Case) -> Exposure:
        """A function that names the arguments' parts, and one that calls it on those arguments."""


def runs(subject: Subject, case: Case) -> None:
    subject.runs(case)


def valid_output(subject: Subject, case: Case) -> None:
    with redirect_stdout(io.StringIO()) as printed:
        subject.runs(case)
    if printed.getvalue():
        raise Fault("it prints to standard output, which spoils --json; print to sys.stderr.")
    subject.inspect(case)


def same(first: list[Any], second: list[Any], tolerance: float = 1e-9) -> bool:
    """Whether two traces agree. BLAS may round differently from call to call."""
    if len(first) != len(second):
        return False
    for one, two in zip(map(np.asarray, first), map(np.asarray, second), strict=True):
        if one.shape != two.shape:
            return False
        if {one.dtype.kind, two.dtype.kind} <= {"f", "c"}:
            rounding = 1e-12 * abs(one[np.isfinite(one)]).max(initial=0)
            if not np.allclose(one, two, rtol=tolerance, atol=rounding, equal_nan=True):
                return False
        elif one.tolist() != two.tolist():
            return False
    return True


def determinism(subject: Subject, case: Case) -> None:
    first = subject.trace(case)
    with suppress(NotApplicable):
        subject.trace(subject.other(case))
    if not same(first, subject.trace(case)):
        raise Fault(
            "two runs on the same data differ; keep no state between calls, and draw random "
            f"numbers from {subject.randomness}."
        )


def public_parts(**owners: object) -> dict[str, Any]:
    """The attributes of each owner that a plugin may read, under names such as ``problem.Y``."""
    return {
        f"{name}.{key}": value
        for name, owner in owners.items()
        for key, value in vars(owner).items()
        if not key.startswith("_") and not any(value is other for other in owners.values())
    }


def unchanged_inputs(subject: Subject, case: Case) -> None:
    parts, call = subject.exposure(case)

    def picture() -> dict[str, Any]:
        options = {f"self.{key}": value for key, value in values_of(subject.method).items()}
        return {
            key: value.tobytes() if isinstance(value, np.ndarray) else repr(value)
            for key, value in (parts() | options).items()
        }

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


def invariance(forms: Callable[[Case], Iterator[Case]]) -> Callable[[Subject, Case], None]:
    def probe(subject: Subject, case: Case) -> None:
        expected = subject.answer(case)
        # An iterative fit may stop a step sooner on the other form.
        if not all(same(expected, subject.answer(form), 1e-3) for form in forms(case)):
            raise Fault(
                f"the {subject.result} changes; mend that, or drop the claim from `invariances`."
            )

    return probe
