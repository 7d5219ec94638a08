"""Checks of a finished selection. Each returns warnings (`msel.Caveat`) and notes (text)."""

from collections.abc import Callable, Iterable
from importlib import import_module

import msel

Check = Callable[[msel.Selection], Iterable[msel.Caveat | str]]

# The modules whose `check` runs after every selection, and those that only `analyze` adds.
ALWAYS: tuple[str, ...] = ("residuals", "off_grid")
THOROUGH = ("density", "leak", "missing", "glm_rows", "nonlinear", "runs_hint", "single_row")


def checks(thorough: bool) -> list[Check]:
    names = ALWAYS + THOROUGH if thorough else ALWAYS
    return [import_module(f"{__name__}.{name}").check for name in names]
