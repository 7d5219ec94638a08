"""What a table's column is read as: a predictor, a response, or one of a fit's in new rows.

A column that cannot be used raises `Unusable`.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow
import pyarrow.compute

from msel._base.errors import MselError, argument, listing
from msel._base.text import count
from msel._data import cells
from msel._data.columns import DAY_UNITS, Columns, Input, dense, factor_column, number_column
from msel._data.labels import Labels, as_label, spelling_key
from msel._data.missing import describe_sentinels, find_sentinels
from msel._data.plain_numbers import cast_numbers
from msel._data.tables.distinct import Amounts, Distinct, read_days, time_type
from msel._data.tables.faults import MAX_DESCRIBED, Faults, Notes, Unusable, forcing
from msel._data.tables.screen import are_dates, why_no_factor
from msel._data.tables.table import Table
from msel._numerics.arrays import Array

if TYPE_CHECKING:
    from msel._data.tables.design import Roles

FEW_NUMBERS = 12  # among words, so few different numbers are levels too, as in 4, 6, 8, rotary
STRAY_SHARE = 0.1  # of the rows: up to so many words among numbers are slips, or mean "missing"
MISSING, UNSEEN = -1, -2  # the codes of a new row that has none of the fit's levels


def _read_numbers(table: Table, name: str, notes: Notes) -> Input | Amounts:
    """A column's plain numbers; or else its cells, read as amounts as far as they are."""
    if table.numeric([name]):
        return number_column(name, dense(table.numbers([name]))[:, 0])
    series = table.column(name)
    with suppress(pyarrow.ArrowException, OverflowError, UnicodeError):
        text = pyarrow.array(series, from_pandas=True)
        if text.type in (pyarrow.string(), pyarrow.large_string()):  # no Python work for a cell
            text = pyarrow.compute.ascii_lower(text)
            if (numbers := cast_numbers(text, table.decimal, [*cells.MISSING])) is not None:
                return number_column(name, numbers.to_numpy(zero_copy_only=False))
    if held := time_type(series):
        raise Unusable(f"holds {held}", readmitted_as="days")
    return Amounts(table, name, notes)


def _read_by_type(table: Table, name: str, notes: Notes) -> Input | Amounts:
    if table.column(name).dtype.name.startswith(("category", "dictionary<")):
        return read_factor(table, name)
    return _read_numbers(table, name, notes)


def read_factor(table: Table, name: str) -> Input:
    """A column that the user calls a factor: each value is a level as it is written."""
    series = table.column(name)
    if series.dtype.name == "category" and hasattr(series, "cat"):
        return factor_column(name, series.cat.codes.to_numpy(), series.cat.categories)
    column = Distinct(table, name)
    empty = np.array([not text for text in column.texts], bool)
    return column.factor(column.texts, empty, key=float if series.dtype.kind in "iuf" else str)


def read_predictor(table: Table, name: str, notes: Notes, roles: "Roles") -> Input:
    """A column of the design, unless the user calls it a factor."""
    if name in roles.readmit:
        return read_somehow(table, name, notes)
    try:
        if not isinstance(column := _read_by_type(table, name, notes), Amounts):
            return column
        return _interpret(column, roles.screen, may_skip=roles.missing != "refuse")
    except Unusable as fault:
        if roles.dates and fault.readmitted_as == "days" and (days := read_days(table, name)):
            return days
        raise


def read_somehow(table: Table, name: str, notes: Notes) -> Input:
    """A column that must not be left out: dates count in days, and IDs are a factor."""
    try:
        if not isinstance(column := _read_by_type(table, name, notes), Amounts):
            return column
        if column.read.any() and not column.fault():
            return column.numbers()  # leading zeros or not
        return _interpret(column, screen=True, may_skip=True)
    except Unusable as fault:
        if fault.readmitted_as == "days" and (days := read_days(table, name)):
            notes.add("count in days", name, f"counts in {days.unit}.")
            return days
        nothing = factor_column(name, np.full(len(table), MISSING), ())
        return read_factor(table, name) if fault.may_be_factor else nothing


