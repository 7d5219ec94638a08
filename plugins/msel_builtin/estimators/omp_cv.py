"""Orthogonal matching pursuit."""

from dataclasses import dataclass

import numpy as np

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.estimators._shared import Tuned


@dataclass(frozen=True, kw_only=True)
class OmpCv(Tuned):
    """scikit-learn's OrthogonalMatchingPursuitCV, for each response on its own.

    It takes at least one column, and knows no blocks: a block is selected if any response has any
    of its columns.
    """

    name = "omp_cv"
    max_columns: int | None = option(None, "The most to take; by default p / 10, and at least 5.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(self.max_columns is None or self.max_columns >= 1, "max_columns must be 1 or more")

    def fit_plain(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Array]:
        from sklearn.linear_model import OrthogonalMatchingPursuit, OrthogonalMatchingPursuitCV

        A, Y, splits = self.tuning_rows(sample)
        most = self.max_columns and min(self.max_columns, A.shape[1])
        coef, intercepts = np.zeros(sample.X.shape), np.zeros(Y.shape[1])
        for j, y in enumerate(sample.Y.T):
            if not (y - y[0] * self.intercept).any():  # scikit-learn fails with nothing to explain
                intercepts[j] = y[0]
                continue
            model = OrthogonalMatchingPursuitCV(
                max_iter=most, cv=splits, fit_intercept=self.intercept
            ).fit(A, Y[:, j])
            if self.tuning == "validation":
                model = OrthogonalMatchingPursuit(
                    n_nonzero_coefs=model.n_nonzero_coefs_, fit_intercept=self.intercept
                ).fit(sample.A, y)
            coef[:, j], intercepts[j] = model.coef_, model.intercept_
        return coef, intercepts
