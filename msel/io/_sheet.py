"""A table in any format, as a frame of numbers and text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel.io._source import Source, explained


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's data, without its title, units, row labels, totals and footnotes.

    Attributes
    ----------
    source : str
        The file's name, for messages.
    frame : pandas.DataFrame
        Under the header's names, which may repeat. A column is floats with NaN for empty cells, or
        text as it was written, or of the type that a Parquet file gives it.
    place : callable
        Where a row of the frame is in the file, as in "on line 12".
    decimal : "." or ","
    notes : list of str
        What was assumed or left out.
    """

    source: str
    frame: Any
    place: Callable[[int], str]
    decimal: str
    notes: list[str]


def read_sheet(
    source: Source,
    *,
    expected: Sequence[str] = (),
    verbatim: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    empty_rows: bool = False,
) -> Sheet:
    """Read a table. ``expected`` names help to find its header; ``verbatim`` columns stay text.

    With ``empty_rows``, a row inside the table counts even if all of its cells are empty.
    """
    # These bring pandas and Arrow, which reading an archive does without.
    from msel.io import _grid, _header, _margins, _text

    if decimal not in (None, ".", ","):
        raise MselError(f"The decimal mark cannot be {decimal!r}; use '.' or ','.")
    for option, value, kind in (("sheet", sheet, "workbook"), ("encoding", encoding, "text")):
        if value is not None and source.kind != kind:
            raise MselError(
                f"{argument(option)} is for {kind} files, and {source.name} is not one; "
                "leave it out."
            )
    name, notes = source.name, list[str]()
    with explained(name):
        if source.kind == "text":
            unaided = not (verbatim or encoding or decimal == ",")
            if unaided and (plain := _plain_sheet(source, expected)):
                return plain
            unit, data = "line", _text.read_text(source, encoding, notes)
            separator, sample = _text.find_separator(name, data)
            _text.check_room(name, len(data), sample)
            header = _header.find_header(name, unit, sample, expected, notes)
            as_text = _header.find_columns(header.names, verbatim)
            grid = _grid.split_text(name, data, separator, header, as_text, notes)
            del data
        elif source.kind == "workbook":
            from msel.io._workbook import read_workbook

            unit, separator, rows = "row", "", read_workbook(source, sheet, expected, notes)
            header = _header.find_header(name, unit, _text.sample_of(rows), expected, notes)
            as_text = _header.find_columns(header.names, verbatim)
            grid = _grid.from_records((r for r in rows if r[0] > header.last), len(header.names))
        else:
            from msel.io._parquet import read_typed

            frame = read_typed(source, {*expected, *verbatim}, notes)
            if not len(frame):
                raise MselError(f"{name} has no rows; add the data.")
            return Sheet(name, frame, lambda row: f"in row {row + 1}", decimal or ".", notes)

        grid = _margins.trim_rows(grid, header, unit, empty_rows, notes)
        if not len(grid.lines):
            raise MselError(
                f"{name} has a header on {unit} {header.line} but no rows; add the data."
            )
        grid = _margins.trim_total(name, grid, unit, notes)
        lines, where = grid.lines, "on line" if unit == "line" else "in row"

        def place(row: int) -> str:
            return f"{where} {lines[row]}"

        named = _margins.named_columns(name, grid, header, place, notes)
        parsed = [i for i in named if i not in as_text]
        frame, decimal = _frame(grid.columns, named, parsed, decimal, separator, place)
        frame.columns = [header.names[i] for i in named]
        return Sheet(name, frame, place, decimal, notes)


def _plain_sheet(source: Source, expected: Sequence[str]) -> Sheet | None:
    import pandas as pd

    from msel.io._plain import read_plain

    notes: list[str] = []
    if (found := read_plain(source, expected, notes)) is None:
        return None
    header, values = found
    frame = pd.DataFrame(values, columns=[*filter(None, header.names)], copy=False)
    return Sheet(source.name, frame, lambda row: f"on line {header.last + 1 + row}", ".", notes)


def _frame(
    columns: list[Any],
    named: list[int],
    parsed: list[int],
    decimal: str | None,
    separator: str,
    place: Callable[[int], str],
) -> tuple[Any, str]:
    """The ``named`` columns, with those of ``parsed`` as numbers where they are; and the mark."""
    import pandas as pd
    import pyarrow as pa

    from msel.io._numbers import find_decimal, read_numbers

    cells = [columns[i] for i in parsed]
    values, found = read_numbers(cells, decimal or ".")
    if decimal is None:
        is_plain = np.isin(np.arange(len(cells)), found).tolist()
        if (decimal := find_decimal(cells, is_plain, separator, place)) == ",":
            values, found = read_numbers(cells, decimal)
    numeric = [parsed[i] for i in found]
    frame = pd.DataFrame(values.T, columns=numeric, copy=False)
    if worded := sorted({*named} - {*numeric}):
        text = pa.table([columns[i] for i in worded], [*map(str, worded)]).to_pandas()
        frame = pd.concat([frame, text.set_axis(worded, axis=1)], axis=1)[named]
    return frame, decimal
