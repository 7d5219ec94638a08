"""Ridge regression."""

from dataclasses import dataclass

import numpy as np

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin.estimators._shared import Rival, linear_parts, target

PENALTIES = np.logspace(-5, 5, 41)  # times a column's mean energy, so that units do not matter


@dataclass(frozen=True, kw_only=True)
class RidgeCv(Rival):
    """scikit-learn's RidgeCV, tuned by leaving out one row at a time. It selects every block."""

    name = "ridge_cv"

    def fit_plain(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Array]:
        from sklearn.linear_model import RidgeCV

        A = sample.A - sample.A.mean(axis=0) * self.intercept
        energy = np.vdot(A, A) / A.shape[1] or 1.0
        model = RidgeCV(energy * PENALTIES, fit_intercept=self.intercept)
        return linear_parts(model.fit(sample.A, target(sample.Y)))