def _interpret(column: Amounts, screen: bool, may_skip: bool) -> Input:
    """Text as numbers or as levels, whichever it is meant as.

    With ``screen``, decide what would be refused as unclear. ``may_skip`` allows lost cells.
    """
    if column.limits and column.read.sum() > FEW_NUMBERS:
        if not screen:
            raise Unusable(str(column.fault()), readmitted_as="numbers")
        column.take_limits()
    if _are_codes(column, screen):
        return column.factor(column.texts, column.missing)
    if column.missing.all() or (column.read.any() and not column.fault()):
        return column.numbers()

    example = next(iter(column.totals))[:40]
    if are_dates(column.totals, periods=screen):
        raise Unusable(f"looks like dates or times, such as {example!r}", readmitted_as="days")
    spelling, totals = _one_spelling(column), Counter[str]()
    for text, rows in column.totals.items():
        totals[spelling[text]] += rows
    no_factor = why_no_factor(totals, len(column.table), screen)
    if _is_mixture(column) and (mixture := column.fault()):
        words, numbers = column.rows(column.words), column.rows(column.read)
        few = column.read.sum() <= FEW_NUMBERS or words > numbers
        if screen and few and not no_factor:
            column.notes.add("mix numbers with text", column.name, f"{mixture}, so is a factor.")
        elif screen and may_skip and words <= STRAY_SHARE * numbers and len(column.units) < 2:
            return column.numbers()
        elif not (no_factor and words > numbers):
            raise Unusable(mixture)
    if no_factor:
        raise Unusable(f"looks like {no_factor}, such as {example!r}")
    if not column.table.source:
        _note_twins(column)
        return column.factor(column.values, column.missing)
    _note_typing(column, spelling, totals)
    return column.factor([spelling.get(text) for text in column.texts], column.missing)


def _is_mixture(column: Amounts) -> bool:
    """Whether a column is partly meant as numbers. "6 months, 1 year" are just levels."""
    found = [amount for amount in column.found if amount]
    bare, many = any(not amount.dressed for amount in found), len(found) > FEW_NUMBERS
    if column.words.any():
        return bare or (many and len(column.units) < 2)
    measured = any(amount.value.real % 1 for amount in found)
    return bare or measured or (many and any(cells.is_known_unit(each.unit) for each in found))


def _are_codes(column: Amounts, screen: bool) -> bool:
    """Whole numbers with leading zeros, as in 01234, name things: a factor, if few enough."""
    table, name, texts = column.table, column.name, column.totals
    padded = next((text for text in texts if text.startswith("0") and text.strip("0")), None)
    if padded is None or not all(map(str.isdecimal, texts)):
        return False
    if are_codes := screen and not why_no_factor(texts, len(table), screen):
        kind = "are codes with leading zeros"
        end = f"so its values are categories. For numbers, use {argument('readmit', name)}."
    else:
        kind = "have leading zeros"
        end = f"but was read as numbers. If they are codes, use {forcing(table, name)}."
    column.notes.add(kind, name, f"has leading zeros, as in {padded!r}, {end}")
    return are_codes


def _one_spelling(column: Distinct) -> dict[str, str]:
    """Each text's commonest spelling, where in a file only case or a full stop differs."""
    totals = column.totals
    ranked = sorted(totals, key=lambda text: (totals[text], -len(text), text))
    usual = {spelling_key(text): text for text in ranked}
    merge = column.table.source and len(usual) > 1  # in AA, Aa and aa, the case is all there is
    return {text: usual[spelling_key(text)] if merge else text for text in totals}


def _note_twins(column: Amounts) -> None:
    """A frame's levels are never merged, though "Yes" and "yes " are hardly meant as two."""
    alike = defaultdict(list)
    for code in np.flatnonzero(~column.missing).tolist():
        alike[spelling_key(column.texts[code])].append(repr(column.values[code]))
    if len(alike) > 1 and len(twins := max(alike.values(), key=len)) > 1:
        note = f"{listing(twins, 3)} are different levels. If they mean the same, spell them alike."
        column.notes.add_within("have levels that look alike", column.name, note)


