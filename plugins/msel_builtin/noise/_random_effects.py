"""Noise of covariance σ²(I + h K), for a K of known eigenvectors: REML, and the whitening."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

import msel
from msel_builtin._arrays import Array, residual, squares
from msel_builtin.noise._fit import NoiseFit

# The eigenvectors of K, which may be sparse, and its eigenvalues, given a map and the rows kept.
Spectrum: TypeAlias = Callable[[msel.Whitening, Array], tuple[Any, Array]]


def variance_ratio(fit: NoiseFit, stage: int, spectrum: Spectrum) -> tuple[float, float]:
    """REML's h, and by how much it lowers −2 ln of the likelihood."""
    before = fit.before(stage)
    axes, sizes = spectrum(before, np.flatnonzero(fit.kept))
    B = np.linalg.qr(before.apply(fit.residuals.basis))[0]
    Z = residual(fit.sphering(before.apply(fit.values)), B)
    turn, spare = axes.conj().T, len(Z) - B.shape[1]
    deviance = partial(_reml, turn @ B, turn @ Z, spare, squares(Z).sum(), sizes)
    h = 10.0
    for decades, count in (3, 13), (0.3, 9), (0.04, 9):  # ever finer grids; the last step is 2 %
        costs = deviance(np.append(0, near := h * np.logspace(-decades, decades, count)))
        h = near[costs[1:].argmin()]
    return float(h), float(fit.freedom * (costs[0] - costs[1:].min()))


def _reml(B: Array, Z: Array, spare: int, rss: float, sizes: Array, h: Array) -> Array:
    """−2 ln of one response's restricted likelihood at each h.

    B and Z are an orthonormal basis of the support, and its residuals, along the eigenvectors.
    """
    ratios = h[:, None] * sizes
    taken = ratios / (1 + ratios)
    weighted = B.conj().T * taken[:, None, :]
    lower = np.linalg.cholesky(np.eye(B.shape[1]) - weighted @ B)
    fitted = squares(np.linalg.solve(lower, weighted @ Z)).sum(axis=(1, 2))
    left = rss - taken @ squares(Z).sum(axis=1) - fitted
    volume = 2 * np.log(abs(np.diagonal(lower, axis1=1, axis2=2))).sum(axis=1)
    return np.asarray(spare * np.log(left) + np.log1p(ratios).sum(axis=1) + volume)


def shrinkage(
    spectrum: Spectrum, h: float, before: msel.Whitening, rows: Array
) -> tuple[msel.Whitening, float]:
    """(I + h K)^(−1/2), and ln of its determinant: the ``mixing`` of a component."""
    axes, sizes = spectrum(before, rows)
    return Shrinkage(axes, 1 / np.sqrt(1 + h * sizes)), -float(np.log1p(h * sizes).sum()) / 2


class Shrinkage(msel.Whitening):
    """Multiplies each orthonormal column of ``axes`` by a factor, and keeps the rest."""

    def __init__(self, axes: Any, factors: Array) -> None:
        self._axes, self._change, self.shape = axes, (factors - 1)[:, None], (axes.shape[0],) * 2
        self.gains = 1 + abs(axes) ** 2 @ (factors**2 - 1)

    def apply(self, M: Array) -> Array:
        along = (M.conj().T @ self._axes).conj().T
        return np.asarray(M + self._axes @ (self._change * along))

    def adjoint(self, V: Array) -> Array:
        return self.apply(V)

    def split(self, held: Array) -> tuple[msel.Whitening, msel.Whitening]:
        if isinstance(self._axes, np.ndarray):
            return super().split(held)
        from scipy.sparse import identity

        within = self._axes.multiply(self._change.T) @ self._axes.conj().T
        return msel.MatrixMap(identity(self.shape[0]) + within).split(held)
