"""Finding a table among the cells of a file: its header, and the rows that hold its data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msel._base.errors import MselError, argument
from msel._data.cells import MAYBE_TOTAL, MISSING, TOTALS, clean, parse_amount, parse_number
from msel._data.labels import Labels
from msel._numerics.arrays import Array
from msel.io._source import Source

Record: TypeAlias = tuple[int, list[str]]  # a line number, and the cells that start there
BATCH_CELLS = 2**20  # held as Python strings at a time
SAMPLE_RECORDS, SAMPLE_CHARACTERS = 200, 500_000
UNIT_EVIDENCE = 20  # rows that show whether a column holds numbers
MAX_FOOTNOTES = 20  # rows under a table that can be notes
MIN_ROWS_SUMMED = 4  # fewer may add up by chance, as 1, 2, 3 do
TOTAL_TOLERANCE = 0.005  # a total is often rounded, and so are the numbers that it adds up
FOOTNOTES_SKIPPED = "The text under the table, from {} {} on, was skipped."
UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__")  # as pandas writes it
_UNIT_SYMBOL = re.compile(r"[(\[].*|.*/.*|[%$€£]|kg|mm|cm|°C", re.DOTALL)


@dataclass(frozen=True)
class Request:
    """What is asked of a table's reader. ``sheet`` to ``transpose`` are as in `load`."""

    source: Source
    expected: Sequence[str] = ()  # columns that the table should have, which show its header
    verbatim: Sequence[str] = ()  # columns that stay text
    fractions: Sequence[str] = ()  # columns in which a workbook's 24% is 0.24, and not 24
    empty_rows: bool = False  # whether a row inside the table counts even if it is empty
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    transpose: bool = False
    notes: list[str] = field(default_factory=list)  # what the reader assumed or left out

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise MselError(f"The decimal mark cannot be {self.decimal!r}; use '.' or ','.")

    def is_header(self, cells: Iterable[str]) -> bool:
        """Whether the cells have all the expected names."""
        return _folded(self.expected) <= _folded(cells)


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

    def columns(self, wanted: Sequence[str]) -> set[int]:
        """Where the wanted names stand, also if several columns have one."""
        known = Labels(self.names if wanted else (), loose=True)
        found = {self.names[place] for place in map(known.find, wanted) if place is not None}
        return {i for i, name in enumerate(self.names) if name in found}


