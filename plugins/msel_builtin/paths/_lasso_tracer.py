"""Following the block-LASSO path down in λ, from one change of support to the next."""

from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin.paths._lasso_solver import Solution, Solver, row_products
from msel_builtin.paths._shortlist import Array, first_best

RESOLUTION = 1e-7  # changes of support this close in λ, relatively, are simultaneous


@dataclass(frozen=True, eq=False)
class Point:
    """A solution, with ``pull`` = ‖A_jᴴR‖ / √width_j and its λ-derivative for the blocks in view.

    It is optimal among those blocks if no pull exceeds λ.
    """

    solution: Solution
    pull: Array
    slope: Array


def exceeds(pull: Array, solution: Solution) -> Array:
    """Which pulls break the optimality conditions. A twin of an active block does not."""
    return pull > solution.lam + 10 * solution.accuracy


class Tracer:
    """The path among the blocks ``listed`` (sorted), whose columns ``view`` holds."""

    def __init__(self, solver: Solver, view: msel.BlockDesign, listed: Array) -> None:
        self.solver, self.view, self.listed = solver, view, listed
        self._root = np.sqrt(view.widths)
        self._least = RESOLUTION

    def look(self, solution: Solution) -> Point:
        L = solution.residual.shape[1]
        both = self.view.correlate(np.hstack([solution.residual, solution.drift]))
        Z, dZ = both[:, :L], both[:, L:]
        size = np.sqrt(self.view.block_sums(row_products(Z, Z)))
        slope = self.view.block_sums(row_products(Z, dZ)) / np.maximum(size, 1e-300)
        return Point(solution, size / self._root, slope / self._root)

    def advance(self, point: Point, floor: float) -> Point:
        """The solution at a lower λ, whose support differs by one block at most, but for ties."""
        start = point.solution
        # How far λ can fall, by the tangent, before each block enters or leaves.
        closing = 1 - point.slope
        falls = _quotient(start.lam - point.pull, closing, closing > 1e-6)
        active = self.listed.searchsorted(start.blocks)
        falls[active] = _quotient(start.norms, start.slopes, start.slopes > 0)
        falls = falls.clip(0, start.lam)
        first, second = np.partition(np.append(falls, start.lam), 1)[:2]
        # Land between the first change and the second.
        margin = min((second - first) / 2, 0.02 * (start.lam - first))
        fall = first + max(margin, self._least * start.lam)
        fall = min(fall, 0.75 * start.lam, start.lam - floor)
        nearest = first_best(start.lam - falls)
        while True:
            entering = [int(self.listed[nearest])] * int(first < fall and nearest not in active)
            tied = fall <= 4 * RESOLUTION * start.lam
            if found := self.settle(start, start.lam - fall, entering, len(falls) if tied else 1):
                break
            fall /= 2
        # Bolder steps while nothing happens, in case a block keeps promising to enter.
        self._least = 2 * self._least if found.solution.blocks == start.blocks else RESOLUTION
        return found

    def settle(self, start: Solution, lam: float, entering: list[int], most: int) -> Point | None:
        """Solve at ``lam``, or give up once over ``most`` blocks have entered or left."""
        blocks, norms = start.blocks, (start.norms + (lam - start.lam) * start.slopes).clip(0)
        refused: list[int] = []
        for attempts_left in range(2 * most + self.solver.max_iter, -1, -1):
            norms = np.append(norms, [0.0] * len(entering))
            solution = self.solver.solve(lam, blocks + entering, norms)
            # The scan and the solver round differently; the solver has the last word.
            refused = refused + entering if solution.blocks == blocks else []
            blocks, norms = solution.blocks, solution.norms
            if len(set(blocks) ^ set(start.blocks)) > most:
                return None
            point = self.look(solution)
            violating = exceeds(point.pull, solution)
            violating[self.listed.searchsorted(blocks + refused)] = False
            if not (violating.any() and attempts_left):
                break
            # One at a time, so that of two twins only the first gets in.
            entering = [int(self.listed[first_best(point.pull * violating)])]
            if len(set(blocks + entering) - set(start.blocks)) > most:
                return None
        return point


def _quotient(top: Array, bottom: Array, where: Array) -> Array:
    result: Array = np.divide(top, bottom, out=np.full(len(top), np.inf), where=where)
    return result
