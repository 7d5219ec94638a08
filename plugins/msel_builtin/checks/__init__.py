"""Checks of a finished selection. Each returns warnings (`msel.Caveat`) and notes (text)."""

from collections.abc import Callable, Iterable

import msel
from msel_builtin.checks import off_grid, residuals


def checks(thorough: bool) -> list[Callable[[msel.Selection], Iterable[msel.Caveat | str]]]:
    """The checks of every selection, and if ``thorough`` also those that only `analyze` runs."""
    if not thorough:
        return [residuals.check, off_grid.check]
    from msel_builtin.checks import density, glm_rows, nonlinear, runs_hint
    from msel_builtin.checks.columns import leak, missing, single_row

    more = leak, missing, glm_rows.check, nonlinear.check, runs_hint.check, single_row
    return [*checks(False), density.check, *more]
