"""How each of a table's columns became numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._numerics.arrays import Array

GAP_LEVEL = "(missing)"


@dataclass(frozen=True)
class ColumnCoding:
    """The ``columns`` of a frame, and the ``levels`` of those that are factors.

    Attributes
    ----------
    columns : tuple of str
    levels : dict
        For each factor, its levels. None is the level of its gaps.
    missing : "refuse", "drop" or "fill"
    means : tuple of numbers
        Under ``fill``, the mean of each numeric column and of each dummy.
    units : tuple of (column, unit)
    """

    # Released pickles hold only the first two, so the others need plain defaults.
    columns: tuple[str, ...]
    levels: dict[str, tuple[Any, ...]]
    missing: str = "refuse"
    means: tuple[Any, ...] = ()
    units: tuple[tuple[str, str], ...] = ()

    @property
    def widths(self) -> Array:
        """How many columns of numbers each of the frame's became."""
        return np.array([len(self.levels.get(name, (0,))) for name in self.columns], np.intp)

    def dummies(self, name: str) -> list[str]:
        if name not in self.levels:
            return [name]
        return [f"{name}={GAP_LEVEL if level is None else level}" for level in self.levels[name]]
