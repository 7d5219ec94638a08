"""Spreadsheets: Excel's and OpenDocument's, through calamine."""

import datetime
import zipfile
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._base.text import count
from msel._data.cells import clean
from msel._data.limits import check_table_bytes
from msel.io._grid import Number, Percent, Record, as_text, sample_of
from msel.io._header import has_names
from msel.io._markup import Cell, Markup, ods_markup, xlsx_markup
from msel.io._source import Source, damage_reported


def read_workbook(
    source: Source, sheet: str | None, expected: Sequence[str], transpose: bool, notes: list[str]
) -> list[Record]:
    """The rows of the named sheet, or of the first that has the ``expected`` names, as text."""

    def has_table(rows: list[Record]) -> bool:
        lines = [cells for _, cells in (rows if transpose else sample_of(rows)[:-1])]
        lines = [[cells[0] for cells in lines]] if transpose and lines else lines
        return any(has_names([*map(clean, cells)], expected) for cells in lines)

    with damage_reported(source.name, "a workbook"), source.open() as file:
        markup_of = _markups(source.name, file)
        file.seek(0)
        try:
            book = CalamineWorkbook.from_filelike(file)
        except PasswordError as error:
            raise MselError(f"{source.name} has a password; save a copy without one.") from error
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        titles = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            titles = [_find(source.name, [s.name for s in sheets], sheet)]
        sheet, rows, about = titles[0], list[Record](), list[str]()
        for title in titles:
            these = _rows(book, title, markup_of(title), found := list[str]())
            if (is_it := has_table(these)) or (sample_of(these) and not rows):
                sheet, rows, about = title, these, found
            if is_it:
                break
    if not rows:
        raise MselError(f"The sheet {sheet!r} of {source.name} is empty; name another, or fill it.")
    if others := [repr(title) for title in titles if title != sheet]:
        notes.append(
            f"The sheet {sheet!r} was read; for another ({listing(others, 5)}), "
            f"set {argument('sheet')}."
        )
    notes += about
    return rows


def _find(name: str, titles: list[str], wanted: str) -> str:
    alike = [title for title in titles if clean(title).casefold() == clean(str(wanted)).casefold()]
    if not alike:
        raise MselError(f"{name} has no sheet {wanted!r}; {suggest(str(wanted), titles)}")
    return wanted if wanted in alike else alike[0]


def _markups(name: str, file: Any) -> Callable[[str], Markup]:
    """A function from a sheet's title to its markup. The binary formats show none."""
    if not zipfile.is_zipfile(file):
        check_table_bytes(name, file.seek(0, 2))
        return lambda title: Markup()
    archive = zipfile.ZipFile(file)
    check_table_bytes(f"{name}, unpacked,", sum(part.file_size for part in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return lambda title: xlsx_markup(name, archive, title)
    sheets = ods_markup(name, archive) if "content.xml" in archive.namelist() else {}
    return lambda title: sheets.get(title, Markup())


def _rows(book: Any, title: str, markup: Markup, notes: list[str]) -> list[Record]:
    sheet = book.get_sheet_by_name(title)
    rows, (top, left) = [[*map(_text, row)] for row in sheet.to_python()], sheet.start or (0, 0)

    def within(cell: Cell) -> Cell:
        return cell[0] - top, cell[1] - left

    for cell, shown in (markup.shown | dict.fromkeys(markup.uncomputed, "")).items():
        i, j = within(cell)
        if 0 <= i < len(rows) and 0 <= j < len(rows[i]) and isinstance(rows[i][j], Number):
            rows[i][j] = _as_shown(rows[i][j], shown)
    if markup.uncomputed:
        notes.append(
            f"The workbook holds no result for {count(len(markup.uncomputed), 'formula')}, the "
            f"first in row {min(markup.uncomputed)[0] + 1}, so those values are missing. "
            "To compute them, open it in a spreadsheet and save it."
        )
    merged = markup.merged or sheet.merged_cell_ranges or ()
    _fill_merged(rows, [(within(first), within(last)) for first, last in merged])
    return list(enumerate(rows, top + 1))


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return Number(value) if type(value) is int else as_text(value)


def _as_shown(number: str, shown: str) -> str:
    if shown.startswith("0"):
        return number.zfill(len(shown)) if number.isdecimal() else number
    return Percent(number) if shown == "%" else shown


def _fill_merged(rows: list[list[str]], ranges: list[tuple[Cell, Cell]]) -> None:
    """Give a merged range's value to all of its cells, unless it is only merged for its looks."""
    used = [any(column) for column in zip(*rows, strict=True)] if ranges else []
    for (top, left), (bottom, right) in ranges:
        if not (0 <= top < len(rows) and 0 <= left < len(used)):
            continue
        # A title or a footnote is alone in its row, and a column of padding is empty.
        if left == right or sum(map(bool, rows[top])) > 1:
            columns = [j for j in range(left, min(right + 1, len(used))) if used[j]]
            for cells, j in product(rows[top : bottom + 1], columns):
                cells[j] = rows[top][left]
