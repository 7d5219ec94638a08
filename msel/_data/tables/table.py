"""One view of a pandas, polars or Arrow table, or of a file's."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msel._base.errors import MselError, argument, listing, suggest
from msel._base.text import count
from msel._data.cells import clean, parse_amount, parse_number
from msel._data.inputs import is_pandas
from msel._data.labels import Labels
from msel._data.missing import is_code
from msel._numerics.arrays import Array


def _in_row(row: int) -> str:
    return f"in row {row}"


@dataclass(frozen=True, eq=False)
class Table:
    """A pandas ``frame``, with the words for its rows.

    ``source`` is the name of the file, if it is from one. People type files, so there the
    spellings of one level are merged. ``decimal`` is the mark of the numbers that are text.
    """

    frame: Any
    place: Callable[[int], str] = _in_row
    source: str | None = None
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.frame.shape)

    @cached_property
    def names(self) -> list[str]:
        return list(map(str, self.frame.columns.tolist()))

    @cached_property
    def position(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    @cached_property
    def _dtypes(self) -> list[Any]:
        return list(self.frame.dtypes.tolist())

    @cached_property
    def _labels(self) -> Labels:
        return Labels(self.names, loose=bool(self.source))

    def find(self, name: str, option: str) -> str:
        """The table's own spelling of a name. In a file, the letter case may differ."""
        if (place := self._labels.find(name)) is None:
            purpose = f" for {argument(option)}" if self.source else ""
            raise MselError(
                f"{self.source or 'A'} has no column {name!r}{purpose}; {suggest(name, self.names)}"
            )
        return self.names[place]

    def missing_code(self, text: str) -> tuple[str | None, str]:
        """The column that one entry of ``na`` is for, or None for all; and its spelling."""
        name, _, spelling = text.rpartition("=")
        return (self.find(name, "na"), spelling) if name.strip("<>= ") else (None, text)

    def renamed(self, names: Iterable[object]) -> "Table":
        return replace(self, frame=self.frame.set_axis(names, axis=1))

    def with_names(self, wanted: Sequence[str]) -> "Table":
        """The table, with a fit's names for the columns that it spells in another way."""
        self.check_unique(wanted)
        if not (absent := [name for name in wanted if name not in self.position]):
            return self
        taken = set(wanted)
        free = Labels((name for name in self.names if name not in taken), bool(self.source))
        new_name = {free.labels[at]: name for name in absent if (at := free.find(name)) is not None}
        if lacking := sorted({*absent} - {*new_name.values()}, key=wanted.index):
            remedy = f" or rename them: {suggest(lacking[0], free.labels)}"
            raise MselError(
                f"{self.source or 'The table'} lacks the columns {listing(lacking)}, which the "
                f"fit uses; add{remedy if free.labels else ' them.'}"
            )
        return self.renamed([new_name.get(name, name) for name in self.names])

    def check_unique(self, names: Collection[str]) -> None:
        """Refuse if one of ``names`` belongs to several columns."""
        if len(self.position) == len(self.names):
            return
        wanted = set(names)
        twice = [n for n, number in Counter(self.names).items() if number > 1 and n in wanted]
        if twice:
            raise MselError(
                f"{self.source or 'The table'} has several columns named "
                f"{listing(map(repr, twice))}; give each its own name, or drop them."
            )

    def column(self, name: str) -> Any:
        return self.frame.iloc[:, self.position[name]]

    def part(self, names: Sequence[str], used: Array) -> "Table":
        """Some columns in the rows ``used``, detached from the file."""
        frame = self.frame.iloc[:, [self.position[name] for name in names]]
        return Table(frame if used.all() else frame[used], _in_row, self.source, self.decimal)

    def masked(self, codes: Sequence[tuple[str | None, str]]) -> "Table":
        """The table with each (column, spelling) made a missing value. None is every column."""
        if not codes:
            return self
        frame, known = self.frame.copy(deep=False), self._labels
        for name, spelling in codes:
            number = parse_number(spelling) if "," not in spelling else parse_number(spelling, ",")
            for place in range(len(self.names)) if name is None else {known.find(name)} - {None}:
                column = frame.iloc[:, place]
                if (hits := self._spelled(column, clean(spelling), number)).any():
                    plain = column.astype(float) if column.dtype.kind in "biu" else column
                    frame.isetitem(place, plain.mask(hits))
        return replace(self, frame=frame)

    def _spelled(self, column: Any, text: str, number: float | complex | None) -> Array:
        if column.dtype.kind in "biufc":
            return is_code(_dense(column), [] if number is None else [number.real])
        codes, values = column.astype(str).factorize()
        cells = [clean(value) for value in values]
        same = [cell == text for cell in cells]
        if number is not None:  # also with a unit, as in -999 kg
            amounts = (parse_amount(cell, self.decimal) for cell in cells)
            same = [s or bool(a and a.value == number) for s, a in zip(same, amounts, strict=True)]
        return np.asarray(np.array([*same, False])[codes])

    def label(self, name: str) -> Any:
        """The frame's own label of a column, which need not be text."""
        at = self.position[name]
        return self.frame.columns[at : at + 1].tolist()[0]

    def numeric(self, names: Sequence[str]) -> list[str]:
        """Those of the columns whose type is a number's."""
        dtypes, position = self._dtypes, self.position
        return [name for name in names if dtypes[position[name]].kind in "biufc"]

    def numbers(self, names: Sequence[str]) -> Any:
        """Numeric columns as a matrix, with NaN where missing. It is a view or sparse if it can."""
        places = [self.position[name] for name in names]
        dtypes = {self._dtypes[place] for place in places}
        if any(map(_is_sparse, dtypes)):
            return self._sparse(places)
        start = places[0] if places else 0
        adjacent = places == list(range(start, start + len(places)))
        part = self.frame.iloc[:, slice(start, start + len(places)) if adjacent else places]
        if all(isinstance(dtype, np.dtype) for dtype in dtypes):
            return np.asarray(part.to_numpy(np.result_type(*dtypes or [float])))
        return np.array([_dense(column) for _, column in part.items()]).T

    def _sparse(self, places: list[int]) -> Any:
        from pandas.arrays import SparseArray
        from scipy.sparse import csc_array

        columns = [
            column.array if _is_sparse(column.dtype) else SparseArray(_dense(column), fill_value=0)
            for _, column in self.frame.iloc[:, places].items()
        ]
        rows = [column.sp_index.indices for column in columns]
        data = np.concatenate([np.zeros(0), *(column.sp_values for column in columns)])
        parts = data, np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        return csc_array(parts, shape=(len(self), len(places)))

    def cell(self, name: str, row: int) -> str:
        """A cell and its place, for a message."""
        cell = self.column(name).iloc[row : row + 1]
        if cell.isna().iloc[0]:
            return f"{'an empty cell' if self.source else 'NaN or null'} {self.place(row)}"
        text = str(cell.iloc[0]).strip()[:40]
        return f"{repr(text) if text else 'an empty cell'} {self.place(row)}"

    def tally(self, name: str, rows: Array, noun: str = "missing or non-finite value") -> str:
        """How many these cells are, and the first of them, for a message."""
        first = ":" if len(rows) == 1 else ", first"
        return f"{count(len(rows), noun)}{first} {self.cell(name, int(rows[0]))}"