def _note_typing(column: Amounts, spelling: dict[str, str], totals: Counter[str]) -> None:
    if merged := [text for text, usual in spelling.items() if text != usual]:
        remedy = f"if the difference matters, use {forcing(column.table, column.name)}"
        note = f"{merged[0]!r} was read as {spelling[merged[0]]!r}; {remedy}."
        column.notes.add_within("have levels that were merged", column.name, note)
    if lone := listing((repr(level[:40]) for level, total in totals.items() if total == 1), 3):
        note = f"a level of one row is fitted exactly ({lone}); check that it is no typing error."
        column.notes.add_within("have a level of one row", column.name, note)


def note_sentinels(columns: Columns, notes: Notes) -> None:
    for name, codes in find_sentinels(columns).items():
        flags = argument("na", [f"{name}={code:.12g}" for code in codes])
        note = f"{describe_sentinels(codes)}. If that means a missing value, use {flags}."
        notes.add("may hold codes for missing values", name, note)


def read_responses(
    names: Sequence[str], faults: Faults, notes: Notes
) -> tuple[Array, tuple[Any, ...] | None]:
    """`read_targets`, and None; or for one column of classes, places in its sorted labels."""
    try:
        found = _read_classes(faults.table, names[0], notes) if len(names) == 1 else None
    except Unusable as fault:
        remedy = "a response must be numbers or classes, so name another column"
        faults.targets[names[0]] = f"Column {names[0]!r} {fault.reason}; {remedy}."
        return np.ones((len(faults.table), 1)), None
    if found is None or found.kind != "factor":
        return read_targets(names, faults, notes), None
    labels = [level.item() if isinstance(level, np.generic) else level for level in found.levels]
    if not all(isinstance(label, int | float) for label in labels):
        labels = [*map(str, labels)]
    order = sorted(range(len(labels)), key=labels.__getitem__)
    return np.append(np.argsort(order), np.nan)[found.codes, None], tuple(labels[i] for i in order)


def _read_classes(table: Table, name: str, notes: Notes) -> Input | None:
    """None for text that is meant as numbers, also with a few stray words."""
    if not isinstance(column := _read_by_type(table, name, notes), Amounts):
        return column
    words, numbers = column.rows(column.words), column.rows(column.read)
    labels = len(column.units) > 1 and not _is_mixture(column)  # such as 1st, 2nd and 3rd
    if column.read.sum() > FEW_NUMBERS or (words <= STRAY_SHARE * numbers and not labels):
        return None
    return _interpret(column, screen=True, may_skip=False)


def read_targets(
    names: Sequence[str], faults: Faults, notes: Notes, separate: bool = False
) -> Array:
    """Responses, weights or offsets, which are never guessed, as columns with NaN where missing.

    One that is not numbers goes to ``faults``, or is all NaN if the responses are ``separate``.
    """
    table = faults.table
    if len(table.numeric(names)) == len(names):
        return dense(table.numbers(names))
    columns = []
    for name in names:
        try:
            found = _read_numbers(table, name, notes)
            if isinstance(found, Amounts) and (reason := found.fault()):
                raise Unusable(reason)
            columns.append((found.numbers() if isinstance(found, Amounts) else found).values)
        except Unusable as fault:
            remedy = "responses and weights must be numbers; correct it, or name another column"
            if separate:
                notes.add("are responses that are not numbers", name, f"{fault.reason}.")
            else:
                faults.targets[name] = f"Column {name!r} {fault.reason}, but {remedy}."
            columns.append(np.full(len(table), np.nan if separate else 1.0))
    return np.column_stack(columns)


