"""What a workbook's XML says of its cells, and calamine does not pass on."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from msel._data.limits import check_memory

CELL_BYTES = 100  # of memory for each cell of a sheet's rectangle, filled or not
Cell = tuple[int, int]  # a row and a column, counted from 0
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # Excel's built-in ones
_TABLE, _OFFICE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{n}:1.0}}" for n in ("table", "office")
)


@dataclass
class Markup:
    """One sheet's merged ranges, and the cells that do not show the number that they store.

    ``shown`` has "%" for a percentage, a format such as "00000" for a code with leading zeros, and
    "#N/A" for an error. ``uncomputed`` are the formulas that have no result.
    """

    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    shown: dict[Cell, str] = field(default_factory=dict)
    uncomputed: list[Cell] = field(default_factory=list)


def check_reach(name: str, rows: int, columns: int) -> None:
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


def xlsx_markup(name: str, archive: zipfile.ZipFile, title: str) -> Markup:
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
    for tag, element in _elements(archive, part, "row", "mergeCell"):
        if tag == "mergeCell":
            first, _, last = element.attrib["ref"].partition(":")
            markup.merged.append((_cell(first), _cell(last or first)))
            continue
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
    check_reach(name, *reach)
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


def ods_markup(name: str, archive: zipfile.ZipFile) -> dict[str, Markup]:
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
                check_reach(name, row, width)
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
