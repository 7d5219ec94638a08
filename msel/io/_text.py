"""A text table: its encoding, its separator, and its cells."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from msel._base.errors import MselError, argument
from msel._base.text import count
from msel._data.limits import check_memory, check_table_bytes, check_table_columns
from msel._data.tables.table import Table
from msel.io import _grid
from msel.io._grid import CellGrid, Header, Record, Request, extent, sample_of
from msel.io._sheet import to_table

SEPARATORS = "\t;|,"  # in order of preference: commas also turn up inside numbers
TEXT_BYTES, CELL_BYTES = 4, 32  # of memory, for each byte of a file and for each cell
BLOCK_BYTES = 2**22  # of text that one thread splits at a time
COLUMN_BYTES = 2**11  # a block has at least these for each column, as each costs an array
_NUMBER = re.compile(r" *([-+]?[\d.]+([eE][-+]?\d+)?)? *")
_CODE = re.compile(rb'0\d(?<=[\s,|"]0\d)')  # the start of a cell such as 01234
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(request: Request) -> Table:
    data = _as_utf8(request)
    separator, sample = _find_separator(request.source.name, data)
    header, grid = _grid.find_header(request, sample, "line"), None
    if not request.transpose:
        floats = set()
        if request.decimal != "," and separator != ";":  # after ";", a point may mark thousands
            floats = _numeric_columns(data, header, sample) - header.columns(request.verbatim)
        grid = split_regular(data, separator, header, floats)
    if grid is None:
        rows = checked_records(request, data, separator, header)
        grid = CellGrid.of(*_grid.upright(request, header, rows))
    del data
    return to_table(request, grid, request.decimal, separator)


def _as_utf8(request: Request) -> bytes:
    name, option = request.source.name, argument("encoding")
    with request.source.open() as file:
        check_table_bytes(name, file.seek(0, os.SEEK_END))
        file.seek(0)
        data = file.read()
    encoding = request.encoding or _marked_encoding(data[:400])
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError as error:
            raise MselError(f"There is no encoding {encoding!r}; try utf-8 or cp1252.") from error
        except UnicodeError as error:
            if encoding:
                fault = f"{name} is not {encoding} text, or is cut short"
                raise MselError(f"{fault}; name its {option}.") from error
            note = f"Not UTF-8, so read as Windows-1252; if names look wrong, set {option}."
            request.notes.append(note)
            # Byte by byte, so that a file edited on two systems spells each word in one way.
            text = data.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)
        data = text.lstrip("\ufeff").encode()
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise MselError(f"{name} holds binary data, not a table; save it as CSV.")
    return data.replace(b"\0", b"").rstrip(b"\x1a")


def _marked_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # one starts as UTF-16's does
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # UTF-16 without a mark: a NUL beside each digit
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _records(name: str, data: bytes, separator: str, trial: bool = False) -> Iterator[Record]:
    """The rows that hold anything, if only separators.

    A quote that never ends is an error, unless this is a ``trial`` of the separator.
    """

    def checked(line: str) -> str:
        """Count a line's cells before they become strings. A run of spaces counts once."""
        single = re.sub("  +", " ", line) if separator == " " else line
        check_table_columns(name, single.count(separator) + 1)
        return line

    # The csv module has one limit for the process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(data) + 2))
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # The data has no NUL, so a cell that reaches this last line has an unclosed quote.
    lines = chain(map(checked, lines) if trial else lines, ["\0"])
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    for cells in reader:
        if cells and cells[-1].endswith("\0"):
            if trial or (cells == ["\0"] and reader.line_num == line):
                return
            raise MselError(f"Line {line} opens a quote that is never closed; close or remove it.")
        if separator == " " and cells[:1] == ["#"]:  # the mark of a comment is no cell
            cells = [" ".join(cells[:2]), *cells[2:]]
        if cells and not cells[0].startswith("```"):
            yield line, cells
        line = reader.line_num + 1


def _find_separator(name: str, data: bytes) -> tuple[str, list[Record]]:
    """The separator that splits the first rows most evenly, and those rows."""
    declared = re.match(rb'"?sep=([ -~\t])"?[,;]*[\r\n]', data, re.IGNORECASE)
    choices = declared[1].decode() if declared else SEPARATORS
    trials = ((choice, sample_of(_records(name, data, choice, trial=True))) for choice in choices)
    separator, sample = max(trials, key=lambda trial: _regularity(trial[1]))
    if _regularity(sample) < 0.5:
        spaced = sample_of(_records(name, data, " ", trial=True))
        separator, sample = (" ", spaced) if _regularity(spaced) > 0.5 else (separator, sample)
    if not sample:
        sample_of(_records(name, data, separator))  # raises what emptied the sample
        raise MselError(f"{name} holds no table; save or copy it again.")
    lengths = [len(cell) + 1 for _, cells in sample for cell in cells]
    needed = len(data) * (TEXT_BYTES + CELL_BYTES * len(lengths) / sum(lengths))
    check_memory(name, int(needed), "save it with numpy.savez")
    return separator, sample