def read_new(
    table: Table,
    names: Sequence[str],
    levels: Mapping[str, tuple[Any, ...]],
    units: Mapping[str, str],
    policy: str,
) -> tuple[Columns, list[str]]:
    """The columns ``names`` of new rows, with the fit's ``levels`` and ``units``; and notes."""
    table, notes, others = table.with_names(names), Notes(), dict[str, Input]()
    numeric = table.numeric([name for name in names if name not in levels])
    plain = set(numeric)
    for name in names:
        unit = units.get(name, "")
        try:
            if name in levels:
                others[name] = _new_factor(Distinct(table, name), levels[name], policy, notes)
            elif name not in plain:
                others[name] = _new_numbers(table, name, unit, policy, notes)
        except Unusable as fault:
            was = "a factor" if name in levels else "numeric"
            raise MselError(
                f"Column {name!r} {fault.reason}, but was {was} in the fit; correct it."
            ) from None
        if unit in ("%", "‰") and (name in plain or not others[name].unit):
            note = f"was in {unit} in the fit, so 0.5 is read as 0.5{unit}"
            notes.add("have no percent sign", name, f"{note}; convert it if it holds fractions.")
    columns = Columns.join(numeric, table.numbers(numeric), [*others.values()])
    if refused := columns.refused_rows(policy):
        faults = [f"{name!r} has {table.tally(name, at)}" for name, at in refused.items()]
        refit = f", or fit again with {argument('missing', 'fill')}" if policy == "refuse" else ""
        raise MselError(f"Column {listing(faults, MAX_DESCRIBED)}; correct those rows{refit}.")
    return columns, notes.sentences()


def _new_numbers(table: Table, name: str, unit: str, policy: str, notes: Notes) -> Input:
    if unit in DAY_UNITS:
        if (days := read_days(table, name, unit)) is None:
            raise MselError(f"Column {name!r} held dates or times in the fit; give it such values.")
        return days
    if not isinstance(column := _read_numbers(table, name, notes), Amounts):
        return column
    if column.limits:
        column.take_limits()
    words = column.rows(column.words)
    if len(column.units) > 1 or (words and (policy == "refuse" or 2 * words > len(table))):
        raise Unusable(str(column.fault()))
    other_unit = column.unit and cells.unit_key(column.unit) != cells.unit_key(unit)
    if other_unit and (unit or column.unit in "%‰"):  # 12 % may be the fit's 12 or its 0.12
        raise MselError(
            f"Column {name!r} is in {column.unit}, but in the fit it was "
            f"{f'in {unit}' if unit else 'plain numbers'}; convert it."
        )
    return column.numbers(quietly=not (words or other_unit))


def _new_factor(column: Distinct, levels: tuple[Any, ...], policy: str, notes: Notes) -> Input:
    name, codes = column.name, np.array(_level_codes(column, levels, notes), np.intp)
    if policy != "fill" and (codes == UNSEEN).any():
        cell = column.table.cell(name, int((codes[column.codes] == UNSEEN).argmax()))
        raise MselError(
            f"Column {name!r} has the level {cell}, which the fit never saw (it knows "
            f"{listing(levels)}); correct that row, or fit again with such rows or with "
            f"{argument('missing', 'fill')}."
        )
    if policy == "fill" and len(unseen := np.flatnonzero(codes < 0)):
        texts = (
            repr(column.texts[i][:40]) if codes[i] == UNSEEN else "a missing value" for i in unseen
        )
        where = f"{listing(dict.fromkeys(texts), 5)}, in {count(column.rows(unseen), 'row')}"
        note = f"what the fit never saw counts as the average level: {where}."
        notes.add_within("have levels that the fit never saw", name, note)
    return factor_column(name, codes[column.codes], levels)


def _level_codes(column: Distinct, levels: tuple[Any, ...], notes: Notes) -> list[int]:
    """The level of each value, which may come as text, as a number or in another spelling."""
    labels = [as_label(level) for level in levels if level is not None]  # None is the last level
    strict, loose = Labels(labels), Labels(labels, loose=True)
    codes, respelled = [], []
    for value, text in zip(column.values, column.texts, strict=True):
        spellings = value, text, cells.parse_number(text, column.table.decimal)
        found = (strict.find(spelling) for spelling in spellings if spelling is not None)
        code = next((at for at in found if at is not None), None)
        if value is not None and code is not None:
            codes.append(code)
        elif cells.is_missing(text):
            codes.append(len(labels) if None in levels else MISSING)
        elif (code := loose.find(text)) is None:
            codes.append(UNSEEN)
        else:
            codes.append(code)
            if text.casefold() not in cells.TRUTHS and cells.clean(labels[code]) != text:
                respelled.append(f"{text!r} was read as {labels[code]!r}")
    if respelled:
        notes.add_within("were respelled", column.name, f"{respelled[0]}.")
    return codes
