"""The columns of a table or an array once they are read, and the matrix that they make.

Every level of a factor gets a dummy. Blocks are charged by rank, so under an intercept a factor
of k levels costs k − 1 parameters, without one it spans all k means, and no result depends on
which level would have been the reference.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from msel._data.inputs import is_sparse
from msel._data.limits import check_size
from msel._numerics.arrays import Array, working_dtype

MISSING_LEVEL = "(missing)"
# The units of columns that count in days. New rows' dates are read in the fit's way.
DATE, DAY_FIRST = "days since 1970", "days since 1970 (read as day/month/year)"
DURATION = "days of 24 hours"
DAY_UNITS = (DATE, DAY_FIRST, DURATION)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Input:
    """One of the user's columns.

    Attributes
    ----------
    name : str
        An array's columns are named by their positions, unless they have distinct names.
    kind : "number", "factor" or "date"
    values : (rows,) array
        Numbers; a date's days since 1970; a factor's places in ``levels``. NaN where the value
        is missing, and in new rows also where the fit never saw the level.
    levels : tuple of str
    unit : str
        What stood beside the numbers, such as ``"kg"``.
    columns : tuple of int
        The columns of the design that hold it. Empty if it was left out, or if a formula uses it
        only inside of other terms.
    block : int or None
        The block of those columns, in the user's numbering.
    left_out : str or None
        Why it is not in the design, in words that follow its name.
    imputed : array or None
        What ``missing="fill"`` puts in place of each missing number.
    """

    name: str
    kind: Literal["number", "factor", "date"]
    values: Array = field(default_factory=lambda: np.zeros(0))
    levels: tuple[Any, ...] = ()  # a table's own values, until a plugin gets them as text
    unit: str = ""
    columns: tuple[int, ...] = ()
    block: int | None = None
    left_out: str | None = None
    imputed: Array | None = None

    @property
    def missing(self) -> Array:
        """A (rows,) mask of the missing values."""
        return np.asarray(~np.isfinite(self.values))

    @property
    def filled(self) -> Array:
        """``values``, with the missing numbers filled in."""
        if self.imputed is None or not (missing := self.missing).any():
            return self.values
        filled = self.values.copy()
        filled[missing] = self.imputed
        return filled

    @property
    def codes(self) -> Array:
        """Each value's place among the distinct ones, in ascending order; −1 where missing."""
        codes, known = np.full(len(self.values), -1), ~self.missing
        values = self.values[known]
        codes[known] = values if self.levels else np.unique(values, return_inverse=True)[1]
        return codes

    def __repr__(self) -> str:
        return f"<Input {self.name!r}: {self.kind}{', left out' * bool(self.left_out)}>"


def number_column(name: str, values: Array, unit: str = "") -> Input:
    kind: Any = "date" if unit in (DATE, DAY_FIRST) else "number"
    return Input(name=name, kind=kind, values=values.astype(working_dtype(values)), unit=unit)


def factor_column(name: str, codes: Array, levels: Sequence[Any]) -> Input:
    """Row i holds ``levels[codes[i]]``, or nothing if its code is negative."""
    values = np.where(codes >= 0, codes, np.nan)
    return Input(name=name, kind="factor", values=values, levels=tuple(levels))


