"""The LASSO."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.estimators._shared import Tuned, linear_parts, target


@dataclass(frozen=True, kw_only=True)
class LassoCv(Tuned):
    """scikit-learn's LassoCV, or MultiTaskLassoCV for several responses, with their defaults.

    It knows no blocks: a block is selected if any of its coefficients is not zero.
    """

    name = "lasso_cv"
    rule: Literal["min", "1se"] = option(
        "min", "The penalty of least error, or the largest within a standard error of it."
    )
    penalties: int = option(100, "How many to try.")
    depth: float = option(1e-3, "The smallest penalty over the largest.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(self.penalties >= 2, "penalties must be 2 or more")
        check(0 < self.depth < 1, "depth must lie between 0 and 1")
        check(self.rule == "min" or self.tuning == "cv", "rule=1se needs tuning=cv")

    def fit_plain(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Array]:
        from sklearn import linear_model as lm

        one = sample.Y.shape[1] == 1
        Search, Final = (lm.LassoCV, lm.Lasso) if one else (lm.MultiTaskLassoCV, lm.MultiTaskLasso)
        A, Y, splits = self.tuning_rows(sample)
        alphas = penalty_grid(sample, self.intercept, self.penalties, self.depth)
        search = Search(alphas=alphas, cv=splits, fit_intercept=self.intercept).fit(A, target(Y))
        if (self.rule, self.tuning) == ("min", "cv"):
            return linear_parts(search)
        alpha = search.alpha_
        if self.rule == "1se":
            errors = search.mse_path_.mean(axis=1)
            margin = search.mse_path_[errors.argmin()].std(ddof=1) / np.sqrt(self.folds)
            alpha = search.alphas_[errors <= errors.min() + margin].max()
        final = Final(alpha=alpha, fit_intercept=self.intercept)
        return linear_parts(final.fit(sample.A, target(sample.Y)))


def penalty_grid(sample: Sample, intercept: bool, count: int, depth: float) -> Array:
    """Penalties that fall evenly in the logarithm, from the least that selects nothing."""
    Y = sample.Y - sample.Y.mean(axis=0) if intercept else sample.Y
    top = np.linalg.norm(sample.A.T @ Y, axis=1).max() / len(Y) or 1.0
    # A hair more, or rounding would leave one column in the empty model.
    return np.asarray(top * (1 + 1e-12) * np.geomspace(1, depth, count))
