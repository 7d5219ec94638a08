"""A text table: its encoding, its separator, and its cells."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._base.text import count
from msel._data.limits import check_memory, check_table_bytes, check_table_columns
from msel.io._grid import SAMPLE_RECORDS, Grid, Header, Record, extent, sample_of
from msel.io._margins import MAX_FOOTNOTES, is_footnote
from msel.io._source import Source

SEPARATORS = "\t;|,"  # in order of preference: commas also turn up inside numbers
HEAD_BYTES = 2**21  # the columns are counted in these, and to the end of the line
TEXT_BYTES, CELL_BYTES = 4, 32  # of memory, for each byte of a file and for each cell
BLOCK_BYTES = 2**22  # of text that one thread splits at a time
COLUMN_BYTES = 2**11  # a block has at least these for each column, as each costs an array
_NUMBER = re.compile(r" *([-+]?[\d.]+([eE][-+]?\d+)?)? *")
_CODE = re.compile(rb'0\d(?<=[\s,|"]0\d)')  # the start of a cell such as 01234

BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",  # starts as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(source: Source, encoding: str | None, notes: list[str]) -> bytes:
    """The file in UTF-8."""
    with source.open() as file:
        check_table_bytes(source.name, file.seek(0, os.SEEK_END))
        file.seek(0)
        data = file.read()
    encoding = encoding or _marked_encoding(data[:400])
    if encoding or not data.isascii():
        data = _decode(source.name, data, encoding, notes).lstrip("\ufeff").encode()
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise MselError(f"{source.name} holds binary data, not a table; save it as CSV.")
    return data.replace(b"\0", b"").rstrip(b"\x1a")


def _decode(name: str, data: bytes, encoding: str | None, notes: list[str]) -> str:
    option = argument("encoding")
    try:
        return data.decode(encoding or "utf-8")
    except LookupError as error:
        raise MselError(f"There is no encoding {encoding!r}; try utf-8 or cp1252.") from error
    except UnicodeError as error:
        if encoding:
            raise MselError(
                f"{name} is not {encoding} text, or is cut short; name its {option}."
            ) from error
    notes.append(f"Not UTF-8, so read as Windows-1252; if names look wrong, set {option}.")
    # Byte by byte, so that a file edited on two systems spells each word in one way.
    return data.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in BOMS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # UTF-16 without a mark: a NUL beside each digit
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def records(data: bytes, separator: str) -> Iterator[Record]:
    """The rows that hold anything, if only separators. A quote that never ends is an error."""
    # The csv module has one limit for the process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(data) + 2))
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # The data has no NUL, so a cell that reaches this last line has an unclosed quote.
    reader = csv.reader(chain(lines, ["\0"]), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if cells and cells[-1].endswith("\0"):
            if cells == ["\0"] and reader.line_num == line:
                return
            raise MselError(f"Line {line} opens a quote that is never closed; close or remove it.")
        if separator == " " and cells[:1] == ["#"]:  # the mark of a comment is no cell
            cells = [" ".join(cells[:2]), *cells[2:]]
        if cells and not cells[0].startswith("```"):
            yield line, cells
        line = reader.line_num + 1


def _sample(data: bytes, separator: str) -> list[Record]:
    def before_any_error() -> Iterator[Record]:
        with suppress(MselError):  # under the wrong separator, quotes need not pair
            yield from records(data, separator)

    return sample_of(before_any_error())


def find_separator(name: str, data: bytes) -> tuple[str, list[Record]]:
    """The separator that splits the first rows most evenly, and those rows."""
    declared = re.match(rb'"?sep=([ -~\t])"?[,;]*[\r\n]', data, re.IGNORECASE)
    choices = declared[1].decode() if declared else SEPARATORS
    check_table_columns(name, _widest_line(data, choices))
    samples = {separator: _sample(data, separator) for separator in choices}
    separator = max(samples, key=lambda choice: _regularity(samples[choice]))
    if _regularity(samples[separator]) < 0.5:
        check_table_columns(name, _widest_line(data, " "))
        if _regularity(spaced := _sample(data, " ")) > 0.5:
            separator, samples[" "] = " ", spaced
    if not samples[separator]:
        sample_of(records(data, separator))  # raises what emptied the sample
        raise MselError(f"{name} holds no table; save or copy it again.")
    _check_room(name, len(data), samples[separator])
    return separator, samples[separator]


def _check_room(name: str, size: int, sample: list[Record]) -> None:
    """Refuse a file of ``size`` bytes, with rows like the sample's, if memory cannot hold it."""
    cells = sum(len(row) for _, row in sample)
    cell_length = 1 + sum(sum(map(len, row)) for _, row in sample) / cells
    needed = size * (TEXT_BYTES + CELL_BYTES / cell_length)
    check_memory(name, int(needed), "save it with numpy.savez")


def _widest_line(data: bytes, separators: str) -> int:
    """The most cells in one of the first lines, counted without splitting them into strings."""
    head = io.TextIOWrapper(io.BytesIO(data), encoding="latin-1")
    widest = read = 0
    for line in islice(head, SAMPLE_RECORDS):
        read += len(line)
        if separators == " ":  # a run of spaces counts once
            line = re.sub("  +", " ", line.strip())
        widest = max(widest, *map(line.count, separators))
        if read > HEAD_BYTES:
            break
    return widest + 1


def _regularity(sample: list[Record]) -> float:
    """The share of rows, comments aside, that split into the commonest number of cells."""
    rows = [cells for _, cells in sample if not cells[0].startswith("# ")] or [
        cells for _, cells in sample
    ]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    return max(widths.values()) / len(rows) if widths else 0


def checked_records(
    name: str, data: bytes, separator: str, header: Header, optional: set[int], notes: list[str]
) -> Iterator[Record]:
    """The rows under the header. One may end early only if it lacks just ``optional`` columns."""
    names = header.names
    least = max((i + 1 for i, n in enumerate(names) if n and i not in optional), default=1)

    def uneven(line: int, cells: list[str]) -> MselError:
        above = f"the header on line {header.line}" if header.line else "the first line"
        return MselError(
            f"Line {line} of {name} has {count(len(cells), 'cell')}, but {above} has "
            f"{extent(names)}; remove any note there, and quote each cell that holds {separator!r}."
        )

    remarks: list[Record] = []
    comments = []
    for line, cells in records(data, separator):
        if line <= header.last or (len(cells) < least and not extent(cells)):
            continue
        if len(cells) < least or extent(cells) > len(names):
            if cells[0].startswith("# "):
                comments.append(line)
            elif len(remarks) < MAX_FOOTNOTES and (remarks or is_footnote(cells, least)):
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


def numeric_columns(data: bytes, header: Header, sample: list[Record]) -> set[int]:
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
) -> Grid | None:
    """What `checked_records` gives, many times faster. None unless each line is one full row.

    The columns ``floats`` are converted as they are split, where that changes no result.
    """
    spaced = separator == " " and any(mark in data for mark in (b"  ", b"\n ", b"\t"))
    quoted = b'"' in data
    if spaced or (quoted and b' "' in data and separator != " "):
        return None
    start, end = _offset(data, header.last), len(data)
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
    return Grid(header, table, np.arange(len(table)) + header.last + 1)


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


def _offset(data: bytes, lines: int) -> int:
    """Where the text goes on after so many lines."""
    ends = [found.end() for found in islice(re.finditer(rb"\r\n?|\n|\Z", data), lines)]
    return ends[-1] if ends else 0
