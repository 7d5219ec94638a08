"""A whole column of text as numbers, with no Python work for each cell.

This is the quick form of `cells.parse_number`. What it declines is read cell by cell.
"""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_TRIED_FIRST = 100  # cells; Arrow is slow to fail on a long column


def cast_numbers(text: Any, decimal: str = ".", missing: Sequence[str] = ("",)) -> Any:
    """Arrow ``text`` as float64, with null for the cells that are one of ``missing``.

    None if any other cell is not a plain, finite number, or is a code such as ``01234``.
    """
    text = pc.ascii_trim_whitespace(text)
    if pc.any(absent := pc.is_in(text, pa.array(missing, text.type))).as_py():
        text = pc.if_else(absent, None, text)
    if decimal == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    try:
        text[:_TRIED_FIRST].cast(pa.float64())
        numbers = text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    # A written nan or inf stays text, so that a message can quote it.
    if not pc.all(pc.is_finite(numbers), min_count=0).as_py():
        return None
    padded = pc.and_(pc.starts_with(text, "0"), pc.greater_equal(numbers, 1))
    is_code = pc.any(padded).as_py() and pc.any(pc.and_(padded, pc.ascii_is_decimal(text))).as_py()
    return None if is_code else numbers
