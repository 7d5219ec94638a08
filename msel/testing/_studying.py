"""The three kinds that only studies call."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from msel._numerics.arrays import Array
from msel._pipeline.api import select
from msel.study import Estimate, Outcome, Sample
from msel.study._grid import drawn_by
from msel.study._protocols import checked_value
from msel.study._sample import numbered
from msel.testing import _cases
from msel.testing._cases import Case, Cases
from msel.testing._probes import Exposure, Fault, Subject, public_parts, same

_OF_ANY_CALL = ("structures", "valid-output", "determinism", "unchanged-inputs", "pickling")
_NOT_IN_A_SAMPLE = {"weights", "keep"}


def _dense(A: Any) -> Array:
    return np.asarray(A.toarray() if issparse(A) else A)


def _sample(case: Case) -> Sample:
    """The case as a study holds it, with the true blocks' least squares as X."""
    A, Y = case["A"].copy(), case["Y"].copy()
    true = np.isin(numbered(case["groups"]), case["support"])
    X = np.zeros((A.shape[1], Y.shape[1]), np.result_type(A.dtype, Y.dtype, float))
    X[true] = np.linalg.lstsq(_dense(A)[:, true], Y, rcond=None)[0]
    return Sample.of(A, Y, X, groups=case["groups"], validation=(A, Y))


class ScenarioSubject(Subject):
    result, randomness = "sample", "the rng that it is given"

    def cases(self, check: str, usual: Cases) -> Cases:
        return {f"seed {n}": {"seed": n} for n in range(3)} if check in _OF_ANY_CALL else {}

    def draw(self, seed: int) -> Sample:
        return drawn_by(self.method, np.random.default_rng(seed))

    def runs(self, case: Case) -> None:
        sample = self.draw(case["seed"])
        if sample.support != (active := sample.blocks_of(sample.X)):
            raise Fault(f"its support is {sample.support}, but X is not zero in {active}.")
        select(sample.A, sample.Y, groups=sample.owners, max_blocks=1)

    def inspect(self, case: Case) -> None:
        if same(self.trace(case), self.trace(self.other(case))):
            raise Fault(f"every trial has the same data; draw from {self.randomness}.")

    def other(self, case: Case) -> Case:
        return {"seed": case["seed"] + 100}

    def trace(self, case: Case) -> list[Any]:
        sample = self.draw(case["seed"])
        return [np.array(part) for part in (_dense(sample.A), sample.Y, sample.X, sample.owners)]

    def exposure(self, case: Case) -> Exposure:
        earlier = self.draw(case["seed"])
        return lambda: public_parts(earlier_sample=earlier), lambda: self.draw(case["seed"] + 1)


class _OnSamples(Subject):
    def cases(self, check: str, usual: Cases) -> Cases:
        usual = _cases.structures() if check == "valid-output" else usual
        return {label: case for label, case in usual.items() if not _NOT_IN_A_SAMPLE & {*case}}


class EstimatorSubject(_OnSamples):
    result, randomness = "support", "the rng that it is given"

    def estimate(self, sample: Sample) -> Outcome:
        return Outcome.of(sample, self.method.estimate(sample, np.random.default_rng(0)))

    def runs(self, case: Case) -> None:
        outcome = self.estimate(sample := _sample(case))
        if outcome.predict is not None:
            found = np.asarray(outcome.predict(sample.A[:2]))
            if found.shape != (shape := sample.Y[:2].shape) or not np.isfinite(found).all():
                raise Fault(f"its predictions for two rows are not finite, or not {shape}.")

    def trace(self, case: Case) -> list[Any]:
        outcome = self.estimate(_sample(case))
        return [sorted(outcome.blocks), outcome.coef, outcome.intercept]

    def answer(self, case: Case) -> list[Any]:
        chosen = self.estimate(sample := _sample(case)).blocks
        return [np.unique(case["groups"][np.isin(sample.owners, list(chosen))])]

    def exposure(self, case: Case) -> Exposure:
        sample = _sample(case)
        return lambda: public_parts(sample=sample), lambda: self.estimate(sample)


class MetricSubject(_OnSamples):
    result = "value"

    def cases(self, check: str, usual: Cases) -> Cases:
        if check not in (*_OF_ANY_CALL, "data-model", "degenerate-data"):
            return {}
        return {
            f"{label}, given {answer}": case | {"answer": answer}
            for label, case in super().cases(check, usual).items()
            for answer in (_ANSWERS if check == "valid-output" else list(_ANSWERS)[:2])
        }

    def runs(self, case: Case) -> None:
        self.trace(case)

    def inspect(self, case: Case) -> None:
        if (better := getattr(self.method, "better", None)) not in (None, "", "higher", "lower"):
            raise Fault(f"`better` is {better!r}; make it 'higher' or 'lower', or leave it out.")
        low, high = getattr(self.method, "limits", None) or (None, None)
        (value,) = self.trace(case)
        if isinstance(value, list | tuple):
            value = value[0] / value[1] if value[1] else None
        below = value is not None and low is not None and value < low - 1e-9
        if below or (value is not None and high is not None and value > high + 1e-9):
            raise Fault(f"it gives {value}, outside its `limits` {low, high}.")

    def trace(self, case: Case) -> list[Any]:
        return [checked_value(self.method.measure(_outcome(case)))]

    def exposure(self, case: Case) -> Exposure:
        outcome = _outcome(case)
        return (
            lambda: public_parts(outcome=outcome, **{"outcome.sample": outcome.sample}),
            lambda: self.method.measure(outcome),
        )


def _outcome(case: Case) -> Outcome:
    return replace(_ANSWERS[case["answer"]](_sample(case)), seconds=0.25)


def _selected(sample: Sample) -> Outcome:
    result = select(sample.A, sample.Y, groups=sample.owners)
    estimate = Estimate(result.coef, result.intercept, result.blocks)
    known = {"on_path": True, "path_seconds": 0.2, "criterion_seconds": 0.05}
    return Outcome.of(sample, estimate, selection=result, **known)


def _without_truth(sample: Sample) -> Sample:
    return replace(sample, X=0 * sample.X, support=())


_ANSWERS: dict[str, Callable[[Sample], Outcome]] = {
    "msel's selection": _selected,
    "an empty model": lambda s: Outcome.of(s, 0 * s.X),
    "the truth": lambda s: Outcome.of(s, s.X),
    "every block": lambda s: Outcome.of(s, s.X + 1),
    "blocks without coefficients": lambda s: Outcome.of(s, Estimate(blocks=[0])),
    "no true block": lambda s: Outcome.of(_without_truth(s), s.X),
    "no true block and an empty model": lambda s: Outcome.of(_without_truth(s), 0 * s.X),
}
