"""How the kit calls a method of each kind, and the faults that are peculiar to that kind."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy.sparse import issparse

from msel._base.errors import MselError, NotApplicable
from msel._model.dictionary import Component
from msel._model.expand import block_of
from msel._model.noise import Residuals
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.whitening import Whitening
from msel._numerics.arrays import Array
from msel._pipeline.api import select
from msel._pipeline.build import build
from msel._pipeline.generate import generate_path
from msel._pipeline.whiten import fit_noise, scout
from msel._plugins.kinds import Kind
from msel._results.model import json_value
from msel._results.selection import Selection
from msel.study import Estimate, Outcome, Sample
from msel.study._grid import drawn_by
from msel.study._protocols import checked_value
from msel.study._sample import numbered
from msel.testing import _cases
from msel.testing._cases import ROWS, Case, Cases

Call: TypeAlias = tuple[dict[str, Any], Callable[[], Any]]

_OF_ANY_CALL = ("structures", "valid-output", "determinism", "unchanged-inputs", "pickling")


class Fault(Exception):
    """The method broke a rule. The message says which, and how to keep it."""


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


@dataclass(frozen=True)
class Subject(ABC):
    """A method under test. Each kind has a subclass, which knows how to call it."""

    method: Any
    kind: Kind
    result: ClassVar[str]  # what it makes, for messages
    randomness: ClassVar[str] = "numpy.random.default_rng(self.seed)"

    def cases(self, check: str, usual: Cases) -> Cases:
        """The cases for a check; none if the check does not apply to this kind."""
        return usual

    def other(self, case: Case) -> Case:
        """Different data of the same shape."""
        return case | {"A": case["A"][:, ::-1], "Y": case["Y"][::-1]}

    def runs(self, case: Case) -> None:
        """Call it as msel does, and check what it returns."""
        self.trace(case)

    def inspect(self, case: Case) -> None:  # noqa: B027 (not every kind needs it)
        """Look for faults that msel would not notice in use."""

    @abstractmethod
    def trace(self, case: Case) -> list[Any]:
        """All that it computes, as numbers and arrays."""

    def answer(self, case: Case) -> list[Any]:
        """What an invariance keeps."""
        return self.trace(case)

    @abstractmethod
    def bare_call(self, case: Case) -> Call:
        """The objects that a call must not change, by name; and that call."""


def _problem(case: Case) -> Problem:
    of_the_plan = ("path", "criterion", "max_blocks", "min_blocks")
    return Problem(**{key: value for key, value in case.items() if key not in of_the_plan})


class _Selecting(Subject):
    """A kind that `msel.select` takes by that name. It runs beside the others' defaults."""

    def select(self, case: Case) -> Selection:
        return select(**case | {self.kind: self.method})

    def runs(self, case: Case) -> None:
        path = self.select(case).path
        for c in path.candidates:
            true = ModelPath.from_supports(path.problem, [c.blocks]).candidates[-1]
            slack = 1e-12 * math.sqrt(true.rss) * math.sqrt(path.problem.raw_rss)
            agrees = (c.blocks, c.rank, c.exact) == (true.blocks, true.rank, true.exact)
            if not (agrees and math.isclose(c.rss, true.rss, rel_tol=1e-6, abs_tol=slack)):
                raise Fault(f"{c} should be {true}; build the path with ModelPath.from_supports.")

    def trace(self, case: Case) -> list[Any]:
        result = self.select(case)
        supports = [c.blocks for c in result.path.candidates]
        return [*supports, result.blocks, np.array(result.scores, dtype=float)]


class GeneratorSubject(_Selecting):
    result = "path"

    def inspect(self, case: Case) -> None:
        arguments, generate = self.bare_call(case)
        longest = max(len(c.blocks) for c in generate().candidates)
        if longest > (allowed := arguments["max_blocks"]):
            raise Fault(f"it proposes {longest} blocks; stop at max_blocks, {allowed}.")

    def answer(self, case: Case) -> list[Any]:
        result = self.select(case)
        return sorted(sorted(map(result.problem.label, c.blocks)) for c in result.path.candidates)

    def bare_call(self, case: Case) -> Call:
        problem = _problem(case)
        length = generate_path(problem, max_blocks=case["max_blocks"]).max_blocks
        arguments = {"problem": problem, "max_blocks": length}
        return arguments, lambda: self.method.generate(problem, length)


class CriterionSubject(_Selecting):
    result = "choice"

    def answer(self, case: Case) -> list[Any]:
        return [sorted(self.select(case).labels)]

    def bare_call(self, case: Case) -> Call:
        path = generate_path(_problem(case), max_blocks=case["max_blocks"])
        return {"problem": path.problem, "path": path}, lambda: self.method.choose(path)


class NoiseSubject(_Selecting):
    result = "fit"

    def cases(self, check: str, usual: Cases) -> Cases:
        """On white rows most models do nothing, so rows with each fault are added."""
        if check == "valid-output":
            return _cases.faulty_rows() | _cases.faulty_data_model()
        if check == "data-model":
            return usual | _cases.faulty_data_model()
        if check == "degenerate-data":
            return usual
        return usual | _cases.faulty_rows(imaginary=check == "complex-embedding")

    def runs(self, case: Case) -> None:
        if not np.isfinite(self.select(case).coef).all():
            raise Fault("the coefficients under its whitening are not finite.")

    def inspect(self, case: Case) -> None:
        problem = _problem(case)
        residuals = Residuals.of(problem, scout(problem))
        if (whitening := fit_noise(problem, self.method, residuals).whitening) is not None:
            _check_whitening(whitening, problem.is_complex)

    def answer(self, case: Case) -> list[Any]:
        result = self.select(case)
        left = result.path.candidates[result.index].rss / result.path.problem.null_rss
        return [sorted(result.labels), left]

    def bare_call(self, case: Case) -> Call:
        problem = _problem(case)
        left = Residuals.of(problem, scout(problem))
        return {"problem": problem, "residuals": left}, lambda: self.method.fit(problem, left)


