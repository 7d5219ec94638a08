"""Finding a table's header among its first rows, or in its first column if it is transposed."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.cells import MISSING, clean, is_number, parse_amount
from msel._data.labels import Labels
from msel.io._grid import Grid, Header, Record, extent
from msel.io._margins import is_footnote

UNIT_EVIDENCE = 20  # rows that show whether a column holds numbers


def _is_amount(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit, under either decimal mark."""
    return any(parse_amount(clean(cell), mark) for mark in ".,")


def find_columns(names: Sequence[str], wanted: Sequence[str]) -> set[int]:
    """Where the wanted names stand, also if several columns have one."""
    known = Labels(names if wanted else (), loose=True)
    found = {names[place] for place in map(known.find, wanted) if place is not None}
    return {i for i, name in enumerate(names) if name in found}


def has_names(cells: Sequence[str], expected: Sequence[str]) -> bool:
    return {clean(name).casefold() for name in expected} <= {cell.casefold() for cell in cells}


def find_header(
    source: str, unit: str, sample: list[Record], expected: Sequence[str], notes: list[str]
) -> Header:
    """The first full row that has the ``expected`` names."""
    candidates = ((line, [*map(clean, cells)]) for line, cells in full_rows(sample))
    line, names = first = next(candidates)
    if not has_names(names, expected):
        line, names = next((row for row in candidates if has_names(row[1], expected)), first)
    # Of a header in two rows, a name that is merged over both stands in each.
    second = next(candidates, first)
    if expected and second[0] == line + 1 and second[1] != names and has_names(second[1], expected):
        line, names = second
    names = ["" if is_unnamed(name) else name for name in names]
    if _is_data(names) and not (expected and has_names(names, expected)):
        return Header(_made_up(source, extent(names), expected, notes), line - 1, line - 1, unit)
    header = Header(names, line, line, unit)
    if line > sample[0][0]:
        notes.append(f"The header is {header.place(line)}; the text before it was skipped.")
    below = [record for record in sample if record[0] > line][: UNIT_EVIDENCE + 1]
    if len(below) > 1 and (word := _unit_in(below[0][1], [cells for _, cells in below[1:]])):
        notes.append(f"The {unit} after the header ({word!r}, ...) was taken as units, not data.")
        return Header(names, line, below[0][0], unit)
    return header


def is_unnamed(name: str) -> bool:
    """Whether this is what pandas calls a column that had no name."""
    return bool(re.fullmatch(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__", name))


def full_rows(sample: list[Record]) -> list[Record]:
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


def _made_up(source: str, width: int, expected: Sequence[str], notes: list[str]) -> list[str]:
    names = [f"x{i}" for i in range(width)]
    said = f"{source} has no header, so its columns are named x0 to {names[-1]}"
    if not has_names(names, expected):
        raise MselError(
            f"{said}; use those names, as in {argument('response', names[-1])}, "
            "or add a first row that names the columns."
        )
    notes.append(f"{said}.")
    return names


def _unit_in(row: list[str], below: list[list[str]]) -> str | None:
    """One of the row's units, if it has words and no number above every column of numbers."""
    if any(map(is_number, row)):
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
    convincing = len(words) > 1 or sum(map(filled, row)) == 1 or any(map(_is_symbol, words))
    return words[0][:40] if words and 2 * len(words) >= len(units) and convincing else None


def _is_symbol(word: str) -> bool:
    return word[0] in "([" or "/" in word or word in ("%", "$", "€", "£", "kg", "mm", "cm", "°C")


def transposed(
    first: list[str], rest: Iterable[Record], expected: Sequence[str], notes: list[str]
) -> list[Record]:
    """A record for each column of the rows. A ``first`` row of IDs becomes the row labels."""
    labels = [clean(cell) for cell in first[1 : extent(first)]]
    are_ids = len({*labels}) == len(labels) and not any(map(_is_amount, labels))
    if are_ids and not any(has_names([clean(first[0])], [name]) for name in expected):
        first = ["", *first[1:]]
    rows = [record for record in rest if extent(record[1])]
    remark = None
    while rows and is_footnote(rows[-1][1], len(first)):
        remark = rows.pop()[0]
    if remark:
        notes.append(f"The text under the table, from row {remark} on, was skipped.")
    columns = zip_longest(first, *(cells for _, cells in rows), fillvalue="")
    return list(enumerate(map(list, columns), 1))


def refuse_transposed(name: str, grid: Grid, expected: Sequence[str]) -> None:
    """Refuse a table in which the ``expected`` names are those of rows."""
    header = grid.header
    corner, *others = header.names
    if not (expected and others) or header.unit == "column":
        return
    if any(has_names(others, [name]) for name in expected):
        return
    if has_names([corner], expected):
        # The response's row was taken for the header. It would then hold data, and not names.
        words = {cell for cell in others if not _is_amount(cell)}
        if 2 * len(words) > len(others) or not (len(grid) or header.line > 1):
            return
        names = {clean(cell) for cell in grid.texts(0) if not _is_amount(cell)}
        if len(grid) and 2 * len(names) <= len(grid):
            return
    elif not has_names([clean(cell) for cell in (corner, *grid.texts(0))], expected):
        return
    raise MselError(
        f"In {name}, {expected[0]!r} names a row, so the variables seem to be in rows; "
        f"read it with {argument('transpose', True)}."
    )
