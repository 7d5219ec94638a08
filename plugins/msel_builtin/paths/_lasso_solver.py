"""The block-LASSO at one λ, on a working set, by Newton's method on one scale per block.

With τ_j = λ √width_j, the penalty τ_j ‖X_j‖ is the least value of ½ (‖X_j‖²/γ_j + γ_j τ_j²) over
γ_j ≥ 0. For fixed γ that is a ridge problem: Z = AᴴR = (I + AᴴA Γ)⁻¹ AᴴY and X = Γ Z. What is left
is smooth and convex in γ, with gradient ½ (τ_j² − ‖Z_j‖²). Unlike coordinate descent, Newton's
method on it does not slow down on correlated columns, and gives the path's tangent for free.
"""

from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array

EPS = float(np.finfo(float).eps)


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
    result: Array = np.einsum("ij,ij->i", U.conj(), V).real
    return result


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

    def solve(self, lam: float, blocks: list[int], norms: Array) -> Solution:
        """Start from ``norms``, one per block of the working set; a zero may stay zero."""
        if not blocks:
            none = np.zeros(0)
            return Solution(lam, [], self.Y[:0], none, none, self.Y, 0 * self.Y, self.tol * lam)
        ridge, at, accuracy = self._minimize(lam, blocks, norms, np.ones(len(blocks)))
        rows, sizes = self._rows[: self._count], self.design.sizes[blocks]
        X = ridge.spread(ridge.gamma) * ridge.Z

        # Differentiating ‖Z_j‖² = τ_j² gives the tangent.
        on = ridge.gamma > 0
        rate = -ridge.newton(on, ridge.tau**2 / lam)
        direct = ridge.spread(rate) * ridge.Z
        both = np.zeros((len(rows), 2 * X.shape[1]), X.dtype)
        both[at] = np.hstack([X, direct - ridge.spread(ridge.gamma) * (ridge.M @ direct)])
        fitted = (both.T @ rows).T
        return Solution(
            lam=lam,
            blocks=[block for block, active in zip(blocks, on, strict=True) if active],
            coef=X[on.repeat(sizes)],
            norms=lam * ridge.gamma[on],
            slopes=(ridge.gamma + lam * rate)[on],
            residual=self.Y - fitted[:, : X.shape[1]],
            derivative=-fitted[:, X.shape[1] :],
            accuracy=accuracy,
        )

    def solve_weighted(
        self, lam: float, blocks: list[int], norms: Array, weights: Array
    ) -> "WeightedSolution":
        """`solve` with a positive weight on each block's penalty."""
        ridge, at, _ = self._minimize(lam, blocks, norms, weights)
        return WeightedSolution(ridge, self.Y, self._rows[at].T, self.design.widths[blocks])

    def _minimize(
        self, lam: float, blocks: list[int], norms: Array, weights: Array
    ) -> tuple["_Ridge", Array, float]:
        """The optimum, where its columns stand among those read, and its accuracy."""
        at = np.concatenate([self._place(block) for block in blocks])
        C = (self.Y.conj().T @ self._rows[: self._count].T).conj().T[at]
        tau = lam * weights * np.sqrt(self.design.widths[blocks])
        ridge = _Ridge(self._gram[at][:, at], C, self.design.sizes[blocks], tau)
        ridge.move(norms / (lam * weights))
        for left in range(self.max_iter, -1, -1):
            X = ridge.spread(ridge.gamma) * ridge.Z
            terms = float(ridge.gram.diagonal().real @ row_products(X, X)) ** 0.5
            accuracy = self.tol * lam + 8 * EPS * (1 + terms)
            if not (left and ridge.improve(accuracy / (lam * weights))):
                break
        return ridge, at, accuracy


class WeightedSolution:
    """The optimum with weights. ``norms`` and ``coef`` cover the working set, zeros included."""

    def __init__(self, ridge: "_Ridge", Y: Array, columns: Array, widths: Array) -> None:
        self._ridge, self.coef = ridge, ridge.spread(ridge.gamma) * ridge.Z
        squares = np.add.reduceat(row_products(self.coef, self.coef), ridge.starts)
        self.norms: Array = np.sqrt(squares / widths)
        self.residual: Array = Y - columns @ self.coef

    def sensitivity(self) -> Array:
        """The symmetric matrix ∂‖X_i‖/∂τ_j, among the blocks that are not zero."""
        on = self._ridge.gamma > 0
        tau = self._ridge.tau[on]
        inverse = np.linalg.inv(self._ridge.hessian(on) / np.outer(tau, tau))
        return np.asarray(np.diag(self._ridge.gamma[on]) - inverse)


class _Ridge:
    """The function of γ, at one point: Z as above, and M = (I + AᴴA Γ)⁻¹ AᴴA."""

    def __init__(self, gram: Array, C: Array, sizes: Array, tau: Array) -> None:
        self.gram, self.tau, self._sizes = gram, tau, sizes
        self.starts = sizes.cumsum() - sizes
        self._sides = np.hstack([C, gram])

    def spread(self, values: Array) -> Array:
        return values.repeat(self._sizes)[:, None]

    def _sums(self, values: Array, axis: int = 0) -> Array:
        if len(self._sizes) == len(self.gram):
            return values
        return np.add.reduceat(values, self.starts, axis)

    def move(self, gamma: Array) -> None:
        matrix = self.gram * self.spread(gamma).T
        matrix.flat[:: len(matrix) + 1] += 1
        solved = np.linalg.solve(matrix, self._sides)
        self.gamma, self.Z, self.M = gamma, solved[:, : -len(matrix)], solved[:, -len(matrix) :]

    def hessian(self, free: Array) -> Array:
        """H_ij = Re tr(Z_iᴴ M_ij Z_j), among the ``free`` blocks."""
        H = self._sums(self._sums((self.M * (self.Z.conj() @ self.Z.T)).real, 1))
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
        energy = self._sums(row_products(Z, Z))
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
            gain = (self.gamma - gamma) @ (self._sums(row_products(self.Z, Z)) - self.tau**2) / 2
            if gain > 1e-4 * length * (step @ descent):
                return True
            length /= 2
        self.move(gamma)
        return False
