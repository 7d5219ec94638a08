"""A table in any format, as a frame of numbers and text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import pyarrow as pa

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.tables.table import Table
from msel.io import _margins, _text
from msel.io._grid import Grid, Header, Number, Percent, Record, from_records, sample_of
from msel.io._header import find_columns, find_header, full_rows, refuse_transposed, transposed
from msel.io._numbers import find_decimal, read_numbers
from msel.io._source import Source


@dataclass(kw_only=True)
class TableReader:
    """Reads a table's data, without its title, units, row labels, totals and footnotes.

    Attributes
    ----------
    expected : names
        Columns that the table should have. They help to find its header.
    verbatim : names
        Columns that stay text.
    fractions : names
        Columns in which a workbook's 24% is 0.24, and not 24.
    empty_rows : bool
        Whether a row inside the table counts even if all of its cells are empty.
    sheet, encoding, decimal, transpose
        As in `load`.
    notes : list of str
        What `read` assumed or left out.
    """

    source: Source
    expected: Sequence[str] = ()
    verbatim: Sequence[str] = ()
    fractions: Sequence[str] = ()
    empty_rows: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    transpose: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise MselError(f"The decimal mark cannot be {self.decimal!r}; use '.' or ','.")
        for option, kind in ("sheet", "workbook"), ("encoding", "text"):
            if getattr(self, option) is not None and self.source.kind != kind:
                raise MselError(
                    f"{argument(option)} is for {kind} files, and {self.source.name} is not one; "
                    "leave it out."
                )

    def read(self) -> Table:
        """A column is floats, or text as it was written, or of the type that Parquet gives it."""
        if self.source.kind == "text":
            return self._read_text()
        return self._read_workbook() if self.source.kind == "workbook" else self._read_typed()

    def _read_text(self) -> Table:
        name, data = self.source.name, _text.read_text(self.source, self.encoding, self.notes)
        separator, sample = _text.find_separator(name, data)
        if self.transpose:
            first = self._first_row(sample, "line")
            rest = _text.checked_records(name, data, separator, first, set(), self.notes)
            return self._from_turned(first.names, rest, separator)
        header = find_header(name, "line", sample, self.expected, self.notes)
        verbatim, floats = find_columns(header.names, self.verbatim), set()
        if self.decimal != "," and separator != ";":  # after ";", a point may mark thousands
            floats = _text.numeric_columns(data, header, sample) - verbatim
        if (grid := _text.split_regular(data, separator, header, floats)) is None:
            rest = _text.checked_records(name, data, separator, header, verbatim, self.notes)
            grid = from_records(header, rest)
        del data
        return self._from_text(grid, self.decimal, separator)

    def _read_workbook(self) -> Table:
        from msel.io._workbook import read_workbook

        rows = read_workbook(self.source, self.sheet, self.expected, self.transpose, self.notes)
        if not self.transpose:
            return self._from_cells(rows, "row")
        first = self._first_row(sample_of(rows), "row")
        rest = [record for record in rows if record[0] > first.line]
        return self._from_turned(first.names, rest)

    def _read_typed(self) -> Table:
        from msel.io._parquet import read_typed, to_frame

        grid, labels = read_typed(self.source, {*self.expected, *self.verbatim}, self.notes)
        if self.transpose:
            columns = map(grid.texts, range(len(grid.header.names)))
            rest = enumerate(map(list, zip(*columns, strict=True)), 1)
            return self._from_turned(grid.header.names, rest)
        refuse_transposed(self.source.name, grid, self.expected)
        grid = self._data_rows(grid)
        return Table(to_frame(grid, labels), grid.place, self.source.name, self.decimal or ".")

    def _first_row(self, sample: list[Record], unit: str) -> Header:
        line, cells = full_rows(sample)[0]
        if line > sample[0][0]:
            self.notes.append(f"The table starts at {unit} {line}; the text above was skipped.")
        return Header(cells, line, line, unit)

    def _from_turned(self, first: list[str], rest: Iterable[Record], separator: str = "") -> Table:
        rows = transposed(first, rest, self.expected, self.notes)
        return self._from_cells(rows, "column", separator)

    def _from_cells(self, rows: list[Record], unit: str, separator: str = "") -> Table:
        """Only text can show the decimal mark. Stored numbers are then written with that mark."""
        header = find_header(self.source.name, unit, sample_of(rows), self.expected, self.notes)
        rows = [record for record in rows if record[0] > header.last]
        verbatim, decimal = find_columns(header.names, self.verbatim), self.decimal
        if separator:
            return self._from_text(from_records(header, rows), decimal, separator)
        fractions = find_columns(header.names, self.fractions)
        for i, name in enumerate(header.names):
            if (numbers := _percentages(rows, i)) and i in fractions:
                self.notes.append(
                    f"In column {name!r}, 1% was read as 0.01, as the fit had plain numbers there."
                )
            for cells in numbers if i not in fractions else ():
                cells[i] = Number(f"{Decimal(cells[i]).scaleb(2):f}%")
        if decimal is None:
            typed = ((line, ["" if isinstance(c, Number) else c for c in r]) for line, r in rows)
            grid = from_records(header, typed)
            texts = [c for i, c in enumerate(grid.table.columns) if i not in verbatim]
            if (decimal := find_decimal(texts, texts, separator, grid.place)) == ",":
                self.notes.append(
                    "Text such as '1,5' was read as numbers with a decimal comma; "
                    f"if it is not, give {argument('decimal', '.')}"
                )
        for _, cells in rows if decimal == "," else ():
            for i, cell in enumerate(cells):
                if isinstance(cell, Number) and i not in verbatim:
                    cells[i] = cell.replace(".", ",")
        return self._from_text(from_records(header, rows), decimal, separator)

    def _from_text(self, grid: Grid, decimal: str | None, separator: str) -> Table:
        """The named columns, as numbers where all of their cells are plain ones."""
        refuse_transposed(self.source.name, grid, self.expected)
        grid = self._data_rows(_margins.trim_remarks(grid, self.notes))
        names, table = grid.header.names, grid.table
        named = _margins.named_columns(self.source.name, grid, self.notes)
        verbatim = find_columns(names, self.verbatim)
        is_text = [kind == pa.string() for kind in table.schema.types]
        texts = {i: table.column(i) for i in named if is_text[i] and i not in verbatim}
        numbers = read_numbers(texts, decimal or ".")
        if decimal is None:
            worded = [column for i, column in texts.items() if i not in numbers]
            if (decimal := find_decimal([*texts.values()], worded, separator, grid.place)) == ",":
                numbers = read_numbers(texts, decimal)
        if numbers:
            table = pa.table(
                [numbers.get(i, c) for i, c in enumerate(table.columns)], table.column_names
            )
        frame = table.select(named).to_pandas()
        frame.columns = [names[i] for i in named]
        return Table(frame, grid.place, self.source.name, decimal)

    def _data_rows(self, grid: Grid) -> Grid:
        if not self.empty_rows and len(empty := _margins.empty_rows(grid)):
            grid = grid.without(empty)
        if not len(grid):
            line = grid.header.line
            header = f"a header {grid.header.place(line)} but " if line else ""
            remedy = f"leave out {argument('transpose')}" if self.transpose else "add the data"
            raise MselError(f"{self.source.name} has {header}no rows; {remedy}.")
        return _margins.trim_total(self.source.name, grid, self.notes)


def _percentages(rows: list[Record], column: int) -> list[list[str]]:
    """The rows that store a number in the column, if most of those are shown as percentages."""
    numbers = [cells for _, cells in rows if isinstance(cells[column], Number)]
    shown = sum(isinstance(cells[column], Percent) for cells in numbers)
    return numbers if 2 * shown > len(numbers) else []
