"""Spreadsheets: Excel's and OpenDocument's, through calamine."""

import datetime
import re
import zipfile
from collections.abc import Sequence
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._data.cells import clean
from msel._data.limits import check_memory, check_table_bytes
from msel.io._header import has_names
from msel.io._source import Source, damage_reported
from msel.io._text import Record, sample_of

CELL_BYTES = 100  # of memory for each cell of a sheet's rectangle, filled or not
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')


def read_workbook(
    source: Source, sheet: str | None, expected: Sequence[str], notes: list[str]
) -> list[Record]:
    """The rows of the named sheet, or of the first that has the ``expected`` names, as text."""
    with damage_reported(source.name, "a workbook"), source.open() as file:
        _check_size(source.name, file)
        file.seek(0)
        try:
            book = CalamineWorkbook.from_filelike(file)
        except PasswordError as error:
            raise MselError(f"{source.name} has a password; save a copy without one.") from error
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if sheet is not None:
            rows = _rows(book, _find(source.name, [s.name for s in sheets], sheet))
        else:
            shown = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
            sheet, rows = _first_table(book, shown, expected)
            if others := [repr(name) for name in shown if name != sheet]:
                notes.append(
                    f"The sheet {sheet!r} was read; for another ({listing(others, 5)}), "
                    f"set {argument('sheet')}."
                )
    if not sample_of(rows):
        raise MselError(f"The sheet {sheet!r} of {source.name} is empty; name another, or fill it.")
    return rows


def _find(name: str, titles: list[str], wanted: str) -> str:
    alike = [title for title in titles if clean(title).casefold() == clean(str(wanted)).casefold()]
    if not alike:
        raise MselError(f"{name} has no sheet {wanted!r}; {suggest(str(wanted), titles)}")
    return wanted if wanted in alike else alike[0]


def _first_table(book: Any, titles: list[str], expected: Sequence[str]) -> tuple[str, list[Record]]:
    fallback: tuple[str, list[Record]] = (titles[0], [])
    for title in titles:
        sample = sample_of(rows := _rows(book, title))
        if any(has_names([*map(clean, cells)], expected) for _, cells in sample[:-1]):
            return title, rows
        if sample and not fallback[1]:
            fallback = title, rows
    return fallback


def _rows(book: Any, title: str) -> list[Record]:
    sheet = book.get_sheet_by_name(title)
    first = sheet.start[0] + 1 if sheet.start else 1
    return [(line, [*map(_text, row)]) for line, row in enumerate(sheet.to_python(), first)]


def _text(value: object) -> str:
    """A cell as a CSV file would hold it, with all the digits of a number."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _check_size(name: str, file: Any) -> None:
    """Calamine unpacks whole sheets, and fills the rectangle around their cells."""
    if not zipfile.is_zipfile(file):
        return check_table_bytes(name, file.seek(0, 2))
    archive = zipfile.ZipFile(file)
    check_table_bytes(f"{name}, unpacked,", sum(part.file_size for part in archive.infolist()))
    for part in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
            continue
        rows = columns = 0
        with archive.open(part) as stream:
            while piece := stream.read(2**22):
                cells = _FILLED_CELL.findall(piece)
                rows = max(rows, *(int(row) for _, row in cells), 0)
                columns = max(columns, *map(_column_number, {c for c, _ in cells}), 0)
        check_memory(
            f"A sheet of {name}, whose cells reach row {rows:,} and column {columns:,},",
            rows * columns * CELL_BYTES,
            "delete the cells far from the table, or save it as CSV",
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))
