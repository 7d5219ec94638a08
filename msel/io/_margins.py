"""Rows and columns around a table that hold no data: notes, totals, row labels."""

from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from msel._base.errors import MselError
from msel._data.cells import parse_number
from msel._numerics.arrays import Array
from msel.io._grid import FOOTNOTES, Grid, is_footnote
from msel.io._header import Header

ROW_LABELS = "The unnamed first column was taken as row labels, and left out."
TOTALS = frozenset(("total", "totals", "grand total", "sum", "mean", "average"))
TOTAL_TOLERANCE = 0.005  # a total is often rounded, and so are the numbers that it adds up


def rows_of(grid: Grid, cells: list[str]) -> Array:
    """The rows that hold just these cells, spaces aside."""
    rows = np.arange(len(grid.lines))
    for column, cell in zip(grid.columns, cells, strict=True):
        if not len(rows):
            break
        part = column if len(rows) == len(column) else column.take(rows)
        rows = rows[pc.equal(pc.utf8_trim_whitespace(part), cell).to_numpy()]
    return rows


def trim_rows(grid: Grid, header: Header, unit: str, empty_rows: bool, notes: list[str]) -> Grid:
    """The grid without repeated headers, notes under the table, and empty rows."""
    width, end = len(grid.columns), len(grid.lines)
    empty = rows_of(grid, [""] * width)
    is_empty, first_note = np.isin(np.arange(end), empty), None
    for _ in range(FOOTNOTES):
        while end and is_empty[end - 1]:
            end -= 1
        if end < 2 or not is_footnote(grid.row(end - 1), width):
            break
        end = first_note = end - 1
    if first_note is not None:
        line = grid.lines[first_note]
        notes.append(f"The text under the table, from {unit} {line} on, was skipped.")
    if len(again := rows_of(grid, header.names)):
        notes.append(f"The header stands again on {unit} {grid.lines[again[0]]}, and was skipped.")
    inner = empty[:0] if empty_rows else empty
    skipped = np.concatenate([inner, again, np.arange(end, len(grid.lines))])
    return grid.without(skipped) if len(skipped) else grid


def trim_total(name: str, grid: Grid, unit: str, notes: list[str]) -> Grid:
    """The grid without a last row that sums or averages the others."""
    label, line = grid.columns[0][-1].as_py().strip().casefold(), grid.lines[-1]
    if label.rstrip(":") not in TOTALS or len(grid.lines) < 2:
        return grid
    alike = pc.equal(pc.utf8_lower(pc.utf8_trim_whitespace(grid.columns[0])), label)
    if pc.sum(alike).as_py() > 1:  # a level of a factor
        return grid
    checks = [_sums_up(column.to_pylist()) for column in grid.columns[1:]]
    if False in checks or True not in checks:
        raise MselError(f"{unit.title()} {line} of {name} is a summary row ({label}); remove it.")
    notes.append(f"The summary row on {unit} {line} ({label}) was left out.")
    return trim_total(name, grid.without(np.array([-1])), unit, notes)


def _sums_up(cells: list[str]) -> bool | None:
    """Whether the last cell is the sum or mean of the others. None if it is no number."""
    verdict = None
    for mark in ".,":
        *above, last = (parse_number(cell.strip(), mark) for cell in cells)
        if last is not None and (numbers := [n for n in above if n is not None]):
            summaries = [sum(numbers), sum(numbers) / len(numbers)]
            verdict = verdict or bool(np.isclose(summaries, last, TOTAL_TOLERANCE).any())
    return verdict


def named_columns(
    name: str, grid: Grid, header: Header, place: Callable[[int], str], notes: list[str]
) -> list[int]:
    """The columns that have a name. Others must be empty, or the row labels at the left."""
    named = [i for i, title in enumerate(header.names) if title]
    if not named:
        raise MselError(f"{name} has no header; add a first row that names its columns.")
    labelled = False
    for i, column in enumerate(grid.columns):
        if header.names[i]:
            continue
        row = pc.index(pc.not_equal(pc.utf8_trim_whitespace(column), ""), True).as_py()
        labelled |= row >= 0
        if row >= 0 and i > named[0]:
            raise MselError(
                f"{place(row).split(' ', 1)[1].title()} of {name} has "
                f"{column[row].as_py()[:40]!r} in cell {i + 1}, whose column has no name in the "
                "header; name or empty it."
            )
    if labelled:
        notes.append(ROW_LABELS)
    return named
