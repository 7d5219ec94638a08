"""The relaxed LASSO, as Hastie, Tibshirani and Tibshirani (2020) simplify it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.estimators._shared import Tuned, target
from msel_builtin.estimators.lasso_cv import penalty_grid

# glmnet's smallest penalty over its largest, with fewer rows than columns and otherwise.
WIDE_DEPTH, TALL_DEPTH = 1e-2, 1e-4


@dataclass(frozen=True, kw_only=True)
class RelaxedLasso(Tuned):
    """γ times the LASSO plus 1 − γ times least squares on its columns, tuned in both λ and γ.

    It knows no blocks: a block is selected if any of its coefficients is not zero.
    """

    name = "relaxed_lasso"
    penalties: int = option(50, "How many values of λ to try.")
    mixes: int = option(10, "How many values of γ, from 1 down to 0.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(self.penalties >= 2, "penalties must be 2 or more")
        check(self.mixes >= 1, "mixes must be 1 or more")

    def fit_plain(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Array]:
        depth = WIDE_DEPTH if len(sample.Y) < sample.A.shape[1] else TALL_DEPTH
        alphas = penalty_grid(sample, self.intercept, self.penalties, depth)
        gammas = np.linspace(1, 0, self.mixes)
        A, Y, splits = self.tuning_rows(sample)
        errors = np.zeros((len(alphas), len(gammas)))
        for fitted, held in splits:
            centre, mean = self._means(A[fitted]), self._means(Y[fitted])
            shrunk, full = _paths(A[fitted] - centre, Y[fitted] - mean, alphas)
            left, right = ((A[held] - centre) @ X - (Y[held] - mean) for X in (shrunk, full))
            for j, gamma in enumerate(gammas):
                errors[:, j] += np.mean((gamma * left + (1 - gamma) * right) ** 2, axis=(1, 2))
        best, mix = divmod(int(errors.argmin()), len(gammas))
        centre, mean = self._means(sample.A), self._means(sample.Y)
        if self.tuning == "cv":  # otherwise the one split has fitted the sample already
            shrunk, full = _paths(sample.A - centre, sample.Y - mean, alphas[: best + 1])
        coef = gammas[mix] * shrunk[best] + (1 - gammas[mix]) * full[best]
        return coef, mean - centre @ coef

    def _means(self, values: Array) -> Array:
        return np.asarray(values.mean(axis=0) * self.intercept)


def _paths(A: Array, Y: Array, alphas: Array) -> tuple[Array, Array]:
    """The LASSO's coefficients, and least squares on their columns; each (penalties, p, L)."""
    from sklearn.linear_model import lasso_path

    shrunk = lasso_path(A, target(Y), alphas=alphas)[1].T.reshape(len(alphas), A.shape[1], -1)
    full = np.zeros_like(shrunk)
    for lasso, refit in zip(shrunk, full, strict=True):
        if (active := lasso.any(axis=1)).any():
            refit[active] = scipy.linalg.lstsq(A[:, active], Y, 1e-10, lapack_driver="gelsy")[0]
    return shrunk, full
