"""The extended BIC."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.criteria._shared import CountsBlocks, Fits, FormulaCriterion, misfit


@dataclass(frozen=True)
class Ebic(CountsBlocks, FormulaCriterion):
    """Extended BIC (Chen and Chen, 2008) on the vectorised model.

    n ln(RSS/n) + m ln n + 2 γ ln C(p_B, k)

    for k blocks of rank d, with n = N·L and m = d·L. For classes and counts, the deviance replaces
    n ln(RSS/n), and n is the number of observations.
    """

    name = "ebic"
    gamma: float = option(1.0, "Weight of the prior; 0 gives BIC.")
    prior: Literal["binomial", "power"] = option(
        "binomial", "ln C(p_B, k), or k ln p_B in its place."
    )

    def __post_init__(self) -> None:
        check(self.gamma >= 0, "gamma must be 0 or more")

    def scores(self, fits: Fits) -> Array:
        problem = fits.problem
        L, blocks = problem.effective_responses, self.searched(problem)
        n = problem.likelihood.count if problem.family else problem.effective_measurements * L
        per_rank = L * math.log(max(n, 1))
        if self.prior == "power":
            models = fits.sizes * math.log(blocks)
        else:
            models = np.array([msel.log_choose(blocks, int(k)) for k in fits.sizes])
        return np.asarray(misfit(fits) + fits.rank * per_rank + 2 * self.gamma * models)
