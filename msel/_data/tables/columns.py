"""Columns that have been read, and the matrix that they make.

Every level of a factor gets a dummy. Blocks are charged by rank, so under an intercept a factor
of k levels costs k − 1 parameters, without one it spans all k means, and no result depends on
which level would have been the reference.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msel._data.gaps import Gaps
from msel._data.inputs import is_sparse
from msel._data.limits import check_size
from msel._data.tables.column import Levels
from msel._data.tables.distinct import Numbers
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Columns:
    """``numbers`` is one matrix, dense or sparse, of the columns ``numeric``."""

    numeric: Sequence[str]
    numbers: Any
    factors: Mapping[str, Levels]

    @classmethod
    def join(
        cls, numeric: Sequence[str], numbers: Any, others: Mapping[str, Numbers | Levels]
    ) -> "Columns":
        read = {name: c.values for name, c in others.items() if isinstance(c, Numbers)}
        if read:
            numbers = side_by_side([numbers, np.array([*read.values()]).T])
        factors = {name: c for name, c in others.items() if isinstance(c, Levels)}
        return cls([*numeric, *read], numbers, factors)

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self.numbers)

    def gap_rows(self) -> dict[str, Array]:
        """The rows with no finite number or no level, for each column that has such rows."""
        columns, starts = np.unique(self.gaps.columns, return_index=True)
        pieces = np.split(self.gaps.rows, starts[1:])
        found = {self.numeric[j]: rows for j, rows in zip(columns.tolist(), pieces, strict=False)}
        found |= {name: np.flatnonzero(c.codes < 0) for name, c in self.factors.items()}
        return {name: rows for name, rows in found.items() if len(rows)}

    def infinite_rows(self) -> dict[str, Array]:
        rows, columns = self.gaps.rows[self.gaps.infinite], self.gaps.columns[self.gaps.infinite]
        return {self.numeric[j]: rows[columns == j] for j in np.unique(columns).tolist()}

    def without(self, names: Collection[str]) -> "Columns":
        if not names:
            return self
        stay = [j for j, name in enumerate(self.numeric) if name not in names]
        numbers = self.numbers if len(stay) == len(self.numeric) else self.numbers[:, stay]
        factors = {name: c for name, c in self.factors.items() if name not in names}
        return Columns([self.numeric[j] for j in stay], numbers, factors)

    def in_rows(self, used: Array) -> "Columns":
        if used.all():
            return self
        factors = {name: Levels(c.codes[used], c.levels) for name, c in self.factors.items()}
        return Columns(self.numeric, self.numbers[used], factors)

    def matrix(self, order: Sequence[str], unseen: Mapping[str, Array] | None = None) -> Any:
        """The columns in ``order``. A factor's rows with no level get its entry of ``unseen``."""
        if not self.factors and list(order) == list(self.numeric):
            return self.numbers
        widths = [len(self.factors[name].levels) if name in self.factors else 1 for name in order]
        start = dict(zip(order, np.cumsum([0, *widths]).tolist(), strict=False))
        places = [start[name] for name in self.numeric]
        shape = self.numbers.shape[0], sum(widths)
        entries = [
            _dummies(factor, start[name], (unseen or {}).get(name))
            for name, factor in self.factors.items()
        ]
        if is_sparse(self.numbers):
            stored = self.numbers.tocoo()
            entries.append((stored.row, np.array(places)[stored.col], stored.data))
            rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
            return type(self.numbers)((values, (rows, columns)), shape=shape)
        dtype = np.result_type(self.numbers, float)
        check_size("The design with its dummies", shape, dtype.itemsize, "drop the largest factor")
        matrix = np.zeros(shape, dtype, order="F")
        matrix[:, places] = self.numbers
        for rows, columns, values in entries:
            matrix[rows, columns] = values
        return matrix


def _dummies(factor: Levels, start: int, unseen: Array | None) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the entries that are not zero."""
    rows, others = np.flatnonzero(factor.codes >= 0), np.flatnonzero(factor.codes < 0)
    columns, values = start + factor.codes[rows], np.ones(len(rows))
    if unseen is not None:
        rows = np.r_[rows, others.repeat(len(unseen))]
        columns = np.r_[columns, np.tile(start + np.arange(len(unseen)), len(others))]
        values = np.r_[values, np.tile(unseen, len(others))]
    return rows, columns, values


def side_by_side(parts: Sequence[Any]) -> Any:
    if any(map(is_sparse, parts)):
        from scipy import sparse

        return sparse.hstack([sparse.csc_array(part) for part in parts], format="csc")
    return np.concatenate([part.T for part in parts]).T