@dataclass(frozen=True, eq=False)
class Columns:
    """``numbers`` is one matrix, dense or sparse, of the columns ``numeric``."""

    numeric: Sequence[str]
    numbers: Any
    factors: Mapping[str, Input] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def join(cls, numeric: Sequence[str], numbers: Any, others: Sequence[Input]) -> "Columns":
        if read := [each for each in others if each.kind != "factor"]:
            numbers = side_by_side([numbers, np.array([each.values for each in read]).T])
        factors = {each.name: each for each in others if each.kind == "factor"}
        units = {each.name: each.unit for each in read if each.unit}
        return cls([*numeric, *(each.name for each in read)], numbers, factors, units)

    def column(self, name: str) -> Input:
        if name in self.factors:
            return self.factors[name]
        numbers, place = self._by_name
        return number_column(name, dense(numbers[:, [place[name]]])[:, 0], self.units.get(name, ""))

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
        found |= {name: np.flatnonzero(each.missing) for name, each in self.factors.items()}
        return {name: rows for name, rows in found.items() if len(rows)}

    def refused_rows(self, policy: str) -> dict[str, Array]:
        """Those of the `missing_rows` that are an error. Infinity is never filled in."""
        if policy != "fill":
            return self.missing_rows() if policy == "refuse" else {}
        rows, columns, values = self.nonfinite
        return self._by_column(rows[np.isinf(values)], columns[np.isinf(values)])

    def _by_column(self, rows: Array, columns: Array) -> dict[str, Array]:
        places, starts = np.unique(columns, return_index=True)
        names = [self.numeric[j] for j in places.tolist()]
        return dict(zip(names, np.split(rows, starts[1:]), strict=False))

    def filled(self, values: Array) -> "Columns":
        """A copy in double precision, with ``values`` in place of the `nonfinite` numbers."""
        dtype = np.result_type(working_dtype(self.numbers), values)
        if is_sparse(self.numbers):
            numbers = self.numbers.tocsc().astype(dtype, copy=True)
            numbers.data[~np.isfinite(numbers.data)] = values
        else:
            numbers = self.numbers.astype(dtype)
            numbers[self.nonfinite[:2]] = values
        return replace(self, numbers=numbers)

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
        factors = {name: replace(c, values=c.values[used]) for name, c in self.factors.items()}
        return replace(self, numbers=self.numbers[used], factors=factors)

    def matrix(
        self, order: Sequence[str] | None = None, unseen: Mapping[str, Array] | None = None
    ) -> Any:
        """The columns in ``order``. A factor's rows with no level get its entry of ``unseen``."""
        order = [*self.numeric, *self.factors] if order is None else list(order)
        if not self.factors and order == list(self.numeric):
            return self.numbers
        widths = [len(self.factors[name].levels) if name in self.factors else 1 for name in order]
        start = dict(zip(order, np.cumsum([0, *widths]).tolist(), strict=False))
        places, shape = [start[name] for name in self.numeric], (self.numbers.shape[0], sum(widths))
        entries: list[tuple[Array, Array, Any]] = []  # rows, columns and values, which broadcast
        for name, factor in self.factors.items():
            rows, dummies = np.flatnonzero(~factor.missing), np.arange(len(factor.levels))
            entries.append((rows, start[name] + factor.values[rows].astype(np.intp), 1.0))
            if unseen:
                entries.append((np.argwhere(factor.missing), start[name] + dummies, unseen[name]))
        if is_sparse(self.numbers):
            stored = self.numbers.tocoo()
            entries.append((stored.row, np.array(places)[stored.col], stored.data))
            parts = zip(*(np.broadcast_arrays(*each) for each in entries), strict=True)
            rows, columns, values = (np.concatenate(part, axis=None) for part in parts)
            return type(self.numbers)((values, (rows, columns)), shape=shape)
        dtype = np.result_type(self.numbers, float)
        check_size("The design with its dummies", shape, dtype.itemsize, "drop the largest factor")
        matrix = np.zeros(shape, dtype, order="F")
        matrix[:, places] = self.numbers
        for rows, columns, values in entries:
            matrix[rows, columns] = values
        return matrix


def side_by_side(parts: Sequence[Any]) -> Any:
    if any(map(is_sparse, parts)):
        from scipy import sparse

        return sparse.hstack([sparse.csc_array(part) for part in parts], format="csc")
    return np.concatenate([part.T for part in parts]).T


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def column_sums(matrix: Any) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(matrix.sum(axis=0, dtype=working_dtype(matrix))).ravel()
