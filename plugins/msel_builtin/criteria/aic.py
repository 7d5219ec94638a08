"""Akaike's information criterion."""

from dataclasses import dataclass

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import misfit


@dataclass(frozen=True)
class Aic:
    """Akaike's criterion: aims at prediction, and selects too many blocks.

    n ln(RSS/n) + 2m

    for blocks of rank d, with n = N·L and m = d·L.
    """

    name = "aic"
    invariances = ALL

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        return msel.Choice.lowest(
            misfit(problem, c) + 2 * c.rank * problem.effective_responses for c in path.candidates
        )
