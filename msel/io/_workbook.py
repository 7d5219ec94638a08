"""Spreadsheets: their values through calamine, and from their XML what it does not pass on."""

import datetime
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from msel._base.errors import MselError, argument, listing, suggest
from msel._base.text import count
from msel._data.labels import Labels
from msel._data.limits import check_memory, check_table_bytes
from msel._data.tables.table import Table
from msel.io._grid import Number, Percent, Record, Request, as_text, find_header, sample_of
from msel.io._sheet import stored_to_table
from msel.io._source import damage_reported

CELL_BYTES = 100  # of memory for each cell of a sheet's rectangle, filled or not
Cell = tuple[int, int]  # a row and a column, counted from 0
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # Excel's built-in ones
_TABLE, _OFFICE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{n}:1.0}}" for n in ("table", "office")
)


@dataclass
class Markup:
    """One sheet's merged ranges, and the cells that do not show the number that they store.

    Calamine knows the merged ranges of Excel's formats only.
    ``shown`` has "%" for a percentage, a format such as "00000" for a code with leading zeros, and
    "#N/A" for an error. ``uncomputed`` are the formulas that have no result.
    """

    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    shown: dict[Cell, str] = field(default_factory=dict)
    uncomputed: list[Cell] = field(default_factory=list)


def read_workbook(request: Request) -> Table:
    """The table of the named sheet, or of the first that has the expected names."""
    name = request.source.name
    with damage_reported(request.source), request.source.open() as file:
        markup_of = _markups(name, file)
        file.seek(0)
        try:
            book = CalamineWorkbook.from_filelike(file)
        except PasswordError as error:
            raise MselError(f"{name} has a password; save a copy without one.") from error
        titles = _titles(name, book, request.sheet)
        sheet, rows, markup = titles[0], list[Record](), Markup()
        for title in titles:
            its_markup = markup_of(title)
            its_rows = _rows(book.get_sheet_by_name(title), its_markup)
            if (is_it := _has_table(request, its_rows)) or (sample_of(its_rows) and not rows):
                sheet, rows, markup = title, its_rows, its_markup
            if is_it:
                break
    if not rows:
        raise MselError(f"The sheet {sheet!r} of {name} is empty; name another, or fill it.")
    if others := listing((repr(title) for title in titles if title != sheet), 5):
        note = f"The sheet {sheet!r} was read; for another ({others}), set {argument('sheet')}."
        request.notes.append(note)
    if markup.uncomputed:
        request.notes.append(
            f"The workbook holds no result for {count(len(markup.uncomputed), 'formula')}, the "
            f"first in row {min(markup.uncomputed)[0] + 1}, so those values are missing. "
            "To compute them, open it in a spreadsheet and save it."
        )
    header = find_header(request, sample_of(rows), "row")
    return stored_to_table(request, header, (row for row in rows if row[0] > header.last))


def _titles(name: str, book: Any, wanted: str | None) -> list[str]:
    """The sheets to look at: the wanted one, or else those that are visible."""
    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
    titles = [s.name for s in sheets]
    if (place := Labels(titles, loose=True).find(wanted)) is None:
        raise MselError(f"{name} has no sheet {wanted!r}; {suggest(str(wanted), titles)}")
    return [titles[place]]


def _has_table(request: Request, rows: list[Record]) -> bool:
    if request.transpose:
        return bool(rows) and request.is_header(cells[0] for _, cells in rows)
    return any(request.is_header(cells) for _, cells in sample_of(rows)[:-1])


def _rows(sheet: Any, markup: Markup) -> list[Record]:
    """The cells as they are shown, from the first row and column that is in use."""
    rows, (top, left) = [[*map(_text, row)] for row in sheet.to_python()], sheet.start or (0, 0)

    def holds(i: int, j: int) -> bool:
        return 0 <= i < len(rows) and 0 <= j < len(rows[i])

    for (row, column), shown in (markup.shown | dict.fromkeys(markup.uncomputed, "")).items():
        i, j = row - top, column - left
        if holds(i, j) and isinstance(rows[i][j], Number):
            rows[i][j] = _as_shown(rows[i][j], shown)
    merged = markup.merged or sheet.merged_cell_ranges or ()
    used = [any(column) for column in zip(*rows, strict=True)] if merged else []
    for (row, column), (last_row, last_column) in merged:
        i, j = row - top, column - left
        # A merged range's value holds in all of its cells, unless it is only merged for its looks:
        # a title or a footnote is alone in its row, and a column of padding is empty.
        if holds(i, j) and (column == last_column or sum(map(bool, rows[i])) > 1):
            columns = [k for k in range(len(used))[j : last_column - left + 1] if used[k]]
            for cells, k in product(rows[i : last_row - top + 1], columns):
                cells[k] = rows[i][j]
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


