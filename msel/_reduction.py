"""Weights, the intercept and kept blocks, applied to vectors so that A stays as it is."""

import numpy as np

from msel._errors import MselError
from msel._inputs import check_finite
from msel._linalg import EPS, RANK_TOLERANCE, least_squares, orthonormalize, project_off
from msel._matrix import Array, Matrix, chunks, column_energies

_SMALLEST = 1e-290  # a column with less energy counts as zero


def unit_scale(remaining: Array, raw: Array) -> tuple[Array, Array]:
    """From column energies after and before projection: 1/length, and the rank tolerance.

    The scale is 0 for a column of which only rounding error is left. The tolerance grows with the
    cancellation that a column has suffered, as under a large mean.
    """
    live = remaining > (64 * EPS) ** 2 * raw + _SMALLEST
    scale = live / np.sqrt(np.maximum(remaining, _SMALLEST))
    return scale, np.maximum(RANK_TOLERANCE, 16 * EPS * np.sqrt(raw) * scale)


class Reduction:
    """The map M → (I − QQᴴ) √W M, where Q spans the weighted intercept and kept columns."""

    def __init__(self, weights: Array | None, intercept: bool, kept: Array) -> None:
        self.weights, self._intercept = weights, intercept
        self._total = len(kept)
        self._rows = None if weights is None else np.flatnonzero(weights)
        self._root = None if weights is None else np.sqrt(weights[self._rows])[:, None]
        self.ones = self.weigh(np.ones((self._total, 1)))
        self._unit = (self.ones / np.linalg.norm(self.ones)).T[: int(intercept)]
        self.basis: Array = self._unit
        self._kept = self.weigh(kept)
        if kept.shape[1]:
            centred = project_off(self._unit, self._kept)
            self._scale, tolerance = unit_scale(*map(column_energies, (centred, self._kept)))
            self._centred, self._tolerance = centred * self._scale, float(tolerance.max())
            more = orthonormalize(self._centred, self._tolerance, self._unit)
            self.basis = np.vstack([self._unit, more])

    def weigh(self, M: Array) -> Array:
        """√W M, without the rows of weight zero."""
        return M if self._root is None else M[self._rows] * self._root

    def apply(self, M: Array) -> Array:
        return project_off(self.basis, self.weigh(M))

    def _spread(self, V: Array) -> Array:
        """V √W over all of the user's rows."""
        if self._root is None:
            return V
        full = np.zeros((len(V), self._total), V.dtype)
        full[:, self._rows] = V * self._root.T
        return full

    def pull_back(self, R: Array) -> Array:
        """V such that V @ M = Rᴴ apply(M) for every M."""
        return self._spread(project_off(self.basis, R).conj().T)

    def measure(self, matrix: Matrix, raw: Array) -> tuple[Array, Array]:
        """`unit_scale` of the reduced columns of a matrix whose `raw_energies` are known."""
        remaining = raw
        if len(self.basis):
            remaining = raw - column_energies(matrix.left(self._spread(self.basis.conj())))
            # The difference has lost its digits where the projection took nearly everything.
            for part in chunks(np.flatnonzero(remaining < 1e-4 * raw), self._total):
                remaining[part] = column_energies(self.apply(matrix.take(part)))
        return unit_scale(remaining, raw)

    def fit(self, M: Array) -> tuple[Array, Array]:
        """Least squares of M (N, L) on the fixed part: the intercept, and the kept coefficients."""
        rest = self.weigh(M)
        coef = np.zeros((0, M.shape[1]))
        if self._kept.shape[1]:
            coef = least_squares(self._centred, project_off(self._unit, rest), self._tolerance)
            coef = coef * self._scale[:, None]
            rest = rest - self._kept @ coef
        if not self._intercept:
            return np.zeros(M.shape[1]), coef
        return self._unit[0] @ rest / np.linalg.norm(self.ones), coef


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
