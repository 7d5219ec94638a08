"""The arguments of `msel.select`, on their way to being `Data`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._data import inputs
from msel._data.rows import with_gaps
from msel._data.tables.coding import Coding
from msel._numerics.arrays import Array


@dataclass(eq=False, kw_only=True)
class Given:
    """Each step of `prepare` replaces some of these. The arrays themselves are never changed."""

    A: Any
    Y: Any
    weights: Any
    covariance: Any
    block_size: Any
    groups: Any
    names: Any
    notes: list[str]
    coding: Coding | None = None
    response_names: tuple[str, ...] = ()
    rows: Array | None = None
    intercept: bool | None = None

    def find_lacking(self, rows: int) -> Array:
        """Which rows have a gap in Y or the weights, neither of which is ever filled in."""
        lacking = np.zeros(rows, bool)
        if self.Y is not None:
            Y = with_gaps(self.Y, "Y")
            self.Y = Y = Y.T if rows > 1 and Y.shape == (1, rows) else Y
            if Y.ndim in (1, 2) and len(Y) == rows and Y.size:  # else `inputs.responses` explains
                lacking |= np.isnan(Y).reshape(rows, -1).any(axis=1)
        if self.weights is not None:
            self.weights = inputs.vector(with_gaps(self.weights, "weights"), "weights", rows, "row")
            lacking |= np.isnan(self.weights)
        return lacking

    def restrict(self, used: Array, shape: tuple[int, ...]) -> None:
        """Keep the rows ``used`` of all but A, which was given in this ``shape``."""
        if used.all():
            return
        self.rows = np.flatnonzero(used)
        if self.Y is not None:
            inputs.responses(np.zeros(self.Y.shape), shape)
            self.Y = self.Y[used]
        if self.weights is not None:
            self.weights = self.weights[used]
        if self.covariance is not None:
            whole = inputs.row_covariance(self.covariance, np.zeros(len(used), complex))
            self.covariance = whole[np.ix_(used, used)]

    def weigh_zero(self, lacking: Array) -> None:
        """Leave out the rows ``lacking`` by their weight, so that all shapes stay."""
        self.weights = np.where(lacking, 0.0, 1.0 if self.weights is None else self.weights)
        self.Y = np.where(np.isnan(self.Y), 0.0, self.Y)
