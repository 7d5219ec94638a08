"""Tables whose variables are in rows: recognising them, and turning them."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.cells import clean
from msel.io._grid import Grid, Record, extent
from msel.io._header import has_names, is_amount
from msel.io._margins import is_footnote


def transposed(
    first: list[str], rest: Iterable[Record], expected: Sequence[str], notes: list[str]
) -> list[Record]:
    """A record for each column of the rows. A ``first`` row of IDs becomes the row labels."""
    labels = [clean(cell) for cell in first[1 : extent(first)]]
    are_ids = len({*labels}) == len(labels) and not any(map(is_amount, labels))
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
    if not expected or header.unit == "column" or any(has_names(others, [n]) for n in expected):
        return
    if not others:
        return
    if has_names([corner], expected):
        # The response's row was taken for the header. It would then hold data, and not names.
        words = {cell for cell in others if not is_amount(cell)}
        if 2 * len(words) > len(others) or not (len(grid) or header.line > 1):
            return
        labels = [clean(cell) for cell in grid.texts(0)]
        if 2 * len({label for label in labels if not is_amount(label)}) < len(labels) + bool(
            labels
        ):
            return
    elif not has_names([clean(cell) for cell in (corner, *grid.texts(0))], expected):
        return
    raise MselError(
        f"In {name}, {expected[0]!r} names a row, so the variables seem to be in rows; "
        f"read it with {argument('transpose', True)}."
    )
