"""The quickest way: a large file of plain numbers, converted as it is read."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.csv

from msel._data.limits import check_table_bytes
from msel._numerics.arrays import Array
from msel.io._grid import block_bytes
from msel.io._header import Header, find_header
from msel.io._margins import ROW_LABELS
from msel.io._source import Source
from msel.io._text import check_room, find_separator

HEAD_BYTES = 2**21  # a shorter file is read whole, and a longer one judged by so much of it
SPARE = 1.1  # room for more rows than the pieces so far suggest
LEAST_ROWS = 3  # of the head, to show a header and what is under it


def read_plain(
    source: Source, expected: Sequence[str], notes: list[str]
) -> tuple[Header, Array] | None:
    """The header, and the (rows, named columns) numbers. None if the file holds anything else."""
    with source.open() as file:
        check_table_bytes(source.name, size := file.seek(0, os.SEEK_END))
        if size <= HEAD_BYTES:
            return None
        file.seek(0)
        head = file.read(HEAD_BYTES)
        head = head[: head.rfind(b"\n") + 1].removeprefix(b"\xef\xbb\xbf")
        if not head.isascii() or b"\0" in head or head.count(b"\n") < LEAST_ROWS:
            return None
        separator, sample = find_separator(source.name, head)
        if separator == ";" or len(sample) < LEAST_ROWS:  # after ";", a point may mark thousands
            return None
        check_room(source.name, size, sample)
        found: list[str] = []
        header = find_header(source.name, "line", sample, expected, found)
        labelled = not header.names[0]
        if not all(header.names[1:]) or header.last > header.line:
            return None
        if not all(map(_is_float, sample[-1][1][labelled:])) or (labelled and not sample[-1][1][0]):
            return None
        file.seek(0)
        start = sum(len(file.readline()) for _ in range(header.last))
    if head.count(b"\r") > head.count(b"\r\n"):
        return None
    values = _convert(source, separator, header, range(start, size, block_bytes(len(header.names))))
    if values is None:
        return None
    notes += found + [ROW_LABELS] * labelled
    return header, values


def _is_float(cell: str) -> bool:
    try:
        float(cell or 0)
    except ValueError:
        return False
    return True


def _convert(source: Source, separator: str, header: Header, span: range) -> Array | None:
    """The numbers in a ``span`` of bytes. Each piece is read and converted while it is in cache."""
    keys = [str(i) for i in range(len(header.names))]
    named = [key for key, name in zip(keys, header.names, strict=True) if name]
    reading = pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**30)
    parsing = pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False)
    types = dict.fromkeys(named, pa.float64())
    typing = pyarrow.csv.ConvertOptions(column_types=types, include_columns=named, null_values=[""])

    def piece(start: int) -> Array:
        """The lines that begin in one step of the span."""
        with source.open() as file:
            if start:
                file.seek(start - 1)
                file.readline()
            text = file.read(max(0, start + span.step - file.tell()))
            text += b"" if text[-1:] in b"\n" else file.readline()
        if start == span[-1]:
            text = text.rstrip(b"\r\n")
        if not text:
            return np.empty((0, len(named)))
        (batch,) = pyarrow.csv.read_csv(pa.py_buffer(text), reading, parsing, typing).to_batches()
        part = np.asarray(batch.to_tensor(null_to_nan=True).to_numpy())
        if not (finite := np.isfinite(part)).all():
            gaps = sum(column.null_count for column in batch.columns)
            if not finite.any(axis=1).all() or part.size - finite.sum() != gaps:
                raise ValueError("an empty row, or a written nan or inf")
        return part

    values, rows = np.empty((0, len(named))), 0
    try:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            for done, part in enumerate(pool.map(piece, span), 1):
                if (end := rows + len(part)) > len(values):
                    room = np.empty((int(end * len(span) / done * SPARE), len(named)))
                    room[:rows], values = values[:rows], room
                values[rows:end], rows = part, end
    except ValueError:  # Arrow's errors are such too
        return None
    return values[:rows]
