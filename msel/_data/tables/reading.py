"""What a column that is not of a numeric type holds: numbers, levels, or nothing usable."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
from pandas.api.types import infer_dtype

from msel._base.arguments import argument
from msel._base.errors import listing
from msel._base.text import count
from msel._data.cells import is_known_unit
from msel._data.columns import Levels, Numbers, dense
from msel._data.labels import spelling_key
from msel._data.tables.dates import read_days
from msel._data.tables.distinct import Amounts, Distinct, quick_numbers, read_amounts
from msel._data.tables.faults import Notes, Unusable, forcing
from msel._data.tables.screen import are_dates, why_no_factor
from msel._data.tables.table import Table
from msel._numerics.arrays import Array

FEW_NUMBERS = 12  # among words, so few different numbers are levels too, as in 4, 6, 8, rotary
STRAY_SHARE = 0.1  # of the rows: up to so many words among numbers are slips, or mean "missing"


def read_numbers(table: Table, name: str) -> Numbers | Amounts | Unusable:
    """A column's plain numbers; or else its cells, read as amounts as far as they are."""
    if table.numeric([name]):
        return Numbers(dense(table.numbers([name]))[:, 0])
    found = quick_numbers(table, name) or _unusable_type(table.column(name))
    return found or read_amounts(Distinct(table, name))


def read_column(
    table: Table, name: str, notes: Notes, *, screen: bool = False, may_skip: bool = False
) -> Numbers | Levels | Unusable:
    """With ``screen``, decide what would be refused as unclear. ``may_skip`` allows lost cells."""
    if _is_categorical(table, name):
        return read_factor(table, name)
    if not isinstance(amounts := read_numbers(table, name), Amounts):
        return amounts
    column = amounts.column
    if amounts.limits.any() and amounts.read.sum() > FEW_NUMBERS:
        if not screen:
            return Unusable(str(amounts.fault()), limited=True)
        amounts = with_limits(amounts, notes)
    if codes := _padded_codes(column, screen, notes):
        return codes
    if column.missing.all() or (amounts.read.any() and not amounts.fault()):
        return as_numbers(amounts, notes)

    example = next(iter(column.totals))[:40]
    if are_dates(column.totals, periods=screen):
        return Unusable(f"looks like dates or times, such as {example!r}", dated=True)
    spelling, totals = _one_spelling(column), Counter[str]()
    for text, rows in column.totals.items():
        totals[spelling[text]] += rows
    no_factor = why_no_factor(totals, len(table), screen)
    if _is_mixture(amounts) and (mixture := amounts.fault()):
        words, numbers = column.rows(amounts.words), column.rows(amounts.read)
        few = amounts.read.sum() <= FEW_NUMBERS or words > numbers
        if screen and few and not no_factor:
            notes.add("mix numbers with text", name, f"Column {name!r} {mixture}, so is a factor.")
        elif screen and may_skip and words <= STRAY_SHARE * numbers and len(amounts.units) < 2:
            return without_words(amounts, notes)
        elif not (no_factor and words > numbers):
            return Unusable(mixture)
    if no_factor:
        return Unusable(f"looks like {no_factor}, such as {example!r}")
    if not table.source:
        _note_twins(column, notes)
        return _levels(column, column.values, column.missing)
    _note_typing(column, spelling, totals, notes)
    return _levels(column, [spelling.get(text) for text in column.texts], column.missing)


def read_somehow(table: Table, name: str, notes: Notes | None = None) -> Numbers | Levels:
    """A column that must not be left out: dates count in days, and IDs are a factor."""
    notes = notes or Notes()
    found = None if _is_categorical(table, name) else read_numbers(table, name)
    if isinstance(found, Amounts) and found.read.any() and not found.fault():
        return as_numbers(found, notes)  # leading zeros or not
    column = read_column(table, name, notes, screen=True, may_skip=True)
    if not isinstance(column, Unusable):
        return column
    if column.dated and (days := read_days(table, name)):
        notes.add("count in days", name, f"Column {name!r} counts in {days.unit}.")
        return days
    return read_factor(table, name) if column.may_be_factor else Levels(np.full(len(table), -1), ())


def read_classes(table: Table, name: str, notes: Notes) -> Levels | Unusable | None:
    """A response of text or categories. None for numbers, also with a few stray words."""
    if _is_categorical(table, name):
        return read_factor(table, name)
    amounts = read_numbers(table, name)
    if not isinstance(amounts, Amounts) or not amounts.fault():
        return None
    words, numbers = map(amounts.column.rows, (amounts.words, amounts.read))
    labels = len(amounts.units) > 1 and not _is_mixture(amounts)  # such as 1st, 2nd and 3rd
    if amounts.read.sum() > FEW_NUMBERS or (words <= STRAY_SHARE * numbers and not labels):
        return None
    column = read_column(table, name, notes, screen=True)
    return None if isinstance(column, Numbers) else column


def _is_categorical(table: Table, name: str) -> bool:
    return bool(table.column(name).dtype.name.startswith(("category", "dictionary<")))


def read_factor(table: Table, name: str) -> Levels:
    """A column that the user calls a factor: each value is a level as it is written."""
    series = table.column(name)
    if series.dtype.name == "category" and hasattr(series, "cat"):
        return Levels(series.cat.codes.to_numpy(np.intp), tuple(series.cat.categories))
    column = Distinct(table, name)
    empty = np.array([not text for text in column.texts], bool)
    return _levels(column, column.texts, empty, key=float if series.dtype.kind in "iuf" else str)


