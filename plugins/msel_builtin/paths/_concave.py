"""The path of a penalty that stops growing, so that large blocks are not shrunk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin._pursuit import first_best
from msel_builtin.paths._lasso_solver import Ridge, Solver, row_products
from msel_builtin.paths._normalized import Normalized

STEP = 0.9  # between successive values of λ
FLOOR = 1e-9  # the last λ, relative to the first
NEWTON_STEPS = 10  # of a solve; the plain steps that follow are slow, but cannot cycle
MIN_WEIGHT = 1e-8  # stands for no penalty, since the solver divides by the weight


class _Point(NamedTuple):
    lam: float
    blocks: list[int]
    norms: Array  # ‖X_j‖ / √width_j
    coef: Array
    residual: Array
    error: float  # in the optimality conditions of `blocks`, relative to λ


@dataclass(frozen=True)
class Concave(Normalized):
    """The path by local linear approximation (Zou and Li, 2008).

    The penalty is replaced by its tangent at the present coefficients, which gives a weighted
    block LASSO, until the weights stand still. Each λ starts from the solution before it.
    """

    knee: ClassVar[int]  # the penalty's slope falls from λ_j at knee · λ_j to 0 at γ λ_j
    gamma: float = math.inf  # each penalty declares it again, with its usual value
    tol: float = option(1e-4, "The error in the optimality conditions, over λ, that ends a solve.")
    max_iter: int = option(1000, "Weighted block-LASSO solves allowed for each support.")

    def __post_init__(self) -> None:
        check(0 < self.tol < 1, "tol must lie between 0 and 1")
        check(self.max_iter >= 1, "max_iter must be 1 or more")
        check(self.gamma > self.knee + 1, f"gamma must be above {self.knee + 1}")

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        design, unit = problem.design(self.normalize), problem.null_rss**0.5
        fit, candidates, solved, error = msel.Projection(problem), [], [], 0.0
        for point, optimal in self._points(Solver(design, problem.Y / unit, self.tol / 10, 100)):
            if len(point.blocks) > max_blocks:
                break
            fit.move_to(point.blocks)
            candidates.append(fit.candidate())
            error = max(error, point.error)
            if optimal:
                solved.append((point.lam * unit, tuple(point.blocks), point.coef * unit))
            msel.report_progress(len(point.blocks), max_blocks)
            if candidates[-1].exact:
                break
        message = "A solve stopped short of its optimum, so the path may be wrong; raise max_iter."
        warnings = [msel.Caveat("not-converged", message)] * bool(error > self.tol)
        keys = ("lambdas", "supports", "coefs")
        details = {key: tuple(row[i] for row in solved) for i, key in enumerate(keys)}
        return msel.ModelPath(problem, candidates, warnings=warnings, details=details)

    def _points(self, solver: Solver) -> Iterator[tuple[_Point, bool]]:
        """The solutions as blocks enter one at a time, and whether each is optimal in all of A."""
        design, Y = solver.design, solver.Y
        top = float(np.sqrt(design.energies(Y) / design.widths).max())
        point, tried = _Point(top, [], np.zeros(0), Y[:0], Y, 0.0), list[int]()
        while point.lam > max(FLOOR * top, 1e-14):
            correlations = np.sqrt(design.energies(point.residual) / design.widths)
            correlations[point.blocks + tried] = 0
            best = first_best(correlations)
            optimal = bool(correlations[best] <= point.lam * (1 + self.tol))
            yield point, optimal
            if not optimal:
                tried.append(best)  # once for each λ, so that rounding cannot make a cycle
                point = self._solve(solver, point.lam, [*point.blocks, best], [*point.norms, 0])
            else:
                # While no block is penalised, nothing changes until the next one enters.
                still = (point.norms >= self.gamma * point.lam).all()
                if (lam := STEP * (correlations[best] if still else point.lam)) < FLOOR * top:
                    return
                point, tried = self._solve(solver, lam, point.blocks, [*point.norms]), []

    def _solve(self, solver: Solver, lam: float, blocks: list[int], start: list[float]) -> _Point:
        norms, widths = np.array(start), solver.design.widths[blocks]
        weights = self._weights(norms / lam)
        for step in range(self.max_iter):
            ridge = solver.minimize(lam, blocks, norms, weights)
            norms = np.sqrt(ridge.sums(row_products(ridge.X, ridge.X)) / widths)
            change = self._weights(norms / lam) - weights
            if (error := float(abs(change).max(initial=0))) <= self.tol:
                break
            if step < NEWTON_STEPS:
                change = self._newton(ridge, weights + change, change * widths**0.5) / widths**0.5
            weights = (weights + change).clip(MIN_WEIGHT, 1)
        on, residual = norms > 0, solver.Y - solver.combine(ridge, ridge.X)
        coef = ridge.X[on.repeat(ridge.sizes)]
        return _Point(lam, np.array(blocks)[on].tolist(), norms[on], coef, residual, error)

    def _weights(self, t: Array) -> Array:
        """The penalty's slope over λ_j, where ‖X_j‖ = t λ_j."""
        return np.asarray(((self.gamma - t) / (self.gamma - self.knee)).clip(MIN_WEIGHT, 1))

    def _newton(self, ridge: Ridge, weights: Array, change: Array) -> Array:
        """The ``change`` of the τ_j, enlarged for their own effect on the norms.

        That is Newton's step for the fixed point, and is taken only where the objective is convex.
        """
        bent = (weights > 2 * MIN_WEIGHT) & (weights < 1) & (on := ridge.gamma > 0)
        if not bent.any():
            return change
        inverse = np.linalg.inv(ridge.hessian(on) / np.outer(ridge.tau[on], ridge.tau[on]))
        sensitivity = (np.diag(ridge.gamma[on]) - inverse)[bent[on]][:, bent[on]]  # ∂‖X_i‖/∂τ_j
        values, vectors = np.linalg.eigh(
            np.eye(bent.sum()) + sensitivity / (self.gamma - self.knee)
        )
        if values[0] > 0:
            change[bent] = vectors @ (change[bent] @ vectors / values)
        return change
