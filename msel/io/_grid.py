"""The cells below a header, whatever the file's format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from msel._numerics.arrays import Array

Record: TypeAlias = tuple[int, list[str]]  # a line number, and the cells that start there
BATCH_CELLS = 2**20  # held as Python strings at a time
SAMPLE_RECORDS, SAMPLE_CHARACTERS = 200, 500_000


@dataclass(frozen=True)
class Header:
    """The ``names`` of the columns, empty for an unnamed one, and the lines that hold no data.

    ``line`` is the header's own, and the data starts after ``last``. Both are 0 without a header.
    ``unit`` is what they count in the file: a line, a row or, if it is transposed, a column.
    """

    names: list[str]
    line: int
    last: int
    unit: str

    def place(self, line: int) -> str:
        return f"{'on' if self.unit == 'line' else 'in'} {self.unit} {line}"


@dataclass(frozen=True)
class Grid:
    """An Arrow ``table`` with a column for each name of the header, and its rows' ``lines``.

    A column is text as it was written, or has a type and nulls for its empty cells.
    """

    header: Header
    table: Any
    lines: Array

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return self.header.place(self.lines[row])

    def row(self, index: int) -> list[str]:
        return [as_text(column[index].as_py()) for column in self.table.columns]

    def texts(self, column: int) -> list[str]:
        return [*map(as_text, self.table.column(column).to_pylist())]

    def without(self, rows: Sequence[int] | Array) -> "Grid":
        keep = np.ones(len(self), bool)
        keep[rows] = False
        return replace(self, table=self.table.filter(pa.array(keep)), lines=self.lines[keep])


class Number(str):
    """A cell that the file stores as a number, so that it has no decimal mark of its own."""


class Percent(Number):
    """A stored number, such as 0.24, that a workbook shows as a percentage."""


def as_text(value: object) -> str:
    """A cell as a CSV file would hold it, with all the digits of a number."""
    if isinstance(value, float):
        return Number(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def sample_of(rows: Iterable[Record]) -> list[Record]:
    """The first rows that have a filled cell: enough of them to find the table by."""
    sample, size = [], 0
    for record in islice((r for r in rows if extent(r[1])), SAMPLE_RECORDS):
        sample.append(record)
        size += len(",".join(record[1]))
        if size > SAMPLE_CHARACTERS and len(sample) > 4:
            break
    return sample


def from_records(header: Header, rows: Iterable[Record]) -> Grid:
    """Rows of Python strings, each cut or padded to the header's width."""
    lines: list[int] = []
    pieces, rows, width = [], iter(rows), len(header.names)
    while batch := list(islice(rows, max(BATCH_CELLS // width, 200))):
        lines += [line for line, _ in batch]
        even = [c if len(c) == width else (c + [""] * width)[:width] for _, c in batch]
        pieces.append([pa.array(column, pa.string()) for column in zip(*even, strict=True)])
    columns = [pa.chunked_array([p[i] for p in pieces], pa.string()) for i in range(width)]
    return Grid(header, pa.table(columns, [*map(str, range(width))]), np.array(lines, int))
