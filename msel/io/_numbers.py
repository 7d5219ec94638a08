"""Which columns of text are plain numbers, and under which decimal mark."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._numerics.arrays import Array

GROUP_CELLS = 2**17  # converted in one call, which shares its cost among short columns
_START = re.compile(r"\s*([-+]?[.,]?\d[-+\d.,eE]*)?\s*")


def read_numbers(columns: Sequence[Any], decimal: str) -> tuple[Array, list[int]]:
    """The columns whose cells are all empty or finite numbers, as rows, and their positions."""
    likely = [i for i, column in enumerate(columns) if _START.fullmatch(column[0].as_py())]
    rows = len(columns[0]) if columns else 0
    values, good = np.empty((len(likely), rows)), np.zeros(len(likely), bool)

    def convert(first: int, last: int) -> None:
        chunks = [chunk for i in likely[first:last] for chunk in columns[i].chunks]
        if _cast(pa.chunked_array(chunks), decimal, values[first:last].reshape(-1)):
            good[first:last] = True
        elif last - first > 1:
            for at in range(first, last):
                convert(at, at + 1)

    step = max(1, GROUP_CELLS // max(rows, 1))
    starts = range(0, len(likely), step)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        list(pool.map(lambda first: convert(first, min(first + step, len(likely))), starts))
    return values if good.all() else values[good], np.compress(good, likely).astype(int).tolist()


def _cast(text: Any, decimal: str, out: Array) -> bool:
    if decimal == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return False
        text = pc.replace_substring(text, ",", ".")
    try:
        if pc.min(pc.binary_length(text)).as_py() == 0 or text[0].as_py()[0] == " ":
            raise pa.ArrowInvalid  # a failed conversion is slow, and this one is sure to fail
        numbers = text.cast(pa.float64())
    except pa.ArrowInvalid:
        text = pc.utf8_trim_whitespace(text)
        text = pc.if_else(pc.equal(text, ""), pa.scalar(None, pa.string()), text)
        try:
            text[:100].cast(pa.float64())
            numbers = text.cast(pa.float64())
        except pa.ArrowInvalid:
            return False
    np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in numbers.chunks], out=out)
    # A written nan or inf stays text, so that a message can quote it.
    return bool(np.isfinite(out).sum() == len(out) - numbers.null_count)


def find_decimal(
    columns: Sequence[Any], is_plain: Sequence[bool], separator: str, place: Callable[[int], str]
) -> str:
    """The decimal mark of a table. 1,234 alone proves nothing.

    ``is_plain`` marks the columns that are numbers under a point, and so hold no comma.
    """
    if not columns:
        return "."
    worded = [column for column, plain in zip(columns, is_plain, strict=True) if not plain]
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
