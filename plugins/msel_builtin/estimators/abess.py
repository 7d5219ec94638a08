"""Best subsets by splicing."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.estimators._shared import Rival, target

FOLDS = 5


@dataclass(frozen=True, kw_only=True)
class Abess(Rival):
    """abess's LinearRegression, or MultiTaskRegression for several responses, given the blocks.

    It tries every size from 0 up, but no model with more columns than half of the rows.
    """

    name = "abess"
    requires = ("abess",)
    rule: Literal["ebic", "gic", "bic", "aic", "cv"] = option(
        "ebic", "What chooses the size: an information criterion, or 5-fold cross-validation."
    )
    max_blocks: int | None = option(None, "The largest size; by default N / (ln p · ln ln N).")

    def __post_init__(self) -> None:
        check(self.max_blocks is None or self.max_blocks >= 1, "max_blocks must be 1 or more")

    def fit_plain(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Any]:
        from abess import LinearRegression, MultiTaskRegression

        (N, p), L = sample.A.shape, sample.Y.shape[1]
        order = np.argsort(sample.owners, kind="stable")  # abess needs consecutive blocks
        blocks = int(sample.owners.max()) + 1
        usual = int(N / max(math.log(p) * math.log(math.log(N)), 1))
        longest = min(self.max_blocks or usual, blocks, (N + 1) * blocks // (2 * p))
        rule = {"cv": FOLDS} if self.rule == "cv" else {"ic_type": self.rule}
        model = (LinearRegression if L == 1 else MultiTaskRegression)(
            support_size=range(longest + 1),
            group=sample.owners[order],
            fit_intercept=self.intercept,
            **rule,
        ).fit(sample.A[:, order], target(sample.Y))
        coef = np.zeros((p, L))
        coef[order] = np.reshape(model.coef_, (p, L))
        return coef, model.intercept_ if self.intercept else 0.0
