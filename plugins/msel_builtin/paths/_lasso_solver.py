"""The block-LASSO at one λ, on a working set, by Newton's method on one scale per block.

With τ_j = λ √width_j, the penalty τ_j ‖X_j‖ is the least value of ½ (‖X_j‖²/γ_j + γ_j τ_j²) over
γ_j ≥ 0. For fixed γ that is a ridge problem: Z = AᴴR = (I + AᴴA Γ)⁻¹ AᴴY and X = Γ Z. What is left
is smooth and convex in γ, with gradient ½ (τ_j² − ‖Z_j‖²). Unlike coordinate descent, Newton's
method on it does not slow down on correlated columns, and gives the path's tangent for free.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._pursuit import first_best

EPS = float(np.finfo(float).eps)
RESOLUTION = 1e-7  # changes of support this close in λ, relatively, are simultaneous


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum at ``lam`` over a working set. ``blocks`` are those with non-zero rows."""

    lam: float
    blocks: list[int]
    coef: Array  # the rows of X for `blocks`
    norms: Array  # ‖X_j‖ / √width_j, which is λ γ_j
    slopes: Array  # their derivatives in λ
    residual: Array
    derivative: Array  # the residual's derivative in λ
    accuracy: float  # of ‖A_jᴴR‖ / √width_j


def row_products(U: Array, V: Array) -> Array:
    """The real inner products of the rows of U and V."""
    return np.asarray(np.einsum("ij,ij->i", U.conj(), V).real)


class Solver:
    """Solves on any working set. A block is read, and joins the Gram matrix, once it matters."""

    def __init__(self, design: msel.BlockDesign, Y: Array, tol: float, max_iter: int) -> None:
        self.design, self.Y, self.tol, self.max_iter = design, Y, tol, max_iter
        self._places: dict[int, Array] = {}
        self._rows: Array = np.empty((0, len(Y)), Y.dtype)  # the columns read so far, transposed
        self._gram: Array = np.empty((0, 0), Y.dtype)
        self._count = 0

    def _place(self, block: int) -> Array:
        if block not in self._places:
            new = self.design.columns([block])
            old, total = self._count, self._count + new.shape[1]
            if total > len(self._rows):
                room = total // 2 + total - len(self._rows) + 16
                self._rows = np.pad(self._rows, ((0, room), (0, 0)))
                self._gram = np.pad(self._gram, (0, room))
            self._rows[old:total] = new.T
            self._gram[old:total, :total] = new.conj().T @ self._rows[:total].T
            self._gram[:old, old:total] = self._gram[old:total, :old].conj().T
            self._places[block], self._count = np.arange(old, total), total
        return self._places[block]

    def minimize(self, lam: float, blocks: list[int], norms: Array, weights: Array) -> "Ridge":
        """The optimum with a positive weight on each block's penalty.

        It starts from ``norms``, one per block of the working set; a zero may stay zero.
        """
        at = np.concatenate([np.arange(0), *map(self._place, blocks)])
        C = (self.Y.conj().T @ self._rows[: self._count].T).conj().T[at]
        tau = lam * weights * np.sqrt(self.design.widths[blocks])
        ridge = Ridge(at, self._gram[at][:, at], C, self.design.sizes[blocks], tau)
        ridge.move(norms / (lam * weights))
        for _ in range(self.max_iter):
            if not ridge.improve(ridge.accuracy(self.tol * lam) / (lam * weights)):
                break
        return ridge

    def combine(self, ridge: "Ridge", X: Array) -> Array:
        """A X, where X has a row for each column of the working set."""
        full = np.zeros((self._count, X.shape[1]), X.dtype)
        full[ridge.at] = X
        return np.asarray(full.T @ self._rows[: self._count]).T

    def solve(self, lam: float, blocks: list[int], norms: Array) -> Solution:
        """The optimum without weights, and the path's tangent there."""
        ridge, L = self.minimize(lam, blocks, norms, np.ones(len(blocks))), self.Y.shape[1]
        # Differentiating ‖Z_j‖² = τ_j² gives the tangent.
        on = ridge.gamma > 0
        rate = -ridge.newton(on, ridge.tau**2 / lam)
        direct = ridge.spread(rate) * ridge.Z
        tangent = direct - ridge.spread(ridge.gamma) * (ridge.M @ direct)
        fitted = self.combine(ridge, np.hstack([ridge.X, tangent]))
        return Solution(
            lam=lam,
            blocks=[block for block, active in zip(blocks, on, strict=True) if active],
            coef=ridge.X[on.repeat(ridge.sizes)],
            norms=lam * ridge.gamma[on],
            slopes=(ridge.gamma + lam * rate)[on],
            residual=self.Y - fitted[:, :L],
            derivative=-fitted[:, L:],
            accuracy=ridge.accuracy(self.tol * lam),
        )


