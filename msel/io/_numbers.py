"""Which columns of text are plain numbers, and under which decimal mark."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.plain_numbers import cast_numbers

GROUP_CELLS = 2**17  # converted in one call, which shares its cost among short columns
_START = re.compile(r"\s*([-+]?[.,]?\d[-+\d.,eE]*)?\s*")


def read_numbers(columns: dict[int, Any], decimal: str) -> dict[int, Any]:
    """Those of the text columns whose cells are all empty or plain numbers, as numbers."""
    likely = [i for i, column in columns.items() if _START.fullmatch(column[0].as_py())]
    rows, found = len(columns[likely[0]]) if likely else 1, {}

    def convert(group: list[int]) -> None:
        if (numbers := cast_numbers(_joined([columns[i] for i in group]), decimal)) is not None:
            found.update({i: numbers.slice(k * rows, rows) for k, i in enumerate(group)})
        elif len(group) > 1:
            convert(group[: len(group) // 2])
            convert(group[len(group) // 2 :])

    step = max(1, GROUP_CELLS // rows)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        list(pool.map(convert, (likely[k : k + step] for k in range(0, len(likely), step))))
    return found


def _joined(columns: Sequence[Any]) -> Any:
    chunks = [chunk for column in columns for chunk in column.chunks]
    return columns[0] if len(columns) == 1 else pa.chunked_array(chunks).combine_chunks()


def find_decimal(
    columns: Sequence[Any], worded: Sequence[Any], separator: str, place: Callable[[int], str]
) -> str:
    """The decimal mark of a table. 1,234 alone proves nothing.

    ``worded`` are those of the text ``columns`` that are not numbers under a point.
    """
    with_comma = [column for column in worded if pc.any(pc.match_substring(column, ",")).as_py()]
    if not with_comma and separator != ";":
        return "."

    def find(among: Sequence[Any], number: str, amount: bool, unless: str = "") -> str | None:
        """The first such cell of the first column that has one."""
        if not among:
            return None
        cells = pa.chunked_array([chunk for column in among for chunk in column.chunks])
        found = pc.match_substring_regex(cells, _cell(number, amount))
        if unless and pc.any(found).as_py():
            found = pc.and_not(found, pc.match_substring_regex(cells, _cell(unless, amount)))
        if (at := pc.index(found, True).as_py()) < 0:
            return None
        return f"{cells[at].as_py().strip()!r} {place(at % len(among[0]))}"

    def proof(mark: str, other: str, amount: bool) -> str | None:
        fraction = rf"(\d[\d{other}'’ \x{{a0}}\x{{202f}}]*)?[{mark}]\d+([eE][-+]?\d+)?"
        millions = rf"[1-9]\d?\d?([{other}]\d\d\d){{2,}}"
        like_thousands = rf"[1-9]\d?\d?[{mark}]\d\d\d"
        among = worded if amount or mark == "," else columns
        return find(among, f"{fraction}|{millions}", amount, like_thousands)

    for amount in (False, True):  # an amount could be a level's name, so plain numbers count first
        point, comma = proof(".", ",", amount), proof(",", ".", amount)
        if point and comma:
            raise MselError(
                f"The table has both decimal points ({point}) and decimal commas ({comma}); "
                "write all its numbers in one way."
            )
        if point or comma:
            return "," if comma else "."
    if separator == ";":
        example = find(columns, r"\d+[.,]\d\d\d", amount=True)
    else:
        example = find(with_comma, r"\d+,\d\d\d", amount=False)
    if example:
        raise MselError(
            f"In {example} the mark may stand before decimals or between thousands; name the "
            f"decimal mark with {argument('decimal', '.')} or {argument('decimal', ',')}"
        )
    return "."


def _cell(number: str, amount: bool) -> str:
    """A pattern for a whole cell: the number with its sign, and if wanted a currency or unit."""
    if amount:
        return rf"^\s*[-+−(]?(\pL{{0,2}}\p{{Sc}}|[A-Z]{{3}} )? ?[-−]?({number})[^\d.,]{{0,8}}$"
    return rf"^\s*[-+−]?({number})\s*$"
