"""Noise of covariance σ²(I + h K), for a K of known eigenvectors: REML, and the whitening."""

from functools import partial
from typing import Any

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise._statistics import squares

RATIOS = np.logspace(-2, 4, 13)  # the values of h that are tried before the best is refined


def variance_ratio(fit: NoiseFit, stage: int, axes: Any, sizes: Array) -> tuple[float, float]:
    """REML's h, and by how much it lowers −2 ln of the likelihood.

    K has the eigenvalues ``sizes`` and the eigenvectors ``axes``, which may be sparse, in the rows
    of ``fit.before(stage)``.
    """
    before = fit.before(stage)
    B = np.linalg.qr(before.apply(fit.residuals.basis))[0]
    Z = fit.sphering(before.apply(fit.values))
    Z = Z - B @ (B.conj().T @ Z)
    turn, spare = axes.conj().T, len(Z) - B.shape[1]
    deviance = partial(_reml, turn @ B, turn @ Z, spare, squares(Z).sum(), sizes)
    costs = deviance(np.append(0, RATIOS))
    h = RATIOS[costs[1:].argmin()]
    for width in (0.3, 0.04):  # in decades; the last step is 2 %
        finer = deviance(near := h * np.logspace(-width, width, 9))
        h = near[finer.argmin()]
    return float(h), float(fit.freedom * (costs[0] - finer.min()))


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
