"""Akaike's information criterion."""

from dataclasses import dataclass

from msel_builtin._arrays import Array
from msel_builtin.criteria._shared import Fits, FormulaCriterion, misfit


@dataclass(frozen=True)
class Aic(FormulaCriterion):
    """Akaike's criterion: aims at prediction, and selects too many blocks.

    n ln(RSS/n) + 2m

    for blocks of rank d, with n = N·L and m = d·L. For classes and counts, the deviance replaces
    n ln(RSS/n).
    """

    name = "aic"

    def scores(self, fits: Fits) -> Array:
        result: Array = misfit(fits) + 2 * fits.rank * fits.problem.effective_responses
        return result