def _levels(column: Distinct, values: list[Any], missing: Array, key: Any = str) -> Levels:
    levels = sorted({values[code] for code in np.flatnonzero(~missing).tolist()}, key=key)
    place = {level: code for code, level in enumerate(levels)}
    codes = np.where(missing, -1, [place.get(value, -1) for value in values])
    return Levels(codes[column.codes], tuple(levels))


def _unusable_type(series: Any) -> Unusable | None:
    kind = infer_dtype(series, skipna=True)
    if series.dtype.kind == "m" or kind.startswith("timedelta"):
        return Unusable("holds durations", dated=True)
    if series.dtype.kind == "M" or kind.startswith(("date", "time", "period")):
        return Unusable("holds dates or times", dated=True)
    try:
        series.factorize()
    except (TypeError, NotImplementedError):
        return Unusable("holds lists or other objects", may_be_factor=False)
    return None


def _is_mixture(amounts: Amounts) -> bool:
    """Whether a column is partly meant as numbers. "6 months, 1 year" are just levels."""
    found = [amount for amount in amounts.found if amount]
    bare, many = any(not amount.dressed for amount in found), len(found) > FEW_NUMBERS
    if amounts.words.any():
        return bare or (many and len(amounts.units) < 2)
    measured = any(amount.value.real % 1 for amount in found)
    return bare or measured or (many and any(is_known_unit(amount.unit) for amount in found))


def _padded_codes(column: Distinct, screen: bool, notes: Notes) -> Levels | None:
    """Whole numbers with leading zeros, as in 01234, name things: a factor, if few enough."""
    table, name, texts = column.table, column.name, column.totals
    padded = next((text for text in texts if text.startswith("0") and text.strip("0")), None)
    if padded is None or not all(map(str.isdecimal, texts)):
        return None
    start = f"Column {name!r} has leading zeros, as in {padded!r},"
    if screen and not why_no_factor(texts, len(table), screen):
        note = (
            f"{start} so its values are categories. For numbers, use {argument('readmit', name)}."
        )
        notes.add("are codes with leading zeros", name, note)
        return _levels(column, column.texts, column.missing)
    note = f"{start} but was read as numbers. If they are codes, use {forcing(table, name)}."
    notes.add("have leading zeros", name, note)
    return None


def with_limits(amounts: Amounts, notes: Notes) -> Amounts:
    """The amounts, with a number in place of each value beyond a detection limit."""
    column, read = amounts.column, Amounts(amounts.column, amounts.decimal, with_limits=True)
    shown = [
        f"{text!r} as {amount.value:.6g}"
        for text, amount, limit in zip(column.texts, read.found, read.limits, strict=True)
        if limit and amount
    ]
    note = (
        f"In column {column.name!r}, {count(column.rows(read.limits), 'cell')} gave "
        f"only a detection limit, which was read as a number: {listing(shown, 3)}."
    )
    notes.add("have detection limits", column.name, note)
    return read


def without_words(amounts: Amounts, notes: Notes) -> Numbers:
    name = amounts.column.name
    note = f"Column {name!r} {amounts.fault()}; the words count as missing values."
    notes.add("have words for missing values", name, note)
    return as_numbers(amounts, notes)


def as_numbers(amounts: Amounts, notes: Notes) -> Numbers:
    """The numbers, with a note on whatever reading them took."""
    column, numbers = amounts.column, amounts.numbers()
    thousands = "," if column.table.decimal == "." else "."
    examples = [
        (text, amount)
        for text, amount in zip(column.texts, amounts.found, strict=True)
        if amount and (amount.dressed or thousands in text)
    ]
    if examples:
        # A minus in disguise is the reading that is most worth showing, and then a separator.
        text, amount = max(
            examples, key=lambda e: (e[1].value.real < 0 and e[0][0] != "-", thousands in e[0])
        )
        unit = f"; its unit is {numbers.unit}" if numbers.unit else ""
        note = f"In column {column.name!r}, {text!r} was read as {amount.value:.15g}{unit}."
        notes.add("were read as amounts", column.name, note)
    return numbers


def _one_spelling(column: Distinct) -> dict[str, str]:
    """Each text's commonest spelling, where in a file only case or a full stop differs."""
    totals = column.totals
    ranked = sorted(totals, key=lambda text: (totals[text], -len(text), text))
    usual = {spelling_key(text): text for text in ranked}
    merge = column.table.source and len(usual) > 1  # in AA, Aa and aa, the case is all there is
    return {text: usual[spelling_key(text)] if merge else text for text in totals}


def _note_twins(column: Distinct, notes: Notes) -> None:
    """A frame's levels are never merged, though "Yes" and "yes " are hardly meant as two."""
    alike = defaultdict(list)
    for code in np.flatnonzero(~column.missing).tolist():
        alike[spelling_key(column.texts[code])].append(repr(column.values[code]))
    if len(alike) > 1 and len(twins := max(alike.values(), key=len)) > 1:
        note = f"In column {column.name!r}, {listing(twins, 3)} are different levels."
        remedy = "If they mean the same, spell them alike."
        notes.add("have levels that look alike", column.name, f"{note} {remedy}")


def _note_typing(
    column: Distinct, spelling: dict[str, str], totals: Counter[str], notes: Notes
) -> None:
    name = column.name
    if merged := [text for text, usual in spelling.items() if text != usual]:
        notes.add(
            "have levels that were merged",
            name,
            f"In column {name!r}, {merged[0]!r} was read as {spelling[merged[0]]!r}; "
            f"if the difference matters, use {forcing(column.table, name)}.",
        )
    if lone := [repr(level[:40]) for level, total in totals.items() if total == 1]:
        notes.add(
            "have a level of one row",
            name,
            f"In column {name!r}, a level of one row is fitted exactly "
            f"({listing(lone, 3)}); check that it is no typing error.",
        )
