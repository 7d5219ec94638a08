"""From a table's cells to a frame: which columns are numbers, and under which decimal mark."""

import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from msel._base.errors import MselError, argument
from msel._data.plain_numbers import cast_numbers
from msel._data.tables.table import Table
from msel.io import _grid
from msel.io._grid import CellGrid, Header, Number, Percent, Record, Request

GROUP_CELLS = 2**17  # converted in one call, which shares its cost among short columns
_START = re.compile(r"\s*([-+]?[.,]?\d[-+\d.,eE]*)?\s*")
# A whole cell around a number's pattern: with its sign, and also with a currency or a unit.
_PLAIN_CELL = r"^\s*[-+−]?(%s)\s*$"
_AMOUNT_CELL = r"^\s*[-+−(]?(\pL{0,2}\p{Sc}|[A-Z]{3} )? ?[-−]?(%s)[^\d.,]{0,8}$"


def to_table(request: Request, grid: CellGrid, decimal: str | None, separator: str = "") -> Table:
    """The data of the named columns, as floats where all of a column's cells are plain numbers."""
    _grid.refuse_transposed(request, grid)
    grid = _grid.data_rows(request, _grid.without_remarks(request, grid))
    columns = {i: grid.table[i] for i in _grid.named_columns(request, grid)}
    verbatim = grid.header.columns(request.verbatim)
    texts = {i: c for i, c in columns.items() if c.type == pa.string() and i not in verbatim}
    numbers = _read_numbers(texts, decimal or ".")
    if decimal is None:
        worded = [column for i, column in texts.items() if i not in numbers]
        if (decimal := _find_decimal(grid, [*texts.values()], worded, separator)) == ",":
            numbers = _read_numbers(texts, decimal)
    frame = pa.table([*(columns | numbers).values()], [*map(str, columns)]).to_pandas()
    frame.columns = [grid.header.names[i] for i in columns]
    return Table(frame, grid.place, request.source.name, decimal)


def stored_to_table(request: Request, header: Header, rows: Iterable[Record]) -> Table:
    """`to_table` for cells that may be a `Number`, which is written as a text file would show it.

    Only the other cells can show the decimal mark.
    """
    header, rows = _grid.upright(request, header, rows)
    rows, decimal, verbatim = list(rows), request.decimal, header.columns(request.verbatim)
    fractions = header.columns(request.fractions)
    for i, name in enumerate(header.names):
        numeric = [cells for _, cells in rows if isinstance(cells[i], Number)]
        if 2 * sum(isinstance(cells[i], Percent) for cells in numeric) <= len(numeric):
            continue
        if i in fractions:
            request.notes.append(
                f"In column {name!r}, 1% was read as 0.01, as the fit had plain numbers there."
            )
            continue
        for cells in numeric:
            cells[i] = Number(f"{Decimal(cells[i]).scaleb(2):f}%")
    if decimal is None:
        typed = ((line, ["" if isinstance(c, Number) else c for c in r]) for line, r in rows)
        grid = CellGrid.of(header, typed)
        texts = [c for i, c in enumerate(grid.table.columns) if i not in verbatim]
        if (decimal := _find_decimal(grid, texts, texts, "")) == ",":
            request.notes.append(
                "Text such as '1,5' was read as numbers with a decimal comma; "
                f"if it is not, give {argument('decimal', '.')}"
            )
    for _, cells in rows if decimal == "," else ():
        for i, cell in enumerate(cells):
            if isinstance(cell, Number) and i not in verbatim:
                cells[i] = cell.replace(".", ",")
    return to_table(request, CellGrid.of(header, rows), decimal)


def _read_numbers(columns: dict[int, Any], decimal: str) -> dict[int, Any]:
    """Those of the text columns whose cells are all empty or plain numbers, as numbers."""
    likely = [i for i, column in columns.items() if _START.fullmatch(column[0].as_py())]
    rows, found = len(columns[likely[0]]) if likely else 1, {}

    def convert(group: list[int]) -> None:
        cells = _joined([columns[i] for i in group])
        numbers = cast_numbers(cells.combine_chunks() if len(group) > 1 else cells, decimal)
        if numbers is not None:
            found.update({i: numbers.slice(k * rows, rows) for k, i in enumerate(group)})
        elif len(group) > 1:
            convert(group[: len(group) // 2])
            convert(group[len(group) // 2 :])

    step = max(1, GROUP_CELLS // rows)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        list(pool.map(convert, (likely[k : k + step] for k in range(0, len(likely), step))))
    return found


def _joined(columns: Sequence[Any]) -> Any:
    return pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())


def _find_decimal(grid: CellGrid, columns: list[Any], worded: list[Any], separator: str) -> str:
    """The decimal mark of the text ``columns``, of which ``worded`` are no numbers under a point.

    1,234 alone proves nothing.
    """
    with_comma = [column for column in worded if pc.any(pc.match_substring(column, ",")).as_py()]
    if not with_comma and separator != ";":
        return "."

    def find(among: list[Any], form: str, number: str, unless: str = "") -> str | None:
        """The first such cell of the first column that has one."""
        cells = _joined(among)
        found = pc.match_substring_regex(cells, form % number)
        if unless and pc.any(found).as_py():
            found = pc.and_not(found, pc.match_substring_regex(cells, form % unless))
        at = pc.index(found, True).as_py()
        return f"{cells[at].as_py().strip()!r} {grid.place(at % len(grid))}" if at >= 0 else None

    def proof(among: list[Any], form: str, mark: str, other: str) -> str | None:
        fraction = rf"(\d[\d{other}'’ \x{{a0}}\x{{202f}}]*)?[{mark}]\d+([eE][-+]?\d+)?"
        millions = rf"[1-9]\d?\d?([{other}]\d\d\d){{2,}}"
        return find(among, form, f"{fraction}|{millions}", unless=rf"[1-9]\d?\d?[{mark}]\d\d\d")

    # An amount could be a level's name, so plain numbers count first.
    for form, among in (_PLAIN_CELL, columns), (_AMOUNT_CELL, worded):
        point, comma = proof(among, form, ".", ","), proof(worded, form, ",", ".")
        if point and comma:
            raise MselError(
                f"The table has both decimal points ({point}) and decimal commas ({comma}); "
                "write all its numbers in one way."
            )
        if point or comma:
            return "," if comma else "."
    if separator == ";":
        example = find(columns, _AMOUNT_CELL, r"\d+[.,]\d\d\d")
    else:
        example = find(with_comma, _PLAIN_CELL, r"\d+,\d\d\d")
    if example:
        raise MselError(
            f"In {example} the mark may stand before decimals or between thousands; name the "
            f"decimal mark with {argument('decimal', '.')} or {argument('decimal', ',')}"
        )
    return "."