def _is_sparse(dtype: Any) -> bool:
    """Whether the entries that a column does not store are zeros. They may be missing instead."""
    return hasattr(dtype, "fill_value") and str(dtype.fill_value) in ("0", "0.0", "0j", "False")


def _dense(column: Any) -> Array:
    kind = complex if column.dtype.kind == "c" else float
    return np.asarray(column.to_numpy(kind, na_value=np.nan))


def as_table(value: Any) -> Table:
    """The `Table` of whatever `inputs.is_table` accepts."""
    if isinstance(value, Table):
        return value
    if is_pandas(value, "DataFrame"):
        return Table(value)
    import narwhals
    import pandas
    import pyarrow

    if isinstance(value, np.ndarray):
        return Table(pandas.DataFrame(value))
    if isinstance(value, pyarrow.RecordBatch):
        value = pyarrow.table(value)
    try:
        table = narwhals.from_native(value)
        table = table.collect() if isinstance(table, narwhals.LazyFrame) else table
        frame = table.to_pandas()
    except (TypeError, ValueError, pyarrow.ArrowException) as error:
        if hasattr(value, "__array__") and isinstance(error, TypeError):
            return Table(pandas.DataFrame(np.asarray(value), columns=list(value.columns)))
        raise MselError(
            f"Cannot read a {type(value).__name__} as a table ({error}); "
            "pass a pandas, polars or Arrow table."
        ) from error
    if table.implementation.is_polars():
        for name, dtype in table.schema.items():
            if dtype == narwhals.Categorical:  # polars lists the levels as it happened to meet them
                frame[name] = frame[name].cat.reorder_categories(sorted(frame[name].cat.categories))
    return Table(frame)
