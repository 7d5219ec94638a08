"""A shortlist of blocks with its Gram matrix, and its supports' costs as ridge regressions."""

from collections.abc import Sequence

import numpy as np

import msel
from msel_builtin._arrays import Array, Support, adjoint, squares
from msel_builtin._gram import BATCH, gram
from msel_builtin.marginal.likelihood import RidgeModel
from msel_builtin.marginal.prior import BatchPrior

MAX_RATIO = 1e9  # of g: the ridge 1/g must outweigh the Gram matrix's rounding errors
RESOLVED = 1e-15  # the share of the energy below which a difference of energies has no digits


def shortlist(design: msel.BlockDesign, residuals: Array, held: list[int], count: int) -> Array:
    """``count`` blocks: those ``held``, and those that best match one of a stack of residuals."""
    live, best = design.live, np.full(len(design.live), -np.inf)
    step = max(1, 4 * BATCH // (len(design.scale) * residuals.shape[2]))
    for start in range(0, len(residuals), step):
        energies = design.energies(residuals[start : start + step]) / design.sizes
        # In standard deviations, up to a factor, so that residuals and block sizes compare.
        excess = energies / (energies[:, live].mean(axis=1, keepdims=True) + 1e-300) - 1
        best = np.maximum(best, excess.max(axis=0) * np.sqrt(design.sizes))
    best[~live], best[held] = -np.inf, np.inf
    return np.sort(np.argsort(-best, kind="stable")[:count])


class Pool:
    """Some blocks, renumbered from 0, each turned to its principal axes.

    The turn changes no cost, and lets a block be guessed at column by column. ``table`` is
    [A Z]ᴴ[A Z], and then a zero row and column that pad the narrower supports.
    """

    def __init__(self, design: msel.BlockDesign, blocks: Array, Z: Array) -> None:
        self.blocks: list[int] = blocks.tolist()
        self.places = {block: place for place, block in enumerate(self.blocks)}
        self.design = design = design.restrict(blocks)
        p = len(design.scale)
        table = np.zeros((p + Z.shape[1] + 1,) * 2, Z.dtype)
        table[:p, :p] = gram(design, np.arange(len(blocks)), len(Z))
        table[:-1, p:-1] = np.r_[design.correlate(Z), adjoint(Z) @ Z]
        table[p:-1, :p] = adjoint(table[:p, p:-1])
        for size in set(design.sizes.tolist()) - {1}:
            at = design.starts[design.sizes == size, None] + np.arange(size)
            turn = adjoint(np.linalg.eigh(table[at[:, :, None], at[:, None]])[1])
            table[at] = turn @ table[at]
            table = adjoint(table).copy()
            table[at] = turn @ table[at]
        self.table: Array = table

    def inside(self, support: Support) -> Support:
        """``support`` in the pool's numbering."""
        return tuple(map(self.places.__getitem__, support))

    def outside(self, support: Support) -> Support:
        """A support of the pool in the problem's numbering."""
        return tuple(map(self.blocks.__getitem__, support))


class Ridge:
    """The costs of a pool's supports, of one size in a call, under a `RidgeModel` and a prior.

    `costs` is exact. The others take a block's effect as the sum of its columns' effects, which is
    exact for single columns, and give infinity for a move that is impossible.
    """

    def __init__(self, pool: Pool, model: RidgeModel, prior: BatchPrior) -> None:
        design, self._prior = pool.design, prior
        starts, sizes = design.starts.tolist(), design.sizes.tolist()
        self._spans = [range(a, a + n) for a, n in zip(starts, sizes, strict=True)]
        self._model, self._table, self._p = model, pool.table, len(design.scale)
        self._sums, self._ridge = design.block_sums, 1 / min(model.g, MAX_RATIO)
        self._energy = float(squares(model.Z).sum()) + model.rest
        self._diagonal = pool.table.diagonal()[: self._p].real + self._ridge
        self._owners = np.append(
            np.arange(len(sizes)).repeat(sizes), np.full(len(pool.table) - self._p, -1)
        )
        self.is_exact = self._p == len(sizes)

    def costs(self, supports: Sequence[Support]) -> Array:
        """One Cholesky factor of the ridged Gram matrix, bordered by AᴴZ, gives both terms."""
        at, responses = self._columns(supports), self._model.Z.shape[1]
        count, d = at.shape
        border = np.broadcast_to(self._p + np.arange(responses), (count, responses))
        bordered = self._square(np.hstack([at, border]))
        diagonal = np.einsum("sii->si", bordered)
        diagonal[:, :d] += self._ridge
        diagonal[:, d:] += self._energy  # keeps the matrix positive at an exact fit
        factor = np.linalg.cholesky(bordered)
        left = self._energy - squares(factor[:, d:, :d]).sum(axis=(1, 2))
        pivots = np.einsum("sii->si", factor)[:, :d].real
        log_det = np.log(pivots**2 / self._ridge).sum(axis=1)
        return np.asarray(self._cost(left, log_det) + self._prior.costs(supports))

    def additions(self, supports: Sequence[Support]) -> Array:
        """The cost of each support with each block added: (supports, blocks)."""
        at, inverse, fitted, left, log_det = self._fit(supports)
        _, spare, products = self._others(at, inverse, fitted)
        gains = np.einsum("slp,slp->sp", products.conj(), products).real
        return np.asarray(
            self._added(left, log_det, gains, spare) + self._prior.additions(supports)
        )

    def removals(self, supports: Sequence[Support]) -> Array:
        """The cost of each support with each block dropped: (supports, blocks)."""
        at, inverse, fitted, left, log_det = self._fit(supports)
        variance, each = squares(inverse).sum(axis=1), np.arange(len(at))[:, None]
        changes = np.zeros((2, len(at), len(self._table)))
        changes[0, each, at] = squares(adjoint(inverse) @ fitted).sum(axis=2) / variance
        changes[1, each, at] = np.log(variance * self._ridge)
        loss, shrinkage = self._sums(changes[:, :, : self._p].copy())
        costs = self._cost(left + loss, log_det + shrinkage)
        return np.asarray(costs + self._prior.removals(supports))

    def swaps(self, supports: Sequence[Support]) -> Array:
        """The change in cost with each block in the place of each member: (supports, k, blocks).

        It is 0 for a member in its own place.
        """
        members = np.array(supports, dtype=np.intp)
        count, k = members.shape
        step = max(1, BATCH // (k * self._p * self._model.Z.shape[1]))
        parts = (supports[start : start + step] for start in range(0, count, step))
        costs = np.concatenate([self._swapped(part) for part in parts])
        own = np.arange(count)[:, None], np.arange(k), members
        changes: Array = costs - costs[own][:, :, None] + self._prior.swaps(supports)
        changes[own] = 0
        return changes

    def _swapped(self, supports: Sequence[Support]) -> Array:
        """Take each member out of the fit, by undoing what it alone contributes, and add again."""
        at, inverse, fitted, left, _ = self._fit(supports)
        W, spare, products = self._others(at, inverse, fitted)
        owners, P = self._owners[at], adjoint(inverse) @ inverse
        # Rows that are orthonormal within each member, and span what no other member reaches.
        own = _invert_lower(np.linalg.cholesky(P * (owners[:, :, None] == owners[:, None, :])))
        own = own @ adjoint(inverse)
        V, u = own @ W, own @ fitted
        if self.is_exact:
            regained, losses = squares(V), squares(u).sum(axis=2)
            back = u.conj()[:, :, :, None] * V[:, :, None, :]
        else:
            masks = 1.0 * (np.array(supports)[:, :, None] == owners[:, None, :])
            regained, losses = masks @ squares(V), (masks @ squares(u)).sum(axis=2)
            back = (masks[:, :, None, :] * adjoint(u)[:, None]) @ V[:, None]
        back += products[:, None]
        gains = np.einsum("sklp,sklp->skp", back.conj(), back).real
        return self._added((left + losses)[:, :, None], 0, gains, spare[:, None] + regained)

    def _fit(self, supports: Sequence[Support]) -> tuple[Array, Array, Array, Array, Array]:
        """The columns; T⁻¹ for their ridged Cholesky factor T; T⁻¹AᴴZ; ZᴴK⁻¹Z; and ln det K."""
        at = self._columns(supports)
        factor = np.linalg.cholesky(self._square(at) + self._ridge * np.eye(at.shape[1]))
        inverse = _invert_lower(factor)
        fitted = inverse @ self._table[at, self._p : -1]
        left = self._energy - squares(fitted).sum(axis=(1, 2))[:, None]
        pivots = np.einsum("sii->si", factor).real
        return at, inverse, fitted, left, np.log(pivots**2 / self._ridge).sum(axis=1)[:, None]

    def _others(self, at: Array, inverse: Array, fitted: Array) -> tuple[Array, Array, Array]:
        """For all columns: their part in the fit, their energy outside it, and their RᴴA."""
        W = inverse @ self._table[at, : self._p]
        spare = np.maximum(self._diagonal - np.einsum("sdp,sdp->sp", W.conj(), W).real, self._ridge)
        return W, spare, self._table[self._p : -1, : self._p] - adjoint(fitted) @ W

    def _added(self, left: Array, log_det: Array | float, gains: Array, spare: Array) -> Array:
        gain, left = self._sums(gains / spare), np.maximum(left, RESOLVED * self._energy)
        after = left - gain
        if not self.is_exact:  # a block's sum can overshoot what is left; keep such blocks in order
            after = np.maximum(after, 1e-12 * left * left / (left + gain))
        return self._cost(after, log_det + self._sums(np.log(spare / self._ridge)))

    def _cost(self, left: Array, log_det: Array) -> Array:
        left = np.maximum(left, RESOLVED * self._energy)
        result: Array = self._model.count * np.log(left) + self._model.weight * log_det
        return result

    def _columns(self, supports: Sequence[Support]) -> Array:
        if self.is_exact:
            return np.array(supports, dtype=np.intp)
        columns = [[c for block in support for c in self._spans[block]] for support in supports]
        width = max(map(len, columns))
        return np.array(
            [c + [len(self._table) - 1] * (width - len(c)) for c in columns], dtype=np.intp
        )

    def _square(self, at: Array) -> Array:
        """The table's rows and columns ``at``, for each support."""
        return np.asarray(self._table.take(at[:, :, None] * len(self._table) + at[:, None, :]))


def _invert_lower(T: Array) -> Array:
    """Invert a stack of lower triangular matrices by halves, at a fraction of `inv`'s cost."""
    half = T.shape[1] // 2
    if half < 12:
        return np.linalg.inv(T)
    inverse = np.zeros_like(T)
    inverse[:, :half, :half] = top = _invert_lower(T[:, :half, :half])
    inverse[:, half:, half:] = bottom = _invert_lower(T[:, half:, half:])
    inverse[:, half:, :half] = -bottom @ T[:, half:, :half] @ top
    return inverse


def lowest(values: Array, count: int) -> list[int]:
    """The flat indices of the ``count`` lowest finite values, in order."""
    values = values.ravel()
    order = np.argpartition(values, min(count, len(values)) - 1)[:count]
    order = order[np.lexsort((order, values[order]))]
    return list(order[np.isfinite(values[order])].tolist())


def toggled(supports: Sequence[Support], index: int, blocks: int) -> Support:
    """The support at a flat index into `Ridge.additions` or `Ridge.removals`."""
    return tuple(sorted({*supports[index // blocks]} ^ {index % blocks}))


def swapped(supports: Sequence[Support], index: int, blocks: int) -> Support:
    """The support at a flat index into `Ridge.swaps`."""
    which, place = divmod(index // blocks, len(supports[0]))
    return tuple(sorted((*supports[which][:place], index % blocks, *supports[which][place + 1 :])))
