"""Following the block-LASSO path down in λ, from one change of support to the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._pursuit import first_best
from msel_builtin.paths._lasso_solver import Solution, Solver, row_products

RESOLUTION = 1e-7  # changes of support this close in λ, relatively, are simultaneous


@dataclass(frozen=True, eq=False)
class Point:
    """A solution, and what it means for each block in view."""

    solution: Solution
    correlations: Array  # ‖A_jᴴR‖ / √width_j, which must not exceed λ
    steps: Array  # the decrease of λ, by the tangent, to the knot where it enters or leaves

    def violations(self) -> Array:
        """The blocks that break the optimality conditions. A twin of an active one does not."""
        return self.correlations > self.solution.lam + 10 * self.solution.accuracy

    def plan(self) -> tuple[float, float]:
        """The step to the first change of support, and a margin that stops short of the second."""
        lam = self.solution.lam
        first, second = np.partition(np.append(self.steps, lam), 1)[:2]
        return first, min((second - first) / 2, 0.02 * (lam - first))


class Tracer:
    """The path among the blocks ``listed`` (sorted), whose columns ``view`` holds."""

    def __init__(self, solver: Solver, view: msel.BlockDesign, listed: Array) -> None:
        self.solver, self.view, self.listed = solver, view, listed
        self._root = np.sqrt(view.widths)
        self._min_step = RESOLUTION

    def look(self, solutions: list[Solution]) -> Iterator[Point]:
        """Check the solutions against every block in view, in one pass."""
        stacked = np.hstack([M for s in solutions for M in (s.residual, s.derivative)])
        products = self.view.correlate(stacked).T.reshape(
            len(solutions), 2, -1, len(self.view.scale)
        )
        for solution, (Z, dZ) in zip(solutions, products, strict=True):
            size = np.sqrt(self.view.block_sums(row_products(Z.T, Z.T)))
            slope = self.view.block_sums(row_products(Z.T, dZ.T)) / np.maximum(size, 1e-300)
            correlations, closing = size / self._root, 1 - slope / self._root
            steps = _quotient(solution.lam - correlations, closing, closing > 1e-6)
            leaving = _quotient(solution.norms, solution.slopes, solution.slopes > 0)
            steps[self.listed.searchsorted(solution.blocks)] = leaving
            yield Point(solution, correlations, steps.clip(0, solution.lam))

    def advance(self, point: Point, floor: float) -> Point:
        """The solution at a lower λ, whose support differs by one block at most, but for ties."""
        start, (first, margin) = point.solution, point.plan()
        step = first + max(margin, self._min_step * start.lam)
        step = min(step, 0.75 * start.lam, start.lam - floor)
        nearest = int(self.listed[first_best(start.lam - point.steps)])
        while True:
            entering = [nearest] if first < step and nearest not in start.blocks else []
            max_changes = len(self.listed) if step <= 4 * RESOLUTION * start.lam else 1
            if found := self.settle(start, start.lam - step, entering, max_changes):
                break
            step /= 2
        # Bolder steps while nothing happens, in case a block keeps promising to enter.
        self._min_step = 2 * self._min_step if found.solution.blocks == start.blocks else RESOLUTION
        return found

    def settle(
        self, start: Solution, lam: float, entering: list[int], max_changes: int
    ) -> Point | None:
        """Solve at ``lam``, or give up once over ``max_changes`` blocks have entered or left."""
        blocks, norms = start.blocks, (start.norms + (lam - start.lam) * start.slopes).clip(0)
        refused: list[int] = []
        for attempts_left in range(2 * max_changes + self.solver.max_iter, -1, -1):
            norms = np.append(norms, [0.0] * len(entering))
            solution = self.solver.solve(lam, blocks + entering, norms)
            # The scan and the solver round differently; the solver has the last word.
            refused = refused + entering if solution.blocks == blocks else []
            blocks, norms = solution.blocks, solution.norms
            if len(set(blocks) ^ set(start.blocks)) > max_changes:
                return None
            (point,) = self.look([solution])
            violating = point.violations()
            violating[self.listed.searchsorted(blocks + refused)] = False
            if not (violating.any() and attempts_left):
                break
            # One at a time, so that of two twins only the first gets in.
            entering = [int(self.listed[first_best(point.correlations * violating)])]
            if len(set(blocks + entering) - set(start.blocks)) > max_changes:
                return None
        return point


def _quotient(top: Array, bottom: Array, where: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.full(len(top), np.inf), where=where))
