"""Finding a table's header among its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.cells import MISSING, clean, is_number
from msel.io._text import Record

UNIT_EVIDENCE = 20  # rows that show whether a column holds numbers
_AMOUNT = re.compile(r"[-+−(]?[$€£¥]? ?[-−]?\.?\d[\d.,]* ?[^\d\s]{0,6}")


@dataclass(frozen=True)
class Header:
    """The ``names`` of the columns, empty for an unnamed one, and the lines that hold no data.

    ``line`` is the header's own, and the data starts after ``last``. Both are 0 without a header.
    """

    names: list[str]
    line: int
    last: int


def extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def find_columns(names: Sequence[str], wanted: Sequence[str]) -> set[int]:
    """Where the wanted names stand: as they are spelled, or else in another letter case."""
    exact = {*map(clean, wanted)}
    loose = {name.casefold() for name in exact - {*names}}
    return {i for i, name in enumerate(names) if name in exact or name.casefold() in loose}


def has_names(cells: Sequence[str], expected: Sequence[str]) -> bool:
    return {clean(name).casefold() for name in expected} <= {cell.casefold() for cell in cells}


def find_header(
    source: str, unit: str, sample: list[Record], expected: Sequence[str], notes: list[str]
) -> Header:
    """The first full row that has the ``expected`` names. A ``unit`` is a line or a row."""
    candidates = ((line, [*map(clean, cells)]) for line, cells in _full_rows(sample))
    line, names = first = next(candidates)
    if not has_names(names, expected):
        line, names = next((row for row in candidates if has_names(row[1], expected)), first)
    names = ["" if re.fullmatch(r"Unnamed: \d+(\.\d+)?", name) else name for name in names]
    if _is_data(names) and not (expected and has_names(names, expected)):
        return _without_header(source, line, extent(names), expected, notes)
    if line > sample[0][0]:
        notes.append(f"The header is on {unit} {line}; the text above it was skipped.")
    below = [record for record in sample if record[0] > line][: UNIT_EVIDENCE + 1]
    if len(below) > 1 and (word := _unit_in(below[0][1], [cells for _, cells in below[1:]])):
        notes.append(f"The {unit} under the header ({word!r}, ...) was taken as units, not data.")
        return Header(names, line, below[0][0])
    return Header(names, line, line)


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
        if width - 1 == extent(cells) > 1 and extent(below) == width and any(map(is_number, below)):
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
    return all(is_number(n) or n.casefold() in MISSING for n in named) and any(
        map(is_number, named)
    )


def _without_header(
    source: str, line: int, width: int, expected: Sequence[str], notes: list[str]
) -> Header:
    names = [f"x{i}" for i in range(width)]
    said = f"{source} has no header, so its columns are named x0 to {names[-1]}"
    if not has_names(names, expected):
        raise MselError(
            f"{said}; use those names, as in {argument('response', names[-1])}, "
            "or add a first row that names the columns."
        )
    notes.append(f"{said}.")
    return Header(names, line - 1, line - 1)


def _unit_in(row: list[str], below: list[list[str]]) -> str | None:
    """One of the row's units, if it has words and no number above every column of numbers."""
    if any(map(is_number, row)):
        return None

    def filled(cell: str) -> bool:
        return cell.strip().casefold() not in MISSING

    def numeric(cell: str) -> bool:
        return is_number(cell) or bool(_AMOUNT.fullmatch(cell.strip()))

    units = []
    for i, cell in enumerate(row):
        column = [cells[i] for cells in below if i < len(cells) and filled(cells[i])]
        if filled(cell) and column and all(map(numeric, column)):
            units.append(cell.strip())
    words = [unit for unit in units if not numeric(unit)]
    # One word among plain amounts is a typing error, and one among text may be a rare level.
    convincing = len(words) > 1 or sum(map(filled, row)) == 1 or any(map(_is_symbol, words))
    return words[0][:40] if words and 2 * len(words) >= len(units) and convincing else None


def _is_symbol(word: str) -> bool:
    return word[0] in "([" or "/" in word or word in ("%", "$", "€", "£", "kg", "mm", "cm", "°C")