def _check_whitening(W: Whitening, is_complex: bool) -> None:
    """Compare a whitening with the matrix that it makes of the identity."""
    (m, n), rng = W.shape, np.random.default_rng(0)

    def differ(first: Array, second: Array) -> bool:
        return first.shape != second.shape or abs(first - second).max() > 1e-8 * abs(second).max()

    M, V = (_cases.normal(rng, (rows, 3), is_complex) for rows in (n, m))
    matrix, given = W.apply(np.eye(n)), M.copy()
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    gains = np.ones(n) if W.gains is None else W.gains
    if differ(W.apply(given), matrix @ M):
        fault = "is not linear; learn from the residuals in fit, and not in apply"
    elif (given != M).any():
        fault = "changes the array that it is applied to; work on a copy"
    elif differ(W.adjoint(V), matrix.conj().T @ V):
        fault = "has an adjoint that is not the conjugate transpose of apply"
    elif not lengths.all() or np.linalg.matrix_rank(matrix / lengths) < m:
        fault = "has rows that are zero or dependent, and would count as data; leave them out"
    elif W.sparse() is not None and differ(W.sparse().toarray(), matrix):
        fault = "has a sparse() that is another map than apply"
    elif W.is_diagonal and differ(np.diag(gains), matrix.conj().T @ matrix):
        fault = "says is_diagonal, but does more than scale each row by the root of its gain"
    else:
        return
    raise Fault(f"its whitening {fault}.")


class DictionarySubject(_Selecting):
    result = "dictionary's choice"

    def cases(self, check: str, usual: Cases) -> Cases:
        """A dictionary may refuse either kind of A as bad input, so both are tried first."""
        if check in ("column-scale", "block-order", "complex-embedding"):
            return {}  # these change what the columns mean
        found = _cases.signals_and_a_table()
        found = {label: case for label, case in found.items() if not self._refuses(case)} or found
        label, first = next(iter(found.items()))
        Y, weights = first["Y"], np.linspace(0, 2, ROWS)
        changes: dict[str, Case] = {}
        if check == "data-model":
            changes = {"an intercept": {"intercept": True}, "weights": {"weights": weights}}
        elif check == "degenerate-data":
            noise = np.random.default_rng(1).normal(size=Y.shape)
            changes = {"Y zero": {"Y": 0 * Y}, "pure noise": {"Y": noise.astype(Y.dtype)}}
        return {f"{label} with {name}": first | new for name, new in changes.items()} or found

    def _refuses(self, case: Case) -> bool:
        try:
            build(_problem(case), [self.method])
        except Exception as error:  # any other error is left for the checks to report
            return type(error) in (MselError, NotApplicable)
        return False

    def other(self, case: Case) -> Case:
        return case | {"Y": case["Y"][::-1]}

    def runs(self, case: Case) -> None:
        result = self.select(case)
        if not same([result.predict(case["A"])], [case["Y"] - result.residuals], 1e-6):
            raise Fault("predict does not give the fitted values; make columns agree with build.")

    def inspect(self, case: Case) -> None:
        """New rows come in any number, and a component may have been saved in between."""
        problem = self.select(case).problem
        if (pool := problem.expansion) is None or pool.columns is None:
            return
        some = slice(3, 8)
        for component, columns in zip(pool.components[:20], pool.columns, strict=False):
            given = (problem.inputs[name] for name in component.inputs)
            inputs = [replace(each, values=each.values[some]) for each in given]
            stored = Component(**json.loads(json.dumps(json_value(vars(component)))))
            again = block_of(stored, self.method.columns(stored, inputs), 5)
            if not same([again], [columns[some]], 1e-6):
                raise Fault(
                    f"the columns of {component.label} change in new rows; keep all that they "
                    "depend on in the component's parameters and state, as JSON values."
                )

    def trace(self, case: Case) -> list[Any]:
        result = self.select(case)
        return [result.labels, result.residuals]

    def answer(self, case: Case) -> list[Any]:
        result = self.select(case)
        return [len(result.blocks), result.explained]

    def bare_call(self, case: Case) -> Call:
        problem = _problem(case)
        return {"problem": problem}, lambda: build(problem, [self.method])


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

    def bare_call(self, case: Case) -> Call:
        return {"earlier_sample": self.draw(case["seed"])}, lambda: self.draw(case["seed"] + 1)


class _OnSamples(Subject):
    def cases(self, check: str, usual: Cases) -> Cases:
        """A sample has no weights and no kept blocks."""
        usual = _cases.structures() if check == "valid-output" else usual
        return {label: case for label, case in usual.items() if not {"weights", "keep"} & {*case}}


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

    def bare_call(self, case: Case) -> Call:
        sample = _sample(case)
        return {"sample": sample}, lambda: self.estimate(sample)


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

    def bare_call(self, case: Case) -> Call:
        outcome = _outcome(case)
        arguments = {"outcome": outcome, "outcome.sample": outcome.sample}
        return arguments, lambda: self.method.measure(outcome)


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

SUBJECTS: dict[Kind, type[Subject]] = {
    "path": GeneratorSubject,
    "criterion": CriterionSubject,
    "noise": NoiseSubject,
    "dictionary": DictionarySubject,
    "scenario": ScenarioSubject,
    "estimator": EstimatorSubject,
    "metric": MetricSubject,
}
