"""A column that is not of a numeric type, as its distinct values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msel._base.text import count
from msel._data.cells import (
    GAPS_AMONG_NUMBERS,
    TRUTHS,
    Amount,
    clean,
    is_gap,
    is_known_unit,
    parse_amount,
    unit_key,
)
from msel._data.labels import as_label
from msel._data.tables.table import Table
from msel._numerics.arrays import Array

COMMON_GAPS = ("", "NA", "N/A", "n/a", "NULL", "null", "#N/A", ".", "?")


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of numbers with NaN for its gaps, and the unit that stood beside them."""

    values: Array
    unit: str = ""


def quick_numbers(table: Table, name: str) -> Numbers | None:
    """Text that is only plain numbers and common gaps, read with no Python work for each cell."""
    import pyarrow
    import pyarrow.compute

    column = table.column(name)
    if table.decimal != "." or column.dtype.name == "category":
        return None
    with suppress(pyarrow.ArrowException, OverflowError, UnicodeError):
        text = pyarrow.array(column, from_pandas=True)
        if pyarrow.types.is_string(text.type) or pyarrow.types.is_large_string(text.type):
            gaps = pyarrow.compute.is_in(text, pyarrow.array(COMMON_GAPS, text.type))
            numbers = pyarrow.compute.if_else(gaps, None, text).cast(pyarrow.float64())
            return Numbers(numbers.to_numpy(zero_copy_only=False))
    return None


class Distinct:
    """Row i of the column holds ``values[codes[i]]``, which reads ``texts[codes[i]]``."""

    def __init__(self, table: Table, name: str) -> None:
        self.table, self.name = table, name
        codes, values = table.column(name).factorize()
        self.values: list[Any] = values.tolist()
        tidy = clean if table.source else str.strip
        self.texts = [tidy(as_label(value)) for value in self.values]
        if (codes < 0).any():
            codes = np.where(codes < 0, len(self.values), codes)
            self.values.append(None)
            self.texts.append("")
        self.codes: Array = codes
        self.counts: Array = np.bincount(codes, minlength=len(self.values))

    @cached_property
    def gaps(self) -> Array:
        return np.array([is_gap(text) for text in self.texts], bool)

    def first(self, flags: Array, noun: str) -> str:
        """How many rows hold a flagged value, and the first of them."""
        rows = np.flatnonzero(flags[self.codes])
        cell = self.table.cell(self.name, int(rows[0]))
        return f"{count(len(rows), noun)}{':' if len(rows) == 1 else ', first'} {cell}"


class Amounts:
    """The distinct values of a column, read as numbers as far as they are.

    Attributes
    ----------
    found : list of Amount or None
    words : bool array
        The values that are neither an amount nor a gap.
    units : dict
        For each unit, one of its amounts. Bare numbers count as a unit where they may mean another.
    """

    def __init__(self, column: Distinct, decimal: str) -> None:
        self.column = column
        folded = [text.casefold() for text in column.texts]
        if all(text in TRUTHS or gap for text, gap in zip(folded, column.gaps, strict=True)):
            self.found = [Amount(TRUTHS[text]) if text in TRUTHS else None for text in folded]
        else:
            self.found = [parse_amount(clean(text), decimal) for text in column.texts]
        self.read = np.array([amount is not None for amount in self.found], bool)
        blank = np.array([text.strip("$€£¥ ") in GAPS_AMONG_NUMBERS for text in folded], bool)
        self.words: Array = ~(self.read | column.gaps | blank)
        self.units = _units(self.found)

    def numbers(self) -> Numbers:
        """The column, with a gap wherever it has no amount."""
        values = np.array([np.nan if amount is None else amount.value for amount in self.found])
        unit = next((amount.unit for amount in self.found if amount and amount.unit), "")
        return Numbers(values[self.column.codes], unit)

    def two_units(self) -> str:
        first, second, *_ = self.units.values()
        rows = (int((self.column.codes == code).argmax()) for code in (first, second))
        return " and ".join(self.column.table.cell(self.column.name, row) for row in rows)


def _units(found: Sequence[Amount | None]) -> dict[str, int]:
    units: dict[str, int] = {}
    for code, amount in enumerate(found):
        if amount is not None and (amount.unit or amount.value != 0):
            units.setdefault(unit_key(amount.unit), code)
    # A typist leaves out a "kg" now and then. But 0.12 beside 12 %, or 950 beside 1.2k, is unclear.
    named = [amount.unit for code in units.values() if (amount := found[code]) and amount.unit]
    if named and all(is_known_unit(unit) and unit not in "%‰" for unit in named):
        units.pop("", None)
    return units


def read_amounts(column: Distinct) -> Amounts:
    """Under the table's decimal mark, unless the column's amounts plainly have the other."""
    amounts = Amounts(column, column.table.decimal)
    doubtful = [text for text, word in zip(column.texts, amounts.words, strict=True) if word]
    mark = "," if column.table.decimal == "." else "."
    if doubtful and (example := parse_amount(clean(doubtful[0]), mark)) and example.dressed:
        other = Amounts(column, mark)
        if not other.words.any():
            return other
    return amounts
