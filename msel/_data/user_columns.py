"""The columns as the user gave them, before any was filled in, coded or left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from msel._base.errors import MselError, suggest
from msel._data.blocks import Layout
from msel._data.columns import DATE_UNITS, Columns, Levels, Numbers, dense
from msel._data.labels import Labels, as_label, distinct_names
from msel._data.matrix import Matrix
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
    """

    name: str
    kind: Literal["number", "factor", "date"]
    values: Array
    levels: tuple[str, ...] = ()
    unit: str = ""
    columns: tuple[int, ...] = ()
    block: int | None = None
    left_out: str | None = None

    @property
    def missing(self) -> Array:
        """A (rows,) mask of the missing values."""
        return np.asarray(~np.isfinite(self.values))

    @property
    def codes(self) -> Array:
        """Each value's place among the distinct ones, in ascending order; −1 where missing."""
        codes, known = np.full(len(self.values), -1), ~self.missing
        values = self.values[known]
        codes[known] = values if self.levels else np.unique(values, return_inverse=True)[1]
        return codes

    def to_json(self) -> dict[str, Any]:
        """All but the values."""
        return {key: value for key, value in vars(self).items() if key != "values"}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Input":
        tuples = {"levels": tuple(stored["levels"]), "columns": tuple(map(int, stored["columns"]))}
        return cls(**(stored | tuples), values=np.zeros(0))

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


@dataclass(frozen=True, eq=False)
class Unfilled:
    """What a design no longer shows of the user's columns ``names``, in the design's rows.

    The columns that were ``left_out`` are in the table ``spare``, and are read on demand.
    """

    names: list[str]
    columns: Columns
    left_out: Mapping[str, str] = field(default_factory=dict)
    spare: Table | None = None

    def in_rows(self, rows: Array) -> "Unfilled":
        used = np.isin(np.arange(self.columns.numbers.shape[0]), rows)
        spare = None if self.spare is None else self.spare.part(self.spare.names, used)
        return replace(self, columns=self.columns.in_rows(used), spare=spare)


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
        self.names = given.names if given else distinct_names(layout.names, matrix.shape[1])
        self.left_out = given.left_out if given else {}

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Input]:
        return map(self._read, range(len(self)))

    def __contains__(self, name: str) -> bool:
        return self._labels.find(name) is not None

    def __getitem__(self, key: int | str) -> Input:
        place = self._labels.find(key) if isinstance(key, str) else range(len(self))[key]
        if place is None:
            raise MselError(f"There is no column {key!r}; {suggest(str(key), self.names)}")
        return self._read(place)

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
            column: Numbers | Levels = Numbers(self._matrix.take(np.array([place]))[:, 0])
        elif given.spare is not None and name in given.left_out:
            from msel._data.tables.reading import read_somehow

            found = as_input(name, read_somehow(given.spare, name))
            return replace(found, left_out=given.left_out[name])
        elif name in given.columns.factors:
            column = given.columns.factors[name]
        else:
            numbers, places, units = self._numbers
            column = Numbers(dense(numbers[:, [places[name]]])[:, 0], units.get(name, ""))
        plain = given is None or self._coding is None
        columns = (place,) if plain else self._design_columns.get(name, ())
        block = int(self._blocks[columns[0]]) if columns else None
        return replace(as_input(name, column), columns=columns, block=block)

    @cached_property
    def _labels(self) -> Labels:
        return Labels(self.names, loose=True)

    @cached_property
    def _numbers(self) -> tuple[Any, dict[str, int], dict[str, str]]:
        assert self._given is not None
        numbers, names = self._given.columns.numbers, self._given.columns.numeric
        units = dict(self._coding.units) if self._coding else {}
        numbers = numbers.tocsc() if hasattr(numbers, "tocsc") else numbers
        return numbers, {name: j for j, name in enumerate(names)}, units

    @cached_property
    def _design_columns(self) -> dict[str, tuple[int, ...]]:
        return self._coding.design_columns() if self._coding else {}

    @cached_property
    def _blocks(self) -> Array:
        layout, blocks = self._layout, np.zeros(self._matrix.shape[1], np.intp)
        blocks[layout.order] = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
        return blocks
