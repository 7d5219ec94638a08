"""A column that is not of a numeric type, read once for each of its distinct values."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from msel._base.errors import listing
from msel._base.text import count
from msel._data import cells
from msel._data.cells import Amount
from msel._data.columns import DATE, DAY_FIRST, DURATION, Input, factor_column, number_column
from msel._data.labels import as_label
from msel._data.tables.faults import Notes, Unusable
from msel._data.tables.table import Table
from msel._numerics.arrays import Array

_DAY_FIRST = re.compile(r"\d\d?\. ?\d\d?\.|(?:1[3-9]|[23]\d)[-/ ]\d\d?[-/ ]\d")
_EPOCH = pd.Timestamp("1970-01-01", tz="UTC")
_CLOCK = re.compile(r"(-?\d+ days?,? \+?)?\d\d?:\d\d(:[\d.]+)?")


class Distinct:
    """Row i of the column holds ``values[codes[i]]``, which reads ``texts[codes[i]]``."""

    def __init__(self, table: Table, name: str) -> None:
        self.table, self.name = table, name
        try:
            codes, values = table.column(name).factorize()
        except (TypeError, NotImplementedError) as error:
            raise Unusable("holds lists or other objects", may_be_factor=False) from error
        self.values: list[Any] = values.tolist()
        tidy = cells.clean if table.source else str.strip
        self.texts = [tidy(as_label(value)) for value in self.values]
        if (codes < 0).any():
            codes = np.where(codes < 0, len(self.values), codes)
            self.values.append(None)
            self.texts.append("")
        self.codes: Array = codes
        self.counts: Array = np.bincount(codes, minlength=len(self.values))

    @cached_property
    def missing(self) -> Array:
        return np.array([cells.is_missing(text) for text in self.texts], bool)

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

    def tally(self, flags: Array, noun: str) -> str:
        return self.table.tally(self.name, np.flatnonzero(flags[self.codes]), noun)

    def factor(self, labels: Sequence[Any], missing: Array, key: Any = str) -> Input:
        """The factor whose levels are the values' ``labels``, sorted by ``key``."""
        levels = sorted({labels[code] for code in np.flatnonzero(~missing).tolist()}, key=key)
        place = {level: code for code, level in enumerate(levels)}
        codes = np.where(missing, -1, [place.get(label, -1) for label in labels])
        return factor_column(self.name, codes[self.codes], levels)


