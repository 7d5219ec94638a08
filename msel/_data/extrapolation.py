"""Telling new rows that lie far outside the rows of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._base.errors import listing
from msel._base.text import count
from msel._numerics.arrays import Array

# Far is more than MARGIN + FEW_ROWS / N times the range beyond it. The range of few rows is itself
# uncertain. For a Gaussian column that is over 6 standard deviations from the mean, at every N.
MARGIN, FEW_ROWS = 0.5, 20


@dataclass(frozen=True)
class Ranges:
    """The least, the mean and the greatest value of some columns, in the fit's ``rows``."""

    low: tuple[float, ...]
    mean: tuple[float, ...]
    high: tuple[float, ...]
    rows: int

    @classmethod
    def of(cls, values: Array) -> "Ranges":
        """Those of (rows, columns) ``values``, of which only the real part counts."""
        known = np.ma.masked_invalid(values.real)
        parts = known.min(axis=0), known.mean(axis=0), known.max(axis=0)
        low, mean, high = (tuple(np.ma.filled(part, 0).tolist()) for part in parts)
        return cls(low, mean, high, len(values))

    def notes(self, values: Array, names: Sequence[str]) -> list[str]:
        """A note if new ``values`` of these columns lie far outside them."""
        low, high, values = np.array(self.low), np.array(self.high), values.real
        margin = (MARGIN + FEW_ROWS / self.rows) * (high - low)
        far = ((values < low - margin) | (values > high + margin)) & (high > low)
        if not far.any():
            return []
        cases = (
            f"{names[j]!r} is {values[far[:, j].argmax(), j]:.5g}, where the fit had "
            f"{low[j]:.5g} to {high[j]:.5g}"
            for j in np.flatnonzero(far.any(axis=0)).tolist()
        )
        rows = np.flatnonzero(far.any(axis=1))
        return [
            f"The values in {count(len(rows), 'row')} (the first is row {rows[0]}, counting from "
            f"0) lie far outside the fit's data: {listing(cases, 3)}. Check them, since their "
            "predictions are extrapolations."
        ]

    @classmethod
    def from_json(cls, stored: dict[str, Any] | None, columns: int) -> "Ranges | None":
        if stored is None:
            return None
        low, mean, high = (tuple(map(float, stored[key])) for key in ("low", "mean", "high"))
        if {len(low), len(mean), len(high)} != {columns} or int(stored["rows"]) < 1:
            raise ValueError("its ranges and its columns do not fit together")
        return cls(low, mean, high, int(stored["rows"]))