def _regularity(sample: list[Record]) -> float:
    """The share of rows, comments aside, that split into the commonest number of cells."""
    rows = [record for record in sample if not record[1][0].startswith("# ")] or sample
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    return max(widths.values()) / len(rows) if widths else 0


def checked_records(
    request: Request, data: bytes, separator: str, header: Header
) -> Iterator[Record]:
    """The rows under the header. One may end early only if it lacks just verbatim columns."""
    name, names, optional = request.source.name, header.names, header.columns(request.verbatim)
    least = max((i + 1 for i, n in enumerate(names) if n and i not in optional), default=1)
    comments, remarks = [], list[Record]()
    for line, cells in _records(name, data, separator):
        if line <= header.last:
            continue
        fits = len(cells) >= least and extent(cells) <= len(names)
        if fits and not remarks:
            yield line, cells
        elif not fits and cells[0].startswith("# "):
            comments.append(line)
        elif extent(cells):  # after a row that does not fit, only more remarks may follow
            remarks.append((line, cells))
            line, cells = remarks[0]
            if fits or len(remarks) > _grid.MAX_FOOTNOTES or not _grid.is_footnote(cells, least):
                above = f"the header on line {header.line}" if header.line else "the first line"
                raise MselError(
                    f"Line {line} of {name} has {count(len(cells), 'cell')}, but {above} has "
                    f"{extent(names)}; remove any note there, and quote each cell that holds "
                    f"{separator!r}."
                )
    if comments:
        note = f"Lines that start with # were skipped, the first on line {comments[0]}."
        request.notes.append(note)
    if remarks:
        request.notes.append(_grid.FOOTNOTES_SKIPPED.format("line", remarks[0][0]))


def _numeric_columns(data: bytes, header: Header, sample: list[Record]) -> set[int]:
    """The columns that look like plain numbers under a decimal point, and cannot be codes."""
    rows = [cells for line, cells in sample if line > header.last]
    if not rows or any("," in "".join(cells) for cells in rows):
        return set()
    ends = enumerate(zip(header.names, rows[0], rows[-1], strict=False))
    cells = {i: first or last for i, (name, first, last) in ends if name and (first or last)}
    numeric = {i for i, cell in cells.items() if _NUMBER.fullmatch(cell)}
    whole = {i for i in numeric if "." not in cells[i]}
    # To search the file for codes pays only if it spares many columns the slower way.
    return numeric if 2 * len(whole) > len(numeric) and not _CODE.search(data) else numeric - whole


def split_regular(
    data: bytes, separator: str, header: Header, floats: Collection[int] = ()
) -> CellGrid | None:
    """What `checked_records` gives, many times faster. None unless each line is one full row.

    The columns ``floats`` are converted as they are split, where that changes no result.
    """
    spaced = separator == " " and any(mark in data for mark in (b"  ", b"\n ", b"\t"))
    quoted = b'"' in data
    if spaced or (quoted and b' "' in data and separator != " "):
        return None
    line_ends = islice(re.finditer(rb"\r\n?|\n|\Z", data), header.last)
    start, end = max((found.end() for found in line_ends), default=0), len(data)
    while end > start and data[end - 1] in b"\r\n":
        end -= 1
    types = {str(i): pa.float64() if i in floats else pa.string() for i in range(len(header.names))}
    block_size = min(max(BLOCK_BYTES, COLUMN_BYTES * len(types)), 2**30)
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data)[start:end],
            pyarrow.csv.ReadOptions(column_names=[*types], block_size=block_size),
            # With empty lines kept, the rows count the lines.
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], check_utf8=False),
        )
    except pa.ArrowInvalid:
        table = None
    if floats and (table is None or not _rightly_converted(table, floats)):
        return split_regular(data, separator, header)
    if table is None or (len(types) == 1 and b"```" in data):
        return None
    if quoted and (data.count(b"\n", start, end) + 1 != len(table) or data.count(b'"', start) % 2):
        return None  # a cell of several lines, or an unclosed quote
    has_empty = table[0].null_count if 0 in floats else pc.any(pc.equal(table[0], "")).as_py()
    if has_empty and any(data.find(pair, 0, end) >= 0 for pair in (b"\n\n", b"\n\r", b"\r\r")):
        return None  # Arrow has made an empty line a row of empty cells
    return CellGrid(header, table, np.arange(len(table)) + header.last + 1)


def _rightly_converted(table: Any, floats: Collection[int]) -> bool:
    """Whether the numbers are finite, and no comma elsewhere casts doubt on the decimal mark."""
    texts = (table.column(i) for i in range(table.num_columns) if i not in floats)
    if any(pc.any(pc.match_substring(column, ",")).as_py() for column in texts):
        return False
    for batch in table.select(sorted(floats)).to_batches():
        absent = (~np.isfinite(batch.to_tensor(null_to_nan=True, row_major=False))).sum()
        if absent and absent != sum(column.null_count for column in batch.columns):
            return False
    return True
