"""The four kinds that `msel.select` calls. Each runs beside the defaults of the others."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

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
from msel._results.record import json_value
from msel._results.selection import Selection
from msel.testing import _cases
from msel.testing._cases import ROWS, Case, Cases
from msel.testing._probes import Exposure, Fault, Subject, public_parts, same


def problem_of(case: Case) -> Problem:
    of_the_plan = ("path", "criterion", "max_blocks", "min_blocks")
    return Problem(**{key: value for key, value in case.items() if key not in of_the_plan})


def _shared(case: Case, problem: Problem, **more: object) -> dict[str, Any]:
    parts = public_parts(problem=problem, **{"problem.design()": problem.design()}, **more)
    return parts | {"A": case["A"], "Y": case["Y"], "the responses": problem.fit([]).residuals}


class _Selecting(Subject):
    argument: ClassVar[str]

    def select(self, case: Case) -> Selection:
        return select(**case | {self.argument: self.method})

    def start(self, case: Case) -> ModelPath:
        """The default generator's path, which holds the arguments for a bare call."""
        return generate_path(problem_of(case), max_blocks=case["max_blocks"])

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
    argument = result = "path"

    def inspect(self, case: Case) -> None:
        start = self.start(case)
        bare = self.method.generate(start.problem, start.max_blocks)
        if (longest := max(len(c.blocks) for c in bare.candidates)) > (start.max_blocks or 0):
            raise Fault(f"it proposes {longest} blocks; stop at max_blocks, {start.max_blocks}.")

    def answer(self, case: Case) -> list[Any]:
        result = self.select(case)
        return sorted(sorted(map(result.problem.label, c.blocks)) for c in result.path.candidates)

    def exposure(self, case: Case) -> Exposure:
        start = self.start(case)
        return (
            lambda: _shared(case, start.problem),
            lambda: self.method.generate(start.problem, start.max_blocks),
        )


class CriterionSubject(_Selecting):
    argument, result = "criterion", "choice"

    def answer(self, case: Case) -> list[Any]:
        return [sorted(self.select(case).labels)]

    def exposure(self, case: Case) -> Exposure:
        start = self.start(case)
        return lambda: _shared(case, start.problem, path=start), lambda: self.method.choose(start)


class NoiseSubject(_Selecting):
    argument, result = "noise", "fit"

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
        problem = problem_of(case)
        residuals = Residuals.of(problem, scout(problem))
        if (whitening := fit_noise(problem, self.method, residuals).whitening) is not None:
            for fault in _faults_of(whitening, problem.Y.dtype.kind == "c"):
                raise Fault(f"its whitening {fault}.")

    def answer(self, case: Case) -> list[Any]:
        result = self.select(case)
        left = result.path.candidates[result.index].rss / result.path.problem.null_rss
        return [sorted(result.labels), left]

    def exposure(self, case: Case) -> Exposure:
        problem = problem_of(case)
        residuals = Residuals.of(problem, scout(problem))

        def parts() -> dict[str, Any]:
            found = _shared(case, problem, residuals=residuals)
            del found["residuals.memo"]  # which is there to be written
            return found

        return parts, lambda: self.method.fit(problem, residuals)


def _faults_of(W: Whitening, is_complex: bool) -> Iterator[str]:
    """Where a whitening departs from the matrix that it makes of the identity."""
    (m, n), rng = W.shape, np.random.default_rng(0)

    def differ(first: Array, second: Array) -> bool:
        return first.shape != second.shape or abs(first - second).max() > 1e-8 * abs(second).max()

    def normal(rows: int) -> Array:
        return rng.normal(size=(rows, 3)) + (1j * rng.normal(size=(rows, 3)) if is_complex else 0)

    matrix, M, V = W.apply(np.eye(n)), normal(n), normal(m)
    given = M.copy()
    if differ(W.apply(given), matrix @ M):
        yield "is not linear; learn from the residuals in fit, and not in apply"
    if (given != M).any():
        yield "changes the array that it is applied to; work on a copy"
    if differ(W.adjoint(V), matrix.conj().T @ V):
        yield "has an adjoint that is not the conjugate transpose of apply"
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(matrix / lengths) < m:
        yield "has rows that are zero or dependent, and would count as data; leave them out"
    if W.sparse() is not None and differ(W.sparse().toarray(), matrix):
        yield "has a sparse() that is another map than apply"
    gram = matrix.conj().T @ matrix
    if W.is_diagonal and differ(np.diag(np.ones(n) if W.gains is None else W.gains), gram):
        yield "says is_diagonal, but does more than scale each row by the root of its gain"


def _signal(responses: int, imaginary: bool = False) -> Case:
    rng, x = np.random.default_rng(responses), np.arange(ROWS) / 2
    wave = np.exp(2j * np.pi * 0.21 * x)
    shapes = np.c_[wave if imaginary else wave.real, np.exp(-x / 5), np.exp(-((x - 15) ** 2) / 8)]
    Y = shapes @ rng.uniform(1, 2, (3, responses)) + 0.3 * rng.normal(size=(ROWS, responses))
    return {"A": x[:, None], "Y": Y, "max_blocks": 4}


def _table() -> Case:
    rng = np.random.default_rng(0)
    A = rng.uniform(size=(ROWS, 12))
    return {"A": A, "Y": 3 * A[:, 2:5].sum(axis=1) + 0.3 * rng.normal(size=ROWS), "max_blocks": 4}


class DictionarySubject(_Selecting):
    """It is tried on a trend and a cycle along one column, and on a small table."""

    argument, result = "dictionary", "dictionary's choice"

    def cases(self, check: str, usual: Cases) -> Cases:
        """A dictionary may refuse either kind of A as bad input, so both are tried first."""
        if check in ("column-scale", "block-order", "complex-embedding"):
            return {}  # these change what the columns mean
        found = {
            "a signal": _signal(1),
            "three signals": _signal(3),
            "a complex signal": _signal(1, imaginary=True),
            "a table": _table(),
        }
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
            build(problem_of(case), [self.method])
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

    def exposure(self, case: Case) -> Exposure:
        problem = problem_of(case)
        return (
            lambda: public_parts(problem=problem) | {"A": case["A"], "Y": case["Y"]},
            lambda: build(problem, [self.method]),
        )
