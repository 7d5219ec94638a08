"""The columns of a table or an array once they are read, and the matrix that they make.

Every level of a factor gets a dummy. Blocks are charged by rank, so under an intercept a factor
of k levels costs k − 1 parameters, without one it spans all k means, and no result depends on
which level would have been the reference.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from msel._data.inputs import is_sparse
from msel._data.limits import check_size
from msel._numerics.arrays import Array

MISSING_LEVEL = "(missing)"
# The units of columns that count in days. New rows' dates are read in the fit's way.
DATE, DAY_FIRST, DURATION = (
    "days since 1970",
    "days since 1970 (read as day/month/year)",
    "days of 24 hours",
)
DATE_UNITS = (DATE, DAY_FIRST)


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of numbers with NaN where one is missing, and the unit that stood beside them."""

    values: Array
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Levels:
    """A factor whose row i holds ``levels[codes[i]]``. A missing value has the code −1."""

    codes: Array
    levels: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Columns:
    """``numbers`` is one matrix, dense or sparse, of the columns ``numeric``."""

    numeric: Sequence[str]
    numbers: Any
    factors: Mapping[str, Levels] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def join(
        cls, numeric: Sequence[str], numbers: Any, others: Mapping[str, Numbers | Levels]
    ) -> "Columns":
        read = {name: c.values for name, c in others.items() if isinstance(c, Numbers)}
        if read:
            numbers = side_by_side([numbers, np.array([*read.values()]).T])
        factors = {name: c for name, c in others.items() if isinstance(c, Levels)}
        units = {name: c.unit for name, c in others.items() if isinstance(c, Numbers) and c.unit}
        return cls([*numeric, *read], numbers, factors, units)

    def __getitem__(self, name: str) -> Numbers | Levels:
        if name in self.factors:
            return self.factors[name]
        numbers, place = self._by_name
        return Numbers(dense(numbers[:, [place[name]]])[:, 0], self.units.get(name, ""))

    def values_of(self, name: str) -> Array:
        """A column's numbers, or a factor's codes."""
        return column.codes if isinstance(column := self[name], Levels) else column.values

    @cached_property
    def _by_name(self) -> tuple[Any, dict[str, int]]:
        numbers = self.numbers.tocsc() if is_sparse(self.numbers) else self.numbers
        return numbers, {name: j for j, name in enumerate(self.numeric)}

    @cached_property
    def nonfinite(self) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the numbers that are not finite, column by column."""
        if is_sparse(self.numbers):
            entries = self.numbers.tocsc().tocoo()
            bad = ~np.isfinite(entries.data)
            return entries.row[bad], entries.col[bad], entries.data[bad]
        with np.errstate(over="ignore", invalid="ignore"):
            suspects = np.flatnonzero(~np.isfinite(self.numbers.sum(axis=0)))
        at, rows = np.nonzero(~np.isfinite(self.numbers[:, suspects].T))
        return rows, suspects[at], self.numbers[rows, suspects[at]]

    def missing_rows(self) -> dict[str, Array]:
        """The rows with no finite number or no level, for each column that has such rows."""
        found = self._by_column(*self.nonfinite[:2])
        found |= {name: np.flatnonzero(c.codes < 0) for name, c in self.factors.items()}
        return {name: rows for name, rows in found.items() if len(rows)}

    def infinite_rows(self) -> dict[str, Array]:
        rows, columns, values = self.nonfinite
        return self._by_column(rows[np.isinf(values)], columns[np.isinf(values)])

    def _by_column(self, rows: Array, columns: Array) -> dict[str, Array]:
        places, starts = np.unique(columns, return_index=True)
        names = [self.numeric[j] for j in places.tolist()]
        return dict(zip(names, np.split(rows, starts[1:]), strict=False))

    def without(self, names: Collection[str]) -> "Columns":
        if not names:
            return self
        stay = [j for j, name in enumerate(self.numeric) if name not in names]
        numbers = self.numbers if len(stay) == len(self.numeric) else self.numbers[:, stay]
        factors = {name: c for name, c in self.factors.items() if name not in names}
        return Columns([self.numeric[j] for j in stay], numbers, factors, self.units)

    def in_rows(self, used: Array) -> "Columns":
        if used.all():
            return self
        factors = {name: Levels(c.codes[used], c.levels) for name, c in self.factors.items()}
        return replace(self, numbers=self.numbers[used], factors=factors)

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


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)
