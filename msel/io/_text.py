"""From a text file's bytes to records: its encoding and its separator."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeAlias

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.limits import check_memory, check_table_bytes, check_table_columns
from msel.io._source import Source

Record: TypeAlias = tuple[int, list[str]]  # a line number, and the cells that start there
SEPARATORS = "\t;|,"  # in order of preference: commas also turn up inside numbers
SAMPLE_RECORDS, SAMPLE_CELLS = 200, 100_000
HEAD_BYTES = 2**25  # the header is looked for in these
TEXT_BYTES, CELL_BYTES = 4, 32  # of memory, for each byte of a file and for each cell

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
    """The rows that hold anything, if only separators."""
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if separator == " " and cells[:1] == ["#"]:  # the mark of a comment is no cell
                cells = [" ".join(cells[:2]), *cells[2:]]
            if cells and not cells[0].startswith("```"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise MselError(
            f"Line {line} cannot be split into cells ({error}); look for an unclosed quote."
        ) from error


def sample_of(rows: Iterable[Record]) -> list[Record]:
    """The first rows that have a filled cell: enough of them to find the table by."""
    sample, cells = [], 0
    try:
        for record in islice((r for r in rows if any(map(str.strip, r[1]))), SAMPLE_RECORDS):
            sample.append(record)
            cells += len(record[1])
            if cells > SAMPLE_CELLS and len(sample) > 4:
                break
    except MselError:
        pass  # with the wrong separator, a long line is one oversized cell
    return sample


def find_separator(name: str, data: bytes) -> tuple[str, list[Record]]:
    """The separator that splits the first rows most evenly, and those rows."""
    declared = re.match(rb'"?sep=([ -~\t])"?[,;]*[\r\n]', data, re.IGNORECASE)
    choices = declared[1].decode() if declared else SEPARATORS
    check_table_columns(name, _widest_line(data, choices))
    samples = {separator: sample_of(records(data, separator)) for separator in choices}
    separator = max(samples, key=lambda choice: _regularity(samples[choice]))
    if _regularity(samples[separator]) < 0.5:
        check_table_columns(name, _widest_line(data, " "))
        if _regularity(spaced := sample_of(records(data, " "))) > 0.5:
            return " ", spaced
    if not samples[separator]:
        for _ in records(data, separator):
            pass  # raises what emptied the sample
        raise MselError(f"{name} holds no table; save or copy it again.")
    return separator, samples[separator]


def check_room(name: str, size: int, sample: list[Record]) -> None:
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