@dataclass(frozen=True)
class CellGrid:
    """An Arrow ``table`` with a column for each name of the header, and its rows' ``lines``.

    A column is text as it was written, or has a type and nulls for its empty cells.
    """

    header: Header
    table: Any
    lines: Array

    @classmethod
    def of(cls, header: Header, rows: Iterable[Record]) -> "CellGrid":
        """From rows of Python strings, each cut or padded to the header's width."""
        lines: list[int] = []
        pieces, rows, width = [], iter(rows), len(header.names)
        while batch := list(islice(rows, max(BATCH_CELLS // width, 200))):
            lines += [line for line, _ in batch]
            even = [c if len(c) == width else (c + [""] * width)[:width] for _, c in batch]
            pieces.append([pa.array(column, pa.string()) for column in zip(*even, strict=True)])
        columns = [pa.chunked_array([p[i] for p in pieces], pa.string()) for i in range(width)]
        return cls(header, pa.table(columns, [*map(str, range(width))]), np.array(lines, int))

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return self.header.place(self.lines[row])

    def row(self, index: int) -> list[str]:
        return [as_text(column[index].as_py()) for column in self.table.columns]

    def texts(self, column: int) -> list[str]:
        return [*map(as_text, self.table.column(column).to_pylist())]

    def rows_of(self, cells: list[str]) -> Array:
        """The rows that hold just these cells, spaces aside."""
        rows = np.arange(len(self))
        for i, cell in enumerate(cells):
            if not len(rows):
                break
            part = self.table[i] if len(rows) == len(self) else self.table[i].take(rows)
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

    def without(self, rows: Sequence[int] | Array) -> "CellGrid":
        if not len(rows):
            return self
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


def _folded(names: Iterable[str]) -> set[str]:
    return {clean(name).casefold() for name in names}


def _is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(parse_number(cell.strip(), mark) is not None for mark in ".,")


def _is_amount(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit, under either decimal mark."""
    return any(parse_amount(clean(cell), mark) for mark in ".,")


def sample_of(rows: Iterable[Record]) -> list[Record]:
    """The first rows that have a filled cell: enough of them to find the table by."""
    sample, size = [], 0
    for record in islice((r for r in rows if extent(r[1])), SAMPLE_RECORDS):
        sample.append(record)
        size += len(",".join(record[1]))
        if size > SAMPLE_CHARACTERS and len(sample) > 4:
            break
    return sample


def find_header(request: Request, sample: list[Record], unit: str) -> Header:
    """The first full row that has the expected names; before a table is turned, its first row."""
    rows, notes = _full_rows(sample), request.notes
    if request.transpose and unit != "column":
        line, cells = rows[0]
        if line > sample[0][0]:
            notes.append(f"The table starts at {unit} {line}; the text above was skipped.")
        return Header(cells, line, line, unit)
    at = next((i for i, (_, cells) in enumerate(rows) if request.is_header(cells)), None)
    is_named = bool(request.expected) and at is not None
    line, cells = rows[at or 0]
    # Of a header in two rows, a name that is merged over both stands in each.
    second = dict(rows).get(line + 1, cells)
    if is_named and second != cells and request.is_header(second):
        line, cells = line + 1, second
    names = ["" if UNNAMED.fullmatch(name) else name for name in map(clean, cells)]
    if not is_named and _is_data(names):
        return Header(_made_up_names(request, extent(names)), line - 1, line - 1, unit)
    header = Header(names, line, line, unit)
    if line > sample[0][0]:
        notes.append(f"The header is {header.place(line)}; the text before it was skipped.")
    below = [record for record in sample if record[0] > line][: UNIT_EVIDENCE + 1]
    if len(below) > 1 and (word := _unit_in(below[0][1], [cells for _, cells in below[1:]])):
        notes.append(f"The {unit} after the header ({word!r}, ...) was taken as units, not data.")
        return replace(header, last=below[0][0])
    return header


def _full_rows(sample: list[Record]) -> list[Record]:
    """The rows that could name every column."""
    # The commonest width, and the greatest of equally common ones.
    widths = Counter(extent(cells) for _, cells in sample)
    width = max(widths, key=lambda width: (widths[width], width))
    full = []
    for (line, cells), (_, below) in zip(sample, [*sample[1:], (0, [])], strict=True):
        if cells[0].startswith("# "):
            cells = [cells[0][2:], *cells[1:]]
            # numpy.savetxt writes its header as given, whatever stands between the numbers.
            if len(cells) == 1 and len(words := re.split(r"[,;\s]+", cells[0].strip())) == width:
                cells = words
        if 1 < extent(cells) == width - 1 == extent(below) - 1 and any(map(_is_number, below)):
            if len(cells) < len(below):
                cells = ["", *cells]  # R leaves the row names' column out of the header
        elif extent(cells) < width:
            continue
        full.append((line, cells))
    return full or sample[:1]


def _is_data(names: list[str]) -> bool:
    named = [name for name in names if name]
    if named == [str(i) for i in range(len(named))]:  # as pandas names columns
        return False
    values = [name for name in named if name.casefold() not in MISSING]
    return bool(values) and all(map(_is_number, values))


def _made_up_names(request: Request, width: int) -> list[str]:
    names = [f"x{i}" for i in range(width)]
    said = f"{request.source.name} has no header, so its columns are named x0 to {names[-1]}"
    if not request.is_header(names):
        raise MselError(
            f"{said}; use those names, as in {argument('response', names[-1])}, "
            "or add a first row that names the columns."
        )
    request.notes.append(f"{said}.")
    return names


def _unit_in(row: list[str], below: list[list[str]]) -> str | None:
    """One of the row's units, if it has words and no number above every column of numbers."""
    if any(map(_is_number, row)):
        return None

    def filled(cell: str) -> bool:
        return cell.strip().casefold() not in MISSING

    units = []
    for i, cell in enumerate(row):
        column = [cells[i] for cells in below if i < len(cells) and filled(cells[i])]
        if filled(cell) and column and all(map(_is_amount, column)):
            units.append(cell.strip())
    words = [unit for unit in units if not _is_amount(unit)]
    # One word among plain amounts is a typing error, and one among text may be a rare level.
    sure = len(words) > 1 or sum(map(filled, row)) == 1 or any(map(_UNIT_SYMBOL.fullmatch, words))
    return words[0][:40] if words and 2 * len(words) >= len(units) and sure else None


def upright(
    request: Request, header: Header, rows: Iterable[Record]
) -> tuple[Header, Iterable[Record]]:
    """The header and its rows, turned if the table is transposed. A top row of IDs labels them."""
    if not request.transpose:
        return header, rows
    corner, *labels = map(clean, header.names[: max(1, extent(header.names))])
    are_ids = len({*labels}) == len(labels) and not any(map(_is_amount, labels))
    first = header.names
    if are_ids and corner.casefold() not in _folded(request.expected):
        first = ["", *first[1:]]
    filled, remark = [record for record in rows if extent(record[1])], None
    while filled and is_footnote(filled[-1][1], len(first)):
        remark = filled.pop()[0]
    if remark:
        request.notes.append(FOOTNOTES_SKIPPED.format("row", remark))
    columns = zip_longest(first, *(cells for _, cells in filled), fillvalue="")
    turned = list(enumerate(map(list, columns), 1))
    header = find_header(request, sample_of(turned) or turned, "column")
    return header, turned[header.last :]


def refuse_transposed(request: Request, grid: CellGrid) -> None:
    """Refuse a table in which the expected names are those of rows."""
    corner, *others = grid.header.names
    if request.transpose or not (request.expected and others):
        return
    if _folded(request.expected) & _folded(others):
        return
    if request.is_header([corner]):
        # The response's row was taken for the header. It would then hold data, and not names.
        words = {cell for cell in others if not _is_amount(cell)}
        if 2 * len(words) > len(others) or not (len(grid) or grid.header.line > 1):
            return
        names = {clean(cell) for cell in grid.texts(0) if not _is_amount(cell)}
        if len(grid) and 2 * len(names) <= len(grid):
            return
    elif not request.is_header([corner, *grid.texts(0)]):
        return
    raise MselError(
        f"In {request.source.name}, {request.expected[0]!r} names a row, so the variables seem to "
        f"be in rows; read it with {argument('transpose', True)}."
    )


def is_footnote(cells: list[str], width: int) -> bool:
    """Whether a row is a remark, as opposed to incomplete data or a line that was cut short."""
    text = cells[0].strip()
    if text.startswith("# ") and not any(map(_is_number, [text[2:], *cells[1:]])):
        return True
    worded = bool(re.search(r"^[*#†]|[^\W\d]:|[^\W\d] .* ", text))
    return worded and (extent(cells) == 1 < width - 1 or len(cells) < width / 2 + 1 < width)


def without_remarks(request: Request, grid: CellGrid) -> CellGrid:
    """The grid without repeated headers, and without the notes and empty rows under the table."""
    header, rows = grid.header, np.arange(len(grid))
    filled, first_note = np.delete(rows, grid.rows_of([""] * len(header.names))), None
    for row in filled[::-1][:MAX_FOOTNOTES]:
        if row == 0 or not is_footnote(grid.row(row), len(header.names)):
            break
        filled, first_note = filled[:-1], grid.lines[row]
    if first_note:
        request.notes.append(FOOTNOTES_SKIPPED.format(header.unit, first_note))
    if len(again := grid.rows_of(header.names)):
        request.notes.append(f"The header stands again {grid.place(again[0])}, and was skipped.")
    return grid.without(np.concatenate([again, rows[filled.max(initial=-1) + 1 :]]))


def data_rows(request: Request, grid: CellGrid) -> CellGrid:
    """The grid without empty rows, and without last rows that sum or average the others."""
    header = grid.header
    if not request.empty_rows:
        grid = grid.without(grid.rows_of([""] * len(header.names)))
    if not len(grid):
        but = f"a header {header.place(header.line)} but " if header.line else ""
        remedy = f"leave out {argument('transpose')}" if request.transpose else "add the data"
        raise MselError(f"{request.source.name} has {but}no rows; {remedy}.")
    while label := _summary_label(request.source.name, grid):
        request.notes.append(f"The summary row {grid.place(-1)} ({label}) was left out.")
        grid = grid.without([-1])
    return grid


def _summary_label(name: str, grid: CellGrid) -> str | None:
    """What the last row is called, if it sums up the others. A wrong "Total" is refused."""

    def key(cell: str) -> str:
        return cell.strip().casefold().rstrip(":")

    kinds = enumerate(grid.table.schema.types)
    labels = {i: key(str(grid.table[i][-1])) for i, k in kinds if not pa.types.is_primitive(k)}
    sure = [i for i, label in labels.items() if label in TOTALS]
    likely = [i for i, label in labels.items() if MAYBE_TOTAL.fullmatch(label)]
    likely += [0] * (labels.get(0) == "")  # the sums are often typed with no label
    if not (sure or likely) or len(grid) < (2 if sure else MIN_ROWS_SUMMED + 1):
        return None
    at, last = (sure or likely)[0], grid.row(-1)
    if [*map(key, grid.texts(at))].count(label := labels[at]) > 1:  # a level of a factor
        return None
    checks = []
    for i in [i for i, cell in enumerate(last) if cell and i != at]:
        checks.append(_sums_up(grid.texts(i), or_mean=bool(label)))
        if checks[-1] is False and not sure:
            return None
    if checks.count(True) >= (1 if sure else 2) and False not in checks:
        return label or "no label"
    if not sure or (extent(last[:at]) and True not in checks):  # it may be a rare level
        return None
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


def named_columns(request: Request, grid: CellGrid) -> list[int]:
    """The columns that have a name. Others must be empty, or the row labels at the left."""
    name, header = request.source.name, grid.header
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
        first = "row" if request.transpose else "column"
        request.notes.append(f"The first {first} was taken as row labels, and left out.")
    return named