class Ridge:
    """The function of γ, at one point: X and Z as above, and M = (I + AᴴA Γ)⁻¹ AᴴA.

    ``at`` is where the working set's columns stand among those that the solver has read.
    """

    def __init__(self, at: Array, gram: Array, C: Array, sizes: Array, tau: Array) -> None:
        self.at, self.gram, self.sizes, self.tau = at, gram, sizes, tau
        self._starts, self._L = sizes.cumsum() - sizes, C.shape[1]
        self._sides = np.hstack([C, gram])

    def spread(self, values: Array) -> Array:
        return values.repeat(self.sizes)[:, None]

    def sums(self, values: Array, axis: int = 0) -> Array:
        if len(self.sizes) == len(self.gram):
            return values
        return np.add.reduceat(values, self._starts, axis)

    def move(self, gamma: Array) -> None:
        matrix = self.gram * (spread := self.spread(gamma)).T
        matrix.flat[:: len(matrix) + 1] += 1
        solved = np.linalg.solve(matrix, self._sides)
        self.gamma, self.Z, self.M = gamma, solved[:, : self._L], solved[:, self._L :]
        self.X: Array = spread * self.Z

    def accuracy(self, wanted: float) -> float:
        """That of the correlations, with their rounding error."""
        terms = math.sqrt(self.gram.diagonal().real @ row_products(self.X, self.X))
        return wanted + 8 * EPS * (1 + terms)

    def hessian(self, free: Array) -> Array:
        """H_ij = Re tr(Z_iᴴ M_ij Z_j), among the ``free`` blocks."""
        H = self.sums(self.sums((self.M * (self.Z.conj() @ self.Z.T)).real, 1))
        H = H if free.all() else H[free][:, free]
        # Among dependent blocks H is singular: the step then runs on until one of them leaves.
        return np.asarray(H + np.diag(1e-13 * abs(H.diagonal()) + 1e-30 * self.tau[free] ** 2))

    def newton(self, free: Array, side: Array) -> Array:
        """H⁻¹ side on the ``free`` blocks, and 0 elsewhere."""
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(self.hessian(free), side[free])
        return step

    def improve(self, tol: Array) -> bool:
        """Take one step, unless the conditions hold to ``tol`` or nothing more can be gained."""
        gamma, Z = self.gamma, self.Z
        energy = self.sums(row_products(Z, Z))
        excess, descent = np.sqrt(energy) / self.tau - 1, (energy - self.tau**2) / 2
        free = (gamma > 0) | (excess > tol)
        if (abs(excess) <= tol)[free].all():
            return False
        while True:
            # 1/‖Z_j‖ is nearly linear in γ, so Newton's step for it goes further than the plain.
            step = self.newton(free, energy * excess)
            if step @ descent <= 0:
                step = self.newton(free, descent)
            if not (stuck := (gamma == 0) & (step < 0)).any():
                break
            free &= ~stuck
        room = np.divide(gamma, -step, out=np.full(len(step), np.inf), where=step < 0)
        length = min(1.0, room.min())
        for _ in range(30):
            self.move(np.where(room <= length, 0, gamma + length * step))
            # The change in the objective, exactly, and free of cancellation.
            gain = (self.gamma - gamma) @ (self.sums(row_products(self.Z, Z)) - self.tau**2) / 2
            if gain > 1e-4 * length * (step @ descent):
                return True
            length /= 2
        self.move(gamma)
        return False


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
