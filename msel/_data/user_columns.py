"""The columns as the user gave them, before any was filled in, coded or left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from msel._base.errors import MselError, suggest
from msel._data.blocks import Layout
from msel._data.columns import DATE_UNITS, Levels, Numbers
from msel._data.labels import Labels, as_label, distinct_names
from msel._data.matrix import Matrix
from msel._data.missing import Predict, Unfilled, predictor
from msel._data.tables.coding import Coding
from msel._data.tables.table import Table
from msel._numerics.arrays import Array, working_dtype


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
    values: Array
    levels: tuple[str, ...] = ()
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

    def holding(self, values: Array) -> "Input":
        """The same column in other rows."""
        return replace(self, values=values, imputed=None)

    def completed(self, mean: float, predict: Predict) -> "Input":
        """The column with its missing numbers predicted, or else ``mean``, in `filled`."""
        if self.kind == "factor" or not len(rows := np.flatnonzero(self.missing)):
            return self
        imputed = predict[self.name](rows) if self.name in predict else np.full(len(rows), mean)
        return replace(self, imputed=imputed)

    def to_json(self) -> dict[str, Any]:
        """All but the values."""
        return {key: value for key, value in vars(self).items() if key not in ("values", "imputed")}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Input":
        tuples = {"levels": tuple(stored["levels"]), "columns": tuple(map(int, stored["columns"]))}
        fields: dict[str, Any] = stored | tuples
        return cls(**fields, values=np.zeros(0))

    def __repr__(self) -> str:
        return f"<Input {self.name!r}: {self.kind}{', left out' * bool(self.left_out)}>"


def as_input(name: str, column: Numbers | Levels) -> Input:
    if isinstance(column, Numbers):
        values = column.values.astype(working_dtype(column.values))
        kind: Any = "date" if column.unit in DATE_UNITS else "number"
        return Input(name=name, kind=kind, values=values, unit=column.unit)
    levels = tuple(as_label(level) for level in column.levels if level is not None)
    values = np.where((column.codes >= 0) & (column.codes < len(levels)), column.codes, np.nan)
    return Input(name=name, kind="factor", values=values, levels=levels)


def from_table(table: Table, wanted: Sequence[Input], policy: str) -> tuple[list[Input], list[str]]:
    """The columns ``wanted`` in the new rows of a table, and notes."""
    from msel._data.tables.new_rows import read_new

    levels = {each.name: each.levels for each in wanted if each.kind == "factor"}
    units = {each.name: each.unit for each in wanted}
    columns, notes = read_new(table, [*units], levels, units, policy)
    return [each.holding(as_input(each.name, columns[each.name]).values) for each in wanted], notes


def from_design(matrix: Matrix, wanted: Input) -> Input:
    """One of the user's columns, in new rows that are coded already."""
    if not wanted.columns:
        raise MselError(f"The fit needs the column {wanted.name!r}; give the new rows as a table.")
    part = matrix.take(np.array(wanted.columns))
    if wanted.kind != "factor":
        return wanted.holding(part[:, 0])
    chosen = part[:, : len(wanted.levels)] == 1
    return wanted.holding(np.where(chosen.any(axis=1), chosen.argmax(axis=1), np.nan))


class Inputs:
    """The user's columns, each read as an `Input` when it is asked for by name or position.

    Responses, weights and offsets are not among them. Columns that were left out are.

    Attributes
    ----------
    names : list of str
    left_out : mapping
        For each column that is not in the design, the reason.
    """

    def __init__(
        self, matrix: Matrix, layout: Layout, coding: Coding | None, given: Unfilled | None
    ) -> None:
        self._matrix, self._layout, self._coding, self._given = matrix, layout, coding, given
        self.names = list(given.names) if given else distinct_names(layout.names, matrix.shape[1])
        self.left_out = given.left_out if given else {}

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Input]:
        return map(self._read, range(len(self)))

    def __contains__(self, name: str) -> bool:
        return self._labels.find(name) is not None

    def __getitem__(self, key: int | str) -> Input:
        return self._read(self._place(key) if isinstance(key, str) else range(len(self))[key])

    def behind(self, columns: Array) -> list[str]:
        """The names of the user's columns that these columns of the design are made from."""
        columns = np.sort(columns[columns < self._matrix.shape[1]])
        if self._coding is None or self._given is None:
            return [self.names[j] for j in columns.tolist()]
        return [*self._coding.restricted(columns)[0].columns]

    def _place(self, name: str) -> int:
        if (place := self._labels.find(name)) is None:
            raise MselError(f"There is no column {name!r}; {suggest(name, self.names)}")
        return place

    @cached_property
    def incomplete(self) -> tuple[str, ...]:
        """The names of the columns in the design that had missing values. This reads none."""
        if self._given is None:
            return ()
        columns = self._given.columns
        levelled = [name for name, factor in columns.factors.items() if None in factor.levels]
        return (*columns.missing_rows(), *levelled)

    def _read(self, place: int) -> Input:
        name, given = self.names[place], self._given
        if given is None:
            found = as_input(name, Numbers(self._matrix.take(np.array([place]))[:, 0]))
        elif given.spare is not None and name in given.left_out:
            from msel._data.tables.reading import read_somehow

            found = as_input(name, read_somehow(given.spare, name))
        else:
            found = as_input(name, given.columns[name])
        plain = given is None or self._coding is None
        columns = (place,) if plain else self._design_columns.get(name, ())
        block = int(self._layout.owners[columns[0]]) if columns else None
        found = replace(found, columns=columns, block=block, left_out=self.left_out.get(name))
        if not (missing := found.missing).any() or missing.all():
            return found
        return found.completed(found.values[~missing].mean(), self._predict)

    @cached_property
    def _predict(self) -> Predict:
        given = self._given
        return predictor(given.regressions, given.columns.values_of) if given else {}

    @cached_property
    def _labels(self) -> Labels:
        return Labels(self.names, loose=True)

    @cached_property
    def _design_columns(self) -> dict[str, tuple[int, ...]]:
        return self._coding.design_columns() if self._coding else {}
