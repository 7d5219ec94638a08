"""A column that is not of a numeric type, as its distinct values."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute

from msel._base.text import count
from msel._data.cells import (
    MISSING,
    MISSING_AMONG_NUMBERS,
    TRUTHS,
    Amount,
    clean,
    is_known_unit,
    is_missing,
    parse_amount,
    parse_limit,
    unit_key,
)
from msel._data.columns import Numbers
from msel._data.labels import as_label
from msel._data.plain_numbers import cast_numbers
from msel._data.tables.table import Table
from msel._numerics.arrays import Array


def quick_numbers(table: Table, name: str) -> Numbers | None:
    """Text that is only plain numbers and missing values, read with no Python work per cell."""
    column = table.column(name)
    if column.dtype.name == "category":
        return None
    with suppress(pyarrow.ArrowException, OverflowError, UnicodeError):
        text = pyarrow.array(column, from_pandas=True)
        if pyarrow.types.is_string(text.type) or pyarrow.types.is_large_string(text.type):
            numbers = cast_numbers(pyarrow.compute.ascii_lower(text), table.decimal, [*MISSING])
            return None if numbers is None else Numbers(numbers.to_numpy(zero_copy_only=False))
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
    def missing(self) -> Array:
        return np.array([is_missing(text) for text in self.texts], bool)

    @cached_property
    def totals(self) -> Counter[str]:
        """The number of rows of each text that is no missing value."""
        totals = Counter[str]()
        for code in np.flatnonzero(~self.missing).tolist():
            totals[self.texts[code]] += int(self.counts[code])
        return totals

    def rows(self, flags: Array) -> int:
        """How many rows hold a flagged value."""
        return int(self.counts[flags].sum())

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
        The values that are neither an amount nor missing.
    units : dict
        For each unit, one of its amounts. Bare numbers count as a unit where they may mean another.
    limits : bool array
        The values such as ``<0.54``. They are words, unless read ``with_limits``.
    """

    def __init__(self, column: Distinct, decimal: str, with_limits: bool = False) -> None:
        self.column, self.decimal = column, decimal
        folded = [text.casefold() for text in column.texts]
        if all(
            text in TRUTHS or absent for text, absent in zip(folded, column.missing, strict=True)
        ):
            self.found = [Amount(TRUTHS[text]) if text in TRUTHS else None for text in folded]
        else:
            self.found = [parse_amount(clean(text), decimal) for text in column.texts]
        pairs = zip(self.found, column.texts, strict=True)
        limits = [None if amount else parse_limit(clean(text), decimal) for amount, text in pairs]
        self.limits = np.array([limit is not None for limit in limits], bool)
        if with_limits:
            self.found = [amount or limit for amount, limit in zip(self.found, limits, strict=True)]
        self.read = np.array([amount is not None for amount in self.found], bool)
        blank = np.array([text.strip("$€£¥ ") in MISSING_AMONG_NUMBERS for text in folded], bool)
        self.words: Array = ~(self.read | column.missing | blank)
        self.units = _units(self.found)

    def numbers(self) -> Numbers:
        """The column, with NaN wherever it has no amount."""
        values = np.array([np.nan if amount is None else amount.value for amount in self.found])
        unit = next((amount.unit for amount in self.found if amount and amount.unit), "")
        return Numbers(values[self.column.codes], unit)

    def fault(self) -> str | None:
        """Why this is no column of numbers, in words that follow its name."""
        column = self.column
        if self.read.any() and self.limits.any() and (self.words == self.limits).all():
            return f"has values beyond a detection limit ({column.first(self.limits, 'cell')})"
        if self.words.any():
            what = "mixes numbers with text" if self.read.any() else "holds text"
            return f"{what} ({column.first(self.words, 'word')})"
        if len(self.units) < 2:
            return None
        rows = (int((column.codes == code).argmax()) for code in [*self.units.values()][:2])
        cells = " and ".join(column.table.cell(column.name, row) for row in rows)
        return f"mixes numbers in different units ({cells})"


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
