"""What adding or dropping each block would change, kept up to date by the sweep operator.

For a support S and ridge penalties Λ, let P = (A_SᴴA_S + Λ)⁻¹. The table is −P within S, and
the Schur complement of S outside it; beside it z holds the coefficients within S, and the
residual's correlations outside. Flipping block j lowers yᴴK⁻¹y by z_jᴴ T_jj⁻¹ z_j, and changes
the table by rank b. It is held as the Gram matrix less such terms, so a flip costs O(m·d).
"""

from itertools import pairwise

import numpy as np

from msel_builtin._arrays import Array, column_energies, energy
from msel_builtin._responses import NOISE_FLOOR
from msel_builtin.spike_slab.likelihood import SlabLikelihood

MIN_RIDGE = 1e-12  # relative to the columns' energy: keeps dependent columns solvable


class SweepTable:
    """The table of ``active``, which it then owns. The blocks must be sorted by size."""

    def __init__(self, model: SlabLikelihood, h: int, active: Array, variances: Array) -> None:
        self._gram, sizes, cross = model.gram(h), model.sizes, model.cross[h]
        self.h = h
        self.active, self._model, self._starts = active, model, sizes.cumsum() - sizes
        self.ridge: Array = 1 / variances + MIN_RIDGE * self._gram.diagonal().real.max()
        self._out = ~active.repeat(sizes)
        at = np.flatnonzero(~self._out)
        F, self.width = self._gram[at], len(at)
        inner = F[:, at] + np.diag(self.ridge[active].repeat(sizes[active]))
        F[:, at] = -np.eye(len(at))
        inverse = np.linalg.inv(np.linalg.cholesky(inner))
        self._terms, self._signs, self._count = inverse @ F, np.ones(len(at)), len(at)
        fitted = inverse @ cross[at]
        self._z = cross * self._out[:, None] - self._terms.conj().T @ fitted
        self._rest = model.energies[h].sum() - energy(fitted)
        self._floor = NOISE_FLOOR / 2 * model.energies[h].sum()

        # The diagonal blocks, in one stack for each size; those outside S lack their ridge.
        self._groups = []
        for first, last in pairwise([0, *np.flatnonzero(np.diff(sizes)) + 1, len(sizes)]):
            own = self._starts[first:last, None] + np.arange(sizes[first])
            stack = self._gram[own[:, :, None], own[:, None]] * ~active[first:last, None, None]
            self._groups.append((slice(first, last), slice(own[0, 0], own[-1, -1] + 1), stack))
        self._lower(self._terms, 1.0)

    def _lower(self, terms: Array, sign: float) -> None:
        for _, columns, stack in self._groups:
            if stack.shape[1] == 1:
                stack[:, 0, 0] -= sign * column_energies(terms[:, columns])
            else:
                parts = terms[:, columns].reshape(len(terms), *stack.shape[:2]).swapaxes(0, 1)
                stack -= sign * (parts.conj().swapaxes(1, 2) @ parts)

    def changes(self) -> Array:
        """The change in the log-likelihood if each block alone were flipped."""
        gain, logdet = np.empty((2, len(self.active)))
        added = self.ridge * ~self.active
        for blocks, columns, stack in self._groups:
            if (size := stack.shape[1]) == 1:
                pivots = abs(stack[:, 0, 0].real) + added[blocks] + 1e-300
                gain[blocks] = column_energies(self._z[columns].T) / pivots
                logdet[blocks] = np.log(pivots)
            else:
                pivots = stack + added[blocks, None, None] * np.eye(size)
                z = self._z[columns].reshape(len(stack), size, -1)
                gain[blocks] = abs(np.einsum("jbl,jbl->j", z.conj(), np.linalg.solve(pivots, z)))
                logdet[blocks] = np.linalg.slogdet(pivots)[1]
        model, signs = self._model, 1.0 - 2 * self.active
        rest = max(self._rest, self._floor)
        fit = model.N * np.log(np.maximum(rest - signs * gain, self._floor) / rest)
        cost: Array = fit + logdet - signs * model.sizes * np.log(self.ridge)
        return np.asarray(-model.half * self._z.shape[1] * cost)

    def flip(self, block: int) -> None:
        """Add the block, or drop it."""
        sign, size = -1.0 if self.active[block] else 1.0, self._model.sizes.item(block)
        at = slice(start := self._starts.item(block), start + size)
        pivot = next(s[block - b.start] for b, _, s in self._groups if block < b.stop)
        terms, eye = self._terms[: self._count], np.eye(size) if size > 1 else 1.0
        row = -(terms[:, at].conj().T * self._signs[: self._count]) @ terms
        if self._out[start]:
            row += self._gram[at] * self._out
        row[:, at] = eye
        added = self.ridge.item(block) * (sign > 0)
        if size == 1:
            inverse = (abs(pivot.real) + added + 1e-300) ** -0.5
        else:
            values, vectors = np.linalg.eigh(pivot)
            inverse = (vectors / np.sqrt(abs(values) + added + 1e-300)).conj().T
        new, fitted = inverse @ row, inverse @ self._z[at]

        # Erasing the block's row and column first spares the new ones any cancellation.
        terms[:, at], self._out[at], self._z[at] = 0, False, 0
        pivot[:] = (added - self.ridge.item(block)) * eye
        self._z -= new.conj().T @ (sign * fitted)
        self._rest -= sign * energy(fitted)
        self._lower(new, sign)
        if (count := self._count + size) > len(self._terms):
            self._terms = np.vstack([terms, np.empty((count + 16, terms.shape[1]), terms.dtype)])
            self._signs = np.resize(self._signs, len(self._terms))
        self._terms[self._count : count], self._signs[self._count : count] = new, sign
        self._count, self.active[block] = count, sign > 0
        self.width += size if sign > 0 else -size
