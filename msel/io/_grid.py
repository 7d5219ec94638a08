"""The cells below a header, as columns of text."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from msel._base.errors import MselError
from msel._data.cells import is_number
from msel._numerics.arrays import Array
from msel.io._header import Header, extent
from msel.io._text import Record, records

BLOCK_BYTES = 2**22  # of text that one thread splits at a time
COLUMN_BYTES = 2**11  # a block has at least these for each column, as each costs an array
BATCH_CELLS = 2**20  # held as Python strings at a time
EMPTY_LINES = (b"\n\n", b"\n\r", b"\r\r")
FOOTNOTES = 20  # the most rows under a table that can be notes


@dataclass(frozen=True)
class Grid:
    """``columns`` of Arrow text, one for each cell of the header, and the rows' ``lines``."""

    columns: list[Any]
    lines: Array

    def row(self, index: int) -> list[str]:
        return [column[index].as_py() for column in self.columns]

    def without(self, rows: Array) -> "Grid":
        keep = np.ones(len(self.lines), bool)
        keep[rows] = False
        mask = pa.array(keep)
        return Grid([column.filter(mask) for column in self.columns], self.lines[keep])


def block_bytes(width: int) -> int:
    return min(max(BLOCK_BYTES, COLUMN_BYTES * width), 2**30)


def is_footnote(cells: list[str], width: int) -> bool:
    """Whether a row is a remark, as opposed to data with gaps or a line that was cut short."""
    text = cells[0].strip()
    if text.startswith("# ") and not any(map(is_number, [text[2:], *cells[1:]])):
        return True
    worded = bool(re.search(r"^[*#†]|[^\W\d]:|[^\W\d] .* ", text))
    return worded and (extent(cells) == 1 < width - 1 or len(cells) < width / 2 + 1 < width)


def split_regular(data: bytes, separator: str, header: Header) -> Grid | None:
    """The quick way, for a file with one full row on each line. None for any other file."""
    spaced = separator == " " and any(mark in data for mark in (b"  ", b"\n ", b"\t"))
    if spaced or (b'"' in data and b' "' in data and separator != " "):
        return None
    start = _offset(data, header.last)
    end = len(data)
    while end > start and data[end - 1] in b"\r\n":
        end -= 1
    names = [str(i) for i in range(len(header.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data)[start:end],
            pyarrow.csv.ReadOptions(column_names=names, block_size=block_bytes(len(names))),
            # With empty lines kept, the rows count the lines.
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if data.find(b'"', start) >= 0 and data.count(b"\n", start, end) + 1 != table.num_rows:
        return None  # a cell of several lines, or an unclosed quote
    has_gaps = pc.min(pc.binary_length(table[0])).as_py() == 0
    if has_gaps and any(data.find(pair, 0, end) >= 0 for pair in EMPTY_LINES):
        return None  # Arrow has made it a row of empty cells
    if len(names) == 1 and data.find(b"```") >= 0:
        return None
    return Grid(table.columns, np.arange(table.num_rows) + header.last + 1)


def _offset(data: bytes, lines: int) -> int:
    """Where the text goes on after so many lines."""
    ends = [found.end() for found in islice(re.finditer(rb"\r\n?|\n|\Z", data), lines)]
    return ends[-1] if ends else 0


def split_text(
    name: str, data: bytes, separator: str, header: Header, optional: set[int], notes: list[str]
) -> Grid:
    """Any text table. A row may end early only where the ``optional`` columns are all it lacks."""
    if grid := split_regular(data, separator, header):
        return grid
    names = header.names
    least = max((i + 1 for i, n in enumerate(names) if n and i not in optional), default=1)

    def checked() -> Iterator[Record]:
        remarks: list[Record] = []
        comments = []
        for line, cells in records(data, separator):
            if line <= header.last or (len(cells) < least and not extent(cells)):
                continue
            if len(cells) < least or extent(cells) > len(names):
                if cells[0].startswith("# "):
                    comments.append(line)
                elif len(remarks) < FOOTNOTES and (remarks or is_footnote(cells, least)):
                    remarks.append((line, cells))
                else:
                    raise uneven(*(remarks or [(line, cells)])[0])
            elif remarks and extent(cells):
                raise uneven(*remarks[0])
            elif not remarks:
                yield line, cells
        if comments:
            notes.append(f"Lines that start with # were skipped, the first on line {comments[0]}.")
        if remarks:
            notes.append(f"The text under the table, from line {remarks[0][0]} on, was skipped.")

    def uneven(line: int, cells: list[str]) -> MselError:
        above = f"the header on line {header.line}" if header.line else "the first line"
        return MselError(
            f"Line {line} of {name} has {len(cells)} cell{'s' * (len(cells) > 1)}, but {above} has "
            f"{extent(names)}; remove any note there, and quote each cell that holds {separator!r}."
        )

    return from_records(checked(), len(names))


def from_records(rows: Iterable[Record], width: int) -> Grid:
    """Rows of Python strings, each cut or padded to ``width``."""
    lines: list[int] = []
    pieces, rows = [], iter(rows)
    while batch := list(islice(rows, max(BATCH_CELLS // width, 200))):
        lines += [line for line, _ in batch]
        even = [c if len(c) == width else (c + [""] * width)[:width] for _, c in batch]
        pieces.append([pa.array(column, pa.string()) for column in zip(*even, strict=True)])
    columns = [pa.chunked_array([p[i] for p in pieces], pa.string()) for i in range(width)]
    return Grid(columns, np.array(lines, int))
