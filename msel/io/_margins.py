"""Rows and columns around a table that hold no data: notes, totals, row labels."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msel._base.errors import MselError
from msel._data.cells import MAYBE_TOTAL, TOTALS, clean, is_number, parse_amount, parse_number
from msel._numerics.arrays import Array
from msel.io._grid import Grid, extent

MAX_FOOTNOTES = 20  # rows under a table that can be notes
MIN_ROWS_SUMMED = 4  # fewer may add up by chance, as 1, 2, 3 do
TOTAL_TOLERANCE = 0.005  # a total is often rounded, and so are the numbers that it adds up


def is_footnote(cells: list[str], width: int) -> bool:
    """Whether a row is a remark, as opposed to incomplete data or a line that was cut short."""
    text = cells[0].strip()
    if text.startswith("# ") and not any(map(is_number, [text[2:], *cells[1:]])):
        return True
    worded = bool(re.search(r"^[*#†]|[^\W\d]:|[^\W\d] .* ", text))
    return worded and (extent(cells) == 1 < width - 1 or len(cells) < width / 2 + 1 < width)


def rows_of(grid: Grid, cells: list[str]) -> Array:
    """The rows that hold just these cells, spaces aside."""
    rows = np.arange(len(grid))
    for i, cell in enumerate(cells):
        if not len(rows):
            break
        part = grid.table.column(i) if len(rows) == len(grid) else grid.table.column(i).take(rows)
        if part.type == pa.string():
            same = pc.equal(pc.utf8_trim_whitespace(part.fill_null("")), cell)
        elif not cell:
            same = part.is_null(nan_is_null=True)
        elif part.type == pa.float64() and isinstance(number := parse_number(cell), float):
            same = pc.equal(part, number).fill_null(False)
        else:
            return rows[:0]
        rows = rows[same.to_numpy()]
    return rows


def empty_rows(grid: Grid) -> Array:
    return rows_of(grid, [""] * len(grid.header.names))


def trim_remarks(grid: Grid, notes: list[str]) -> Grid:
    """The grid without repeated headers, and without the notes and empty rows under the table."""
    header, end = grid.header, len(grid)
    is_empty, first_note = np.isin(np.arange(end), empty_rows(grid)), None
    for _ in range(MAX_FOOTNOTES):
        while end and is_empty[end - 1]:
            end -= 1
        if end < 2 or not is_footnote(grid.row(end - 1), len(header.names)):
            break
        end = first_note = end - 1
    if first_note is not None:
        line = grid.lines[first_note]
        notes.append(f"The text under the table, from {header.unit} {line} on, was skipped.")
    if len(again := rows_of(grid, header.names)):
        notes.append(f"The header stands again {grid.place(again[0])}, and was skipped.")
    skipped = np.concatenate([again, np.arange(end, len(grid))])
    return grid.without(skipped) if len(skipped) else grid


def trim_total(name: str, grid: Grid, notes: list[str]) -> Grid:
    """The grid without a last row that sums or averages the others."""

    def key(cell: str) -> str:
        return cell.strip().casefold().rstrip(":")

    kinds = enumerate(grid.table.schema.types)
    labels = {i: key(str(grid.table[i][-1])) for i, k in kinds if not pa.types.is_primitive(k)}
    sure = [i for i, label in labels.items() if label in TOTALS]
    likely = [i for i, label in labels.items() if MAYBE_TOTAL.fullmatch(label)]
    likely += [0] * (labels.get(0) == "")  # the sums are often typed with no label
    if not (sure or likely) or len(grid) < (2 if sure else MIN_ROWS_SUMMED + 1):
        return grid
    at, last = (sure or likely)[0], grid.row(-1)
    if [*map(key, grid.texts(at))].count(label := labels[at]) > 1:  # a level of a factor
        return grid
    checks = []
    for i in [i for i, cell in enumerate(last) if cell and i != at]:
        checks.append(_sums_up(grid.texts(i), or_mean=bool(label)))
        if checks[-1] is False and not sure:
            return grid
    if checks.count(True) >= (1 if sure else 2) and False not in checks:
        notes.append(f"The summary row {grid.place(-1)} ({label or 'no label'}) was left out.")
        return trim_total(name, grid.without([-1]), notes)
    if not sure or (extent(last[:at]) and True not in checks):  # it may be a rare level
        return grid
    where = f"{grid.header.unit.title()} {grid.lines[-1]}"
    raise MselError(f"{where} of {name} is a summary row ({label}); remove it.")


def _sums_up(cells: list[str], or_mean: bool) -> bool | None:
    """Whether the last cell is the sum or mean of the others. None if it is no number."""
    verdict = None
    for mark in ".,":
        if verdict or not (last := parse_amount(clean(cells[-1]), mark)):
            continue
        amounts = (parse_amount(clean(cell), mark) for cell in cells[:-1])
        if numbers := [amount.value for amount in amounts if amount]:
            summaries = [sum(numbers), sum(numbers) / len(numbers)] if or_mean else [sum(numbers)]
            verdict = bool(np.isclose(summaries, last.value, TOTAL_TOLERANCE).any())
    return verdict


def named_columns(name: str, grid: Grid, notes: list[str]) -> list[int]:
    """The columns that have a name. Others must be empty, or the row labels at the left."""
    header = grid.header
    named = [i for i, title in enumerate(header.names) if title]
    if not named:
        raise MselError(f"{name} has no header; add a first row that names its columns.")
    labelled = False
    for i in [i for i, title in enumerate(header.names) if not title]:
        row, cell = next(((k, c) for k, c in enumerate(grid.texts(i)) if c.strip()), (0, ""))
        labelled |= bool(cell)
        if cell and i > named[0]:
            raise MselError(
                f"{header.unit.title()} {grid.lines[row]} of {name} has {cell[:40]!r} in cell "
                f"{i + 1}, which has no name in the header; name or empty it."
            )
    if labelled:
        first = "row" if header.unit == "column" else "column"
        notes.append(f"The first {first} was taken as row labels, and left out.")
    return named
