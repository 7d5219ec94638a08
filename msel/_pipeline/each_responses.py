"""The Y of `select_each`, as separate problems."""

from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._data.blocks import as_label
from msel._data.inputs import is_sparse
from msel._numerics.arrays import Array

EXTREME = 1e50  # a response beyond this size, or below its reciprocal, gets a single call's care


class Responses:
    """An (N, M) or (N, L, M) array, or a table with a column for each problem.

    Attributes
    ----------
    names : list of str
    layers : int or None
        L, where Y has three dimensions.
    """

    def __init__(self, Y: Any) -> None:
        self._table: Any = None
        if hasattr(Y, "to_frame"):
            Y = Y.to_frame()
        if hasattr(Y, "columns"):
            self._table = Y
            self._labels = list(getattr(Y, "column_names", None) or Y.columns)
            self._values = np.array([_numbers(self.one(m)) for m in range(len(self._labels))]).T
        else:
            try:
                self._values = np.asanyarray(Y.toarray() if is_sparse(Y) else Y)
            except (TypeError, ValueError) as error:
                raise MselError("Y is not a rectangular array; give rows of one length.") from error
            if not np.ma.is_masked(self._values):
                self._values = np.asarray(self._values)
        values = self._values
        if values.ndim not in (2, 3) or not values.size:
            raise MselError(
                f"Y has shape {values.shape}; for M problems it must be (N, M), or (N, L, M) if "
                "each has L responses."
            )
        self.layers = values.shape[1] if values.ndim == 3 else None
        self.names = [*map(str, range(values.shape[-1]))]
        if self._table is not None:
            self.names = [*map(as_label, self._labels)]

    def one(self, m: int) -> Any:
        """What a loop would pass to `select` for problem m."""
        if self._table is None:
            return self._values[..., m]
        pandas = hasattr(self._table, "iloc")
        return self._table.iloc[:, m] if pandas else self._table[self._labels[m]]

    def together(self, members: Array) -> Any:
        """These problems side by side, as the responses of one."""
        if self._table is None:
            part = self._values if len(members) == len(self.names) else self._values[..., members]
            return np.moveaxis(part, -1, 1).reshape(len(part), -1)
        if hasattr(self._table, "iloc"):
            return self._table.iloc[:, members]
        return self._table.select([self._labels[m] for m in members])

    def kinds(self) -> list[Array]:
        """The sets of problems that can share their preparation: the real, and the complex.

        A problem with a gap, text or an extreme value is in none.
        """
        values = self._values
        if values.dtype.kind == "O":
            values = np.moveaxis(np.array([*map(_numbers, np.moveaxis(values, -1, 0))]), 0, -1)
        if values.dtype.kind not in "biufc":
            return []
        values = values.reshape(-1, len(self.names))
        sizes = np.asarray(abs(values).max(axis=0), float)
        usual = (sizes == 0) | ((sizes > 1 / EXTREME) & (sizes < EXTREME))
        if np.ma.is_masked(values):
            usual &= ~np.ma.getmaskarray(values).any(axis=0)
        real = ~np.asarray(values.imag).any(axis=0) if values.dtype.kind == "c" else np.True_
        return [np.flatnonzero(usual & kind) for kind in (real, ~real) if (usual & kind).any()]


def _numbers(column: Any) -> Array:
    """A column's values, or NaN throughout unless they are plain numbers."""
    values = np.asarray(column)
    if values.dtype.kind == "O":
        try:
            values = np.array(values.tolist()).reshape(values.shape)
        except ValueError:  # its cells hold lists
            return np.full(values.shape, np.nan)
    return values if values.dtype.kind in "biufc" else np.full(values.shape, np.nan)