def _markups(name: str, file: Any) -> Callable[[str], Markup]:
    """A function from a sheet's title to its markup. The binary formats show none."""
    if not zipfile.is_zipfile(file):
        check_table_bytes(name, file.seek(0, 2))
        return lambda title: Markup()
    archive = zipfile.ZipFile(file)
    check_table_bytes(f"{name}, unpacked,", sum(part.file_size for part in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return partial(_xlsx_markup, name, archive)
    sheets = _ods_markup(name, archive) if "content.xml" in archive.namelist() else {}
    return lambda title: sheets.get(title, Markup())


def _check_reach(name: str, rows: int, columns: int) -> None:
    """Calamine fills the whole rectangle around a sheet's cells."""
    check_memory(
        f"A sheet of {name}, whose cells reach row {rows:,} and column {columns:,},",
        rows * columns * CELL_BYTES,
        "delete the cells far from the table, or save it as CSV",
    )


def _elements(archive: zipfile.ZipFile, part: str, *tags: str) -> Iterator[tuple[str, Element]]:
    """The elements with these local names, each freed after use."""
    with archive.open(part) as stream:
        for _, element in iterparse(stream):
            if (tag := element.tag.rpartition("}")[2]) in tags:
                yield tag, element
                element.clear()


def _xlsx_markup(name: str, archive: zipfile.ZipFile, title: str) -> Markup:
    """The markup of one sheet of an Excel workbook. Refuse it if it reaches too far."""
    book = fromstring(archive.read("xl/workbook.xml"))
    (sheet,) = (s for s in book.iterfind(".//{*}sheet") if s.get("name") == title)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")

    markup, formats, row, reach = Markup(), _number_formats(archive), -1, (0, 0)
    zeros: dict[int, list[Cell]] = {}
    computed = set()
    for _, element in _elements(archive, part, "row"):
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            row, column = _cell(cell.attrib["r"]) if "r" in cell.attrib else (row, column + 1)
            if not len(cell):
                continue
            reach = max(reach[0], row + 1), max(reach[1], column + 1)
            if shown := formats.get(cell.get("s", "0")):
                markup.shown[row, column] = shown
            if cell[0].tag.endswith("}f"):
                if (value := cell.findtext("{*}v")) == "0":
                    zeros.setdefault(column, []).append((row, column))
                elif value or cell.get("t") == "str":
                    computed.add(column)
                else:
                    markup.uncomputed.append((row, column))
    _check_reach(name, *reach)
    # A program that cannot compute formulas may store 0 for each, and ask Excel to compute them.
    if any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr")):
        markup.uncomputed += [cell for j in zeros.keys() - computed for cell in zeros[j]]
    return markup


def _number_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """What `Markup.shown` has for each style that matters."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    own = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/*")}
    found = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        key = style.get("numFmtId", "0")
        code = own.get(key) or _PERCENT_FORMATS.get(key, "")
        if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", code):  # a quoted % scales nothing
            found[str(number)] = "%"
        elif re.fullmatch("00+", code):
            found[str(number)] = code
    return found


def _cell(reference: str) -> Cell:
    letters, column = reference.rstrip("0123456789"), 0
    for letter in letters.replace("$", "").upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1


def _ods_markup(name: str, archive: zipfile.ZipFile) -> dict[str, Markup]:
    """The markup of each sheet of an OpenDocument workbook. Refuse one that reaches too far."""

    def number(element: Any, of: str) -> int:
        return int(element.get(f"{_TABLE}number-{of}", 1))

    found, markup, row, width, checked = {}, Markup(), 0, 0, 0
    for tag, element in _elements(archive, "content.xml", "table-row", "table"):
        if tag == "table":
            found[element.get(f"{_TABLE}name", "")], markup, row, width = markup, Markup(), 0, 0
            continue
        rows, columns = range(row, row := row + number(element, "rows-repeated")), range(0)
        for cell in element:
            columns = range(columns.stop, columns.stop + number(cell, "columns-repeated"))
            kind, first = cell.get(f"{_OFFICE}value-type"), (rows.start, columns.start)
            if not (kind or len(cell)):
                markup.uncomputed += [first] * (f"{_TABLE}formula" in cell.attrib)
                continue
            width = max(width, columns.stop)
            if row * width > checked:  # before a repeated cell is spelled out below
                _check_reach(name, row, width)
                checked = 2 * row * width
            down, across = number(cell, "rows-spanned"), number(cell, "columns-spanned")
            if down * across > 1:
                markup.merged.append((first, (first[0] + down - 1, first[1] + across - 1)))
            text = "".join(cell.itertext()).strip()
            # Some programs store an error as the number 0.
            is_error = cell.get(f"{_OFFICE}value") == "0" and re.match(r"#[A-Z]|Err:\d", text)
            if is_error or kind == "percentage":
                markup.shown |= dict.fromkeys(product(rows, columns), "#N/A" if is_error else "%")
    return found
