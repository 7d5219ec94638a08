"""The Bayesian information criterion."""

from dataclasses import dataclass

from msel_builtin._arrays import Array
from msel_builtin.criteria._shared import Fits, FormulaCriterion
from msel_builtin.criteria.ebic import Ebic


@dataclass(frozen=True)
class Bic(FormulaCriterion):
    """Schwarz's criterion, or ebic:gamma=0: for far more rows than blocks.

    n ln(RSS/n) + m ln n

    for blocks of rank d, with n = N·L and m = d·L. For classes and counts, the deviance replaces
    n ln(RSS/n), and n is the number of observations.
    """

    name = "bic"

    def scores(self, fits: Fits) -> Array:
        return Ebic(gamma=0).scores(fits)
