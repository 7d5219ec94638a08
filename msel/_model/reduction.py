"""Whitening, the intercept and kept blocks, applied to vectors so that A stays as it is."""

import numpy as np

from msel._base.errors import MselError
from msel._data.inputs import check_finite
from msel._data.matrix import Dense, Matrix
from msel._model.whitening import Whitening
from msel._numerics.arrays import Array, column_energies, energy
from msel._numerics.linalg import EPS, RANK_TOLERANCE, least_squares, orthonormalize, project_off

_SMALLEST = 1e-290  # a column with less energy counts as zero
# A whitening that removes constants leaves less of their energy, even from single precision.
_WHITENED = 1 << 26  # entries, 512 MB: the largest whitened copy made in order to compress it
_ERASED = 1e-12


def unit_scale(remaining: Array, raw: Array) -> tuple[Array, Array]:
    """From column energies after and before projection: 1/length, and the rank tolerance.

    The scale is 0 for a column of which only rounding error is left. The tolerance grows with the
    cancellation that a column has suffered, as under a large mean.
    """
    live = remaining > (64 * EPS) ** 2 * raw + _SMALLEST
    scale = live / np.sqrt(np.maximum(remaining, _SMALLEST))
    return scale, np.maximum(RANK_TOLERANCE, 16 * EPS * np.sqrt(raw) * scale)


class Reduction:
    """The map M → (I − QQᴴ) W M, where Q spans the whitened intercept and kept columns.

    Attributes
    ----------
    whitening : Whitening
    ones : (n, 1) array
        The whitened constant. It is zero where W removes constants, as an average reference does.
    basis : (rank, n) array
        The rows of Qᵀ.
    """

    def __init__(self, whitening: Whitening, intercept: bool, kept: Array) -> None:
        self.whitening, self.rows = whitening, whitening.shape[0]
        self.weighted = whitening.gains is not None or not whitening.is_diagonal
        self.ones = whitening.apply(ones := np.ones((len(kept), 1)))
        if not whitening.is_diagonal and energy(self.ones) < _ERASED * self.gross(ones)[0]:
            self.ones = np.zeros_like(self.ones)
        self._length = energy(self.ones) ** 0.5 if intercept else 0.0
        self._unit = self.ones.T / self._length if self._length else self.ones.T[:0]
        self.basis: Array = self._unit
        self._kept = whitening.apply(kept)
        if kept.shape[1]:
            centred = project_off(self._unit, self._kept)
            self._scale, tolerance = unit_scale(column_energies(centred), self.gross(kept))
            self._centred, self._tolerance = centred * self._scale, float(tolerance.max())
            more = orthonormalize(self._centred, self._tolerance, self._unit)
            self.basis = np.vstack([self._unit, more])

    def gross(self, M: Array) -> Array:
        """The energy that each column of W M would have if nothing cancelled."""
        return column_energies(M, self.whitening.gains)

    def apply(self, M: Array) -> Array:
        return project_off(self.basis, self.whitening.apply(M))

    def pull_back(self, R: Array) -> Array:
        """V such that V @ M = Rᴴ apply(M) for every M."""
        return self.whitening.adjoint(project_off(self.basis, R)).conj().T

    def measure(self, matrix: Matrix, raw: Array) -> tuple[Array, Array]:
        """`unit_scale` of the reduced columns of a matrix whose `raw_energies` are known."""
        guess = None
        if self.whitening.is_diagonal:
            if not len(self.basis):
                return unit_scale(raw, raw)
            guess = raw - column_energies(
                matrix.left(self.whitening.adjoint(self.basis.T).conj().T)
            )
            # The difference has lost its digits where the projection took nearly everything.
            guess[guess < 1e-4 * raw] = np.nan
        return unit_scale(matrix.energies_under(self, guess), raw)

    def compress(self, matrix: Matrix, Y: Array) -> tuple[Array, Array] | None:
        """The reduced matrix and the reduced ``Y``, in an orthonormal basis of their joint span.

        That has p + L rows. None where it would take a large copy of the matrix.
        """
        M, fixed, gains = np.hstack([self.basis.T, Y]), len(self.basis), self.whitening.gains
        if self.whitening.is_diagonal and gains is not None:
            roots = np.sqrt(gains)  # W is these, and then a choice or a turn of the rows
            R = matrix.triangle(
                self.whitening.adjoint(M) / np.where(roots, roots, 1)[:, None], roots
            )
        elif self.whitening.is_diagonal:
            R = matrix.triangle(self.whitening.adjoint(M), None)
        elif matrix.at_hand and matrix.shape[0] * matrix.shape[1] <= _WHITENED:
            R = Dense(self.whitening.apply(matrix.take(slice(None)))).triangle(M, None)
        else:
            return None
        if R is None:
            return None
        return R[fixed:, M.shape[1] :].copy(), R[fixed:, fixed : M.shape[1]].copy()

    def fit(self, M: Array) -> tuple[Array, Array]:
        """Least squares of M (N, L) on the fixed part: the intercept, and the kept coefficients."""
        rest = self.whitening.apply(M)
        coef = np.zeros((0, M.shape[1]))
        if self._kept.shape[1]:
            coef = least_squares(self._centred, project_off(self._unit, rest), self._tolerance)
            coef = coef * self._scale[:, None]
            rest = rest - self._kept @ coef
        if not self._length:
            return np.zeros(M.shape[1]), coef
        return self._unit[0].conj() @ rest / self._length, coef


def raw_energies(matrix: Matrix, weights: Array | None) -> Array:
    """The weighted column energies. A NaN or infinity in A shows in them, at no extra pass."""
    with np.errstate(all="ignore"):
        raw = matrix.energies(weights)
    if not raw.max() < 1e300:
        check_finite(matrix)
        raise MselError(
            f"Column {np.argmax(~(raw < 1e300))} of A is too large to square in floating point; "
            "rescale it to below 1e140."
        )
    return raw
