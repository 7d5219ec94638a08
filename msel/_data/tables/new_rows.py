"""The columns of new rows, read as those of the fit were."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._base.text import count
from msel._data.cells import TRUTHS, clean, is_missing, parse_number, unit_key
from msel._data.columns import DATE_UNITS, DURATION, Columns, Levels, Numbers
from msel._data.labels import Labels, as_label
from msel._data.tables.dates import read_days
from msel._data.tables.distinct import Distinct
from msel._data.tables.faults import MAX_DESCRIBED, Notes, Unusable, describe_missing
from msel._data.tables.reading import as_numbers, read_numbers, with_limits, without_words
from msel._data.tables.table import Table

MISSING, UNSEEN = -1, -2


def read_new(
    table: Table,
    names: Sequence[str],
    levels: Mapping[str, tuple[Any, ...]],
    units: Mapping[str, str],
    policy: str,
) -> tuple[Columns, list[str]]:
    """The columns ``names``, with the fit's ``levels`` and in its ``units``; and notes."""
    table, notes = _renamed(table, names), Notes()
    numeric = table.numeric([name for name in names if name not in levels])
    plain = set(numeric)
    others: dict[str, Numbers | Levels] = {}
    for name in names:
        if name in levels:
            others[name] = _levels(table, name, levels[name], policy, notes)
        elif name not in plain:
            others[name] = _numbers(table, name, units.get(name, ""), policy, notes)
        if (unit := units.get(name)) in ("%", "‰") and not getattr(others.get(name), "unit", ""):
            note = f"Column {name!r} was in {unit} in the fit, so 0.5 is read as 0.5{unit}"
            notes.add("have no percent sign", name, f"{note}; convert it if it holds fractions.")
    columns = Columns.join(numeric, table.numbers(numeric), others)
    refused = columns.missing_rows() if policy == "refuse" else columns.infinite_rows()
    if refused and policy != "drop":
        faults = [describe_missing(table, name, at) for name, at in refused.items()]
        refit = f", or fit again with {argument('missing', 'fill')}" if policy == "refuse" else ""
        raise MselError(f"Column {listing(faults, MAX_DESCRIBED)}; correct those rows{refit}.")
    return columns, notes.sentences()


def _renamed(table: Table, wanted: Sequence[str]) -> Table:
    """The table, with the fit's names for the columns that it spells in another way."""
    if absent := [name for name in wanted if name not in table.position]:
        taken = set(wanted)
        free = Labels((name for name in table.names if name not in taken), bool(table.source))
        new_name = {free.labels[at]: name for name in absent if (at := free.find(name)) is not None}
        if lacking := sorted({*absent} - {*new_name.values()}, key=wanted.index):
            remedy = f" or rename them: {suggest(lacking[0], free.labels)}"
            raise MselError(
                f"{table.source or 'The table'} lacks the columns {listing(lacking)}, which the "
                f"fit uses; add{remedy if free.labels else ' them.'}"
            )
        table = table.renamed([new_name.get(name, name) for name in table.names])
    table.check_unique(wanted)
    return table


def _numbers(table: Table, name: str, unit: str, policy: str, notes: Notes) -> Numbers:
    if unit in (*DATE_UNITS, DURATION):
        if (days := read_days(table, name, unit)) is None:
            raise MselError(f"Column {name!r} held dates or times in the fit; give it such values.")
        return days
    amounts = read_numbers(table, name)
    if isinstance(amounts, Numbers):
        return amounts
    if isinstance(amounts, Unusable):
        raise MselError(f"Column {name!r} {amounts.reason}, but was numeric in the fit.")
    if amounts.limits.any():
        amounts = with_limits(amounts, notes)
    words = amounts.column.rows(amounts.words)
    if len(amounts.units) > 1 or (words and (policy == "refuse" or 2 * words > len(table))):
        raise MselError(
            f"Column {name!r} {amounts.fault()}, but was numeric in the fit; correct it."
        )
    numbers = amounts.numbers()
    other_unit = numbers.unit and unit_key(numbers.unit) != unit_key(unit)
    if other_unit and (unit or numbers.unit in "%‰"):  # 12 % may be the fit's 12 or its 0.12
        raise MselError(
            f"Column {name!r} is in {numbers.unit}, but in the fit it was "
            f"{f'in {unit}' if unit else 'plain numbers'}; convert it."
        )
    if words:
        return without_words(amounts, notes)
    return as_numbers(amounts, notes) if other_unit else numbers


def _levels(table: Table, name: str, levels: tuple[Any, ...], policy: str, notes: Notes) -> Levels:
    try:
        column = Distinct(table, name)
    except (TypeError, NotImplementedError) as error:
        raise MselError(f"Column {name!r} holds lists, but was a factor in the fit.") from error
    codes = np.array(_codes(column, levels, notes), np.intp)
    if policy != "fill" and (codes == UNSEEN).any():
        row = int((codes[column.codes] == UNSEEN).argmax())
        raise MselError(
            f"Column {name!r} has the level {table.cell(name, row)}, which the fit never saw (it "
            f"knows {listing(levels)}); correct that row, or fit again with such rows or with "
            f"{argument('missing', 'fill')}."
        )
    if policy == "fill" and len(unseen := np.flatnonzero(codes < 0)):
        texts = (
            repr(column.texts[i][:40]) if codes[i] == UNSEEN else "a missing value" for i in unseen
        )
        notes.add(
            "have levels that the fit never saw",
            name,
            f"In column {name!r}, what the fit never saw counts as the average level: "
            f"{listing(dict.fromkeys(texts), 5)}, in {count(column.rows(unseen), 'row')}.",
        )
    return Levels(codes[column.codes], levels)


def _codes(column: Distinct, levels: tuple[Any, ...], notes: Notes) -> list[int]:
    """The level of each value, which may come as text, as a number or in another spelling."""
    labels = [as_label(level) for level in levels if level is not None]  # None is the last level
    strict, loose = Labels(labels), Labels(labels, loose=True)
    codes, respelled = [], []
    for value, text in zip(column.values, column.texts, strict=True):
        spellings = value, text, parse_number(text, column.table.decimal)
        found = (strict.find(spelling) for spelling in spellings if spelling is not None)
        code = next((at for at in found if at is not None), None)
        if value is not None and code is not None:
            codes.append(code)
        elif is_missing(text):
            codes.append(len(labels) if None in levels else MISSING)
        elif (code := loose.find(text)) is None:
            codes.append(UNSEEN)
        else:
            codes.append(code)
            if text.casefold() not in TRUTHS and clean(labels[code]) != text:
                respelled.append(f"{text!r} was read as {labels[code]!r}")
    if respelled:
        notes.add("were respelled", column.name, f"In column {column.name!r}, {respelled[0]}.")
    return codes