class Amounts(Distinct):
    """The distinct values, read as numbers as far as they are.

    The decimal mark is the table's, unless the column's amounts plainly have the other.

    Attributes
    ----------
    found : list of Amount or None
    read, words : bool arrays
        The values that are an amount, and those that are neither that nor missing.
    units : dict
        For each unit, one of its amounts. Bare numbers count as a unit where they may mean another.
    limits : dict
        The amounts that stand in for values such as ``<0.54``, which are words until `take_limits`.
    """

    def __init__(self, table: Table, name: str, notes: Notes) -> None:
        super().__init__(table, name)
        self.notes, self.other_mark = notes, "," if table.decimal == "." else "."
        texts = [cells.clean(text) for text in self.texts]
        folded = [text.casefold() for text in self.texts]
        blank = [text.strip("$€£¥ ") in cells.MISSING_AMONG_NUMBERS for text in folded]
        self._blank = self.missing | np.array(blank, bool)
        if all(text in cells.TRUTHS or cells.is_missing(text) for text in folded):
            self._take([Amount(cells.TRUTHS[t]) if t in cells.TRUTHS else None for t in folded])
        else:
            self._take([cells.parse_amount(text, table.decimal) for text in texts])
        words = np.flatnonzero(self.words).tolist()
        limits = ((code, cells.parse_limit(texts[code], table.decimal)) for code in words)
        self.limits = {code: limit for code, limit in limits if limit}
        first = cells.parse_amount(texts[words[0]], self.other_mark) if words else None
        if first and first.dressed:
            found = [cells.parse_amount(text, self.other_mark) for text in texts]
            if all(amount or blank for amount, blank in zip(found, self._blank, strict=True)):
                self._take(found)

    def _take(self, found: list[Amount | None]) -> None:
        self.found, self.units = found, dict[str, int]()
        self.read = np.array([amount is not None for amount in found], bool)
        self.words: Array = ~(self.read | self._blank)
        for code, amount in enumerate(found):
            if amount and (amount.unit or amount.value != 0):
                self.units.setdefault(cells.unit_key(amount.unit), code)
        # A typist may leave out a "kg". But 0.12 beside 12 %, or 950 beside 1.2k, is unclear.
        named = [each.unit for code in self.units.values() if (each := found[code]) and each.unit]
        if named and all(cells.is_known_unit(unit) and unit not in "%‰" for unit in named):
            self.units.pop("", None)

    def take_limits(self) -> None:
        """Put a number in place of each value beyond a detection limit."""
        self._take([self.limits.get(code, amount) for code, amount in enumerate(self.found)])
        shown = (f"{self.texts[code]!r} as {each.value:.6g}" for code, each in self.limits.items())
        many = count(self.rows(np.array([*self.limits])), "cell")
        note = f"{many} gave only a detection limit, which was read as a number: "
        self.notes.add_within("have detection limits", self.name, f"{note}{listing(shown, 3)}.")

    def fault(self) -> str | None:
        """Why this is no column of numbers, in words that follow its name."""
        if self.read.any() and self.limits and [*self.limits] == [*np.flatnonzero(self.words)]:
            return f"has values beyond a detection limit ({self.tally(self.words, 'cell')})"
        if self.words.any():
            what = "mixes numbers with text" if self.read.any() else "holds text"
            return f"{what} ({self.tally(self.words, 'word')})"
        if len(self.units) < 2:
            return None
        rows = (int((self.codes == code).argmax()) for code in [*self.units.values()][:2])
        examples = " and ".join(self.table.cell(self.name, row) for row in rows)
        return f"mixes numbers in different units ({examples})"

    @property
    def unit(self) -> str:
        return next((amount.unit for amount in self.found if amount and amount.unit), "")

    def numbers(self, quietly: bool = False) -> Input:
        """The column, with NaN wherever it has no amount, and notes on what reading it took."""
        if self.words.any():
            note = f"{self.fault()}; the words count as missing values."
            self.notes.add("have words for missing values", self.name, note)
        # A minus in disguise is the reading that is most worth showing, and then a separator.
        examples = {
            (text, amount.value): (
                amount.value.real < 0 and text[0] != "-",
                self.other_mark in text,
            )
            for text, amount in zip(self.texts, self.found, strict=True)
            if amount and (amount.dressed or self.other_mark in text)
        }
        if examples and not quietly:
            text, value = max(examples, key=examples.__getitem__)
            unit = f"; its unit is {self.unit}" if self.unit else ""
            note = f"{text!r} was read as {value:.15g}{unit}."
            self.notes.add_within("were read as amounts", self.name, note)
        values = np.array([amount.value if amount else np.nan for amount in self.found])
        return number_column(self.name, values[self.codes], self.unit)


def time_type(series: Any) -> str | None:
    """What a column holds, if its type is that of dates or of durations."""
    kind = infer_dtype(series, skipna=True)
    if series.dtype.kind == "m" or kind.startswith("timedelta"):
        return "durations"
    dated = series.dtype.kind == "M" or kind.startswith(("date", "time", "period"))
    return "dates or times" if dated else None


def read_days(table: Table, name: str, unit: str = "") -> Input | None:
    """Days since 1970, or None if a cell is no date. ``unit`` is that of the column in a fit.

    01/02/2020 is in January, unless another cell or the fit shows that the day comes first.
    """
    series = table.column(name)
    try:
        if time_type(series) == "durations":
            return number_column(name, _days(pd.to_timedelta(series)), DURATION)
        if infer_dtype(series, skipna=True) == "period":
            series = pd.PeriodIndex(series).to_timestamp().to_series()
        if series.dtype.kind == "M":
            return number_column(name, _days(pd.to_datetime(series, utc=True) - _EPOCH), DATE)
        column = Distinct(table, name)
        texts = [column.texts[i] for i in np.flatnonzero(~column.missing)]
        days = np.full(len(column.texts), np.nan)
        if all(map(_CLOCK.fullmatch, texts)):
            times = pd.to_timedelta([text + ":00" * (text.count(":") == 1) for text in texts])
            days[~column.missing], unit = _days(times), DURATION
        else:
            unit = DAY_FIRST if unit == DAY_FIRST or any(map(_DAY_FIRST.match, texts)) else DATE
            days[~column.missing] = _days(_parsed(texts, unit == DAY_FIRST) - _EPOCH)
    except (ValueError, TypeError, OverflowError, NotImplementedError, Unusable):
        return None
    return number_column(name, days[column.codes], unit)


def _parsed(texts: list[str], day_first: bool) -> Any:
    try:
        return pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError:
        quarters_joined = [re.sub(r"[- ](?=Q\d)", "", text) for text in texts]
        return pd.to_datetime(quarters_joined, format="mixed", dayfirst=day_first, utc=True)


def _days(durations: Any) -> Any:
    return (durations / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
