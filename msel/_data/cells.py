"""What a column of text holds: numbers, the levels of a factor, or a mistake."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msel._base.errors import MselError

MAX_LEVELS = 100
MISSING = frozenset(
    ("", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "null", "inf", "+inf", "-inf", "infinity")
)
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+)")
TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_PLAIN}")
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_PLAIN} ?)?[+-] ?{_PLAIN})[ij]\)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}'’\s])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|\w{3,9})\1\d{1,4}\b|\w{3,9} \d\d?, \d{4}|\d\d?:\d\d")
_AMOUNT = re.compile(r"[-+(]?([$€£¥] ?[\d.,]+|[\d.,]+ ?[%$€£¥)-]|\d+[.,]\d+ ?[^\d\s]{1,6})")


def parse_number(text: str, decimal: str = ".") -> float | complex | None:
    """The number that ``text`` spells, with any thousands separators, or None."""
    text = text.replace("−", "-")
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    if _REAL.fullmatch(text):
        return float(text)
    if match := _COMPLEX.fullmatch(text):
        return complex(match[1].replace(" ", "") + "j")
    return None


def is_number(text: str) -> bool:
    """Whether ``text`` is a number under either decimal mark."""
    return any(parse_number(text.strip(), mark) is not None for mark in ".,")


@dataclass(frozen=True)
class TextColumn:
    """A column whose row i holds ``values[codes[i]]``, with the words for its errors."""

    name: str
    codes: NDArray[np.intp]
    values: list[str]
    place: Callable[[int], str]  # a row's position, as the user knows it
    to_drop: str
    to_force: str

    def numbers(self, decimal: str = ".") -> NDArray[Any] | None:
        """The column as numbers; None if it is a factor; an error if it is plainly neither."""
        self.refuse_missing(
            [v.casefold() in MISSING or bool(SPREADSHEET_ERROR.fullmatch(v)) for v in self.values]
        )
        truths = [TRUTHS.get(value.casefold()) for value in self.values]
        if None not in truths:
            return np.array(truths)[self.codes]
        parsed = [parse_number(value, decimal) for value in self.values]
        words = [number is None for number in parsed]
        if not any(words):
            numbers = np.array(parsed)
            self.refuse_missing(np.isinf(numbers).tolist())  # as from 1e999
            return numbers[self.codes]
        if not all(words):
            raise MselError(
                f"Column {self.name!r} mixes numbers with text ({self._first(words, 'word')}); "
                f"correct the text, or {self.to_force} if the values are categories."
            )
        return None

    def check_factor(self, levels: int) -> None:
        """Refuse text that nobody means as a factor."""
        rows = len(self.codes)
        if all(map(_DATE.match, self.values)):
            seems = "dates or times; convert them to numbers"
        elif any(map(_AMOUNT.fullmatch, self.values)) and all(
            re.match(r"\W{0,3}\d", value) for value in self.values
        ):
            seems = "numbers with units or signs; write plain numbers"
        elif levels > MAX_LEVELS or levels == rows > 2 or (levels > 5 and 2 * levels >= rows):
            seems = f"IDs or free text, with {levels} different values in {rows} rows"
        else:
            return
        raise MselError(
            f"Column {self.name!r} ({self.values[0][:40]!r}, ...) looks like {seems}; "
            f"{self.to_drop}, or {self.to_force} if the values are categories."
        )

    def refuse_missing(self, flags: list[bool]) -> None:
        """Raise if any of ``values`` is flagged."""
        if any(flags):
            raise MselError(
                f"Column {self.name!r} has {self._first(flags, 'missing or non-finite value')}; "
                f"fill in or remove those rows, or {self.to_drop}."
            )

    def _first(self, flags: list[bool], noun: str) -> str:
        rows = np.flatnonzero(np.array(flags)[self.codes])
        value = self.values[self.codes[rows[0]]]
        shown = f"{repr(value[:40]) if value else 'an empty cell'} {self.place(int(rows[0]))}"
        return f"1 {noun}: {shown}" if len(rows) == 1 else f"{len(rows)} {noun}s, first {shown}"
