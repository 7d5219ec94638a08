"""New rows, coded as those of the fit were."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._base.text import count
from msel._data import gaps
from msel._data.cells import TRUTHS, clean, is_gap, parse_number, unit_key
from msel._data.labels import Labels, as_label
from msel._data.tables.column import Levels, as_numbers, spelling_key, unusable_type
from msel._data.tables.column_coding import ColumnCoding
from msel._data.tables.columns import Columns, side_by_side
from msel._data.tables.distinct import Distinct, Numbers, quick_numbers, read_amounts
from msel._data.tables.faults import MOST_DESCRIBED, describe_gaps
from msel._data.tables.notes import Notes
from msel._data.tables.table import Table
from msel._data.tables.terms import Scope, Term
from msel._numerics.arrays import Array

GAP, UNSEEN = -1, -2


def recode(
    table: Table, coding: ColumnCoding, terms: tuple[Term, ...] | None
) -> tuple[Any, list[str]]:
    """The matrix and the notes. Under ``drop``, a row with a gap has NaN in it."""
    table, notes = _renamed(table, coding.columns), Notes()
    numeric = table.numeric([name for name in coding.columns if name not in coding.levels])
    plain, units = set(numeric), dict(coding.units)
    others: dict[str, Numbers | Levels] = {}
    for name in coding.columns:
        if name in coding.levels:
            others[name] = _levels(table, name, coding.levels[name], coding.missing, notes)
        elif name not in plain:
            others[name] = _numbers(table, name, units.get(name, ""), coding.missing, notes)
    columns = Columns.join(numeric, table.numbers(numeric), others)

    found = columns.gap_rows()
    refused = {"refuse": found, "fill": columns.infinite_rows(), "drop": {}}[coding.missing]
    if refused:
        _refuse_gaps(table, refused, coding.missing)
    sentences = notes.sentences()
    if coding.missing == "fill":
        means = np.array(coding.means)
        parts = dict(zip(coding.columns, np.split(means, coding.widths.cumsum()), strict=False))
        matrix = columns.matrix(coding.columns, {name: parts[name].real for name in coding.levels})
        if empty := {name: rows for name, rows in found.items() if name not in coding.levels}:
            matrix = gaps.filled(matrix, means)
            sentences.append(f"Gaps were filled with the fit's means, in {_tally(empty, table)}.")
    else:
        unknown = {name: np.full(len(levels), np.nan) for name, levels in coding.levels.items()}
        matrix = columns.matrix(coding.columns, unknown)
        if found:
            sentences.append(f"Rows with gaps have no prediction: {_tally(found, table)}.")
            matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            matrix = np.where(np.isinf(matrix), np.nan, matrix)
    if terms:
        scope = Scope(coding, matrix, table.place, sentences)
        matrix = side_by_side([term.matrix(scope) for term in terms])
    return matrix, sentences


def _tally(found: dict[str, Array], table: Table) -> str:
    return gaps.tally([*found], [len(rows) for rows in found.values()], len(table))


def _refuse_gaps(table: Table, found: dict[str, Array], missing: str) -> None:
    faults = [f"{name!r} {describe_gaps(table, name, rows)}" for name, rows in found.items()]
    refit = f", or fit again with {argument('missing', 'fill')}" if missing == "refuse" else ""
    raise MselError(f"Column {listing(faults, MOST_DESCRIBED)}; correct those rows{refit}.")


def _renamed(table: Table, wanted: tuple[str, ...]) -> Table:
    """The table, with the fit's names for the columns that it spells in another way."""
    absent = [name for name in wanted if name not in table.position]
    if absent:
        taken = set(wanted)
        free = [name for name in table.names if name not in taken]
        known, folded = Labels(free), Counter(clean(name).casefold() for name in free)
        by_fold = {clean(name).casefold(): name for name in free}
        new_name = {}
        for name in absent:
            if (place := known.find(name)) is not None:
                new_name[free[place]] = name
            elif table.source and folded[clean(name).casefold()] == 1:
                new_name[by_fold[clean(name).casefold()]] = name
        if lacking := sorted({*absent} - {*new_name.values()}, key=wanted.index):
            raise MselError(
                f"{table.source or 'The table'} lacks the columns {listing(lacking)}, which the "
                f"fit uses; add or rename them: {suggest(lacking[0], free)}"
                if free
                else f"{table.source or 'The table'} lacks the columns {listing(lacking)}, which "
                "the fit uses; add them."
            )
        names = [new_name.get(name, name) for name in table.names]
        table = replace(table, frame=table.frame.set_axis(names, axis=1))
    table.check_unique(wanted)
    return table


def _numbers(table: Table, name: str, unit: str, missing: str, notes: Notes) -> Numbers:
    if quick := quick_numbers(table, name):
        return quick
    if unusable := unusable_type(table.column(name)):
        raise MselError(f"Column {name!r} {unusable.reason}, but was numeric in the fit.")
    column = Distinct(table, name)
    amounts = read_amounts(column)
    if amounts.words.any():
        words = column.first(amounts.words, "word")
        if missing == "refuse" or 2 * column.counts[amounts.words].sum() > len(table):
            raise MselError(
                f"Column {name!r} holds text ({words}), but was numeric in the fit; correct it."
            )
        notes.add("have words for gaps", name, f"In column {name!r}, words are gaps ({words}).")
    if len(amounts.units) > 1:
        raise MselError(f"Column {name!r} mixes units ({amounts.two_units()}); use one.")
    numbers = amounts.numbers()
    if not numbers.unit or unit_key(numbers.unit) == unit_key(unit):
        return numbers
    if unit or numbers.unit in "%‰":  # 12 % may be the fit's 12 or its 0.12
        raise MselError(
            f"Column {name!r} is in {numbers.unit}, but in the fit it was "
            f"{f'in {unit}' if unit else 'plain numbers'}; convert it."
        )
    return as_numbers(amounts, notes)


def _levels(table: Table, name: str, levels: tuple[Any, ...], missing: str, notes: Notes) -> Levels:
    try:
        column = Distinct(table, name)
    except (TypeError, NotImplementedError) as error:
        raise MselError(f"Column {name!r} holds lists, but was a factor in the fit.") from error
    known = _KnownLevels(levels, table.decimal)
    codes = np.array([*map(known.code, column.values, column.texts)], np.intp)
    if known.respelled:
        text, level = known.respelled[0]
        notes.add("were respelled", name, f"In column {name!r}, {text!r} was read as {level!r}.")
    unseen = codes < 0 if missing == "fill" else codes == UNSEEN
    if unseen.any() and missing != "fill":
        row = int(unseen[column.codes].argmax())
        raise MselError(
            f"Column {name!r} has the level {table.cell(name, row)}, which the fit never saw (it "
            f"knows {listing(levels)}); correct that row, or fit again with such rows or with "
            f"{argument('missing', 'fill')}."
        )
    if unseen.any():
        texts = [repr(column.texts[i][:40]) if codes[i] == UNSEEN else "a gap" for i in
                 np.flatnonzero(unseen)]  # fmt: skip
        notes.add(
            "have levels that the fit never saw",
            name,
            f"In column {name!r}, what the fit never saw counts as the average level: "
            f"{listing(dict.fromkeys(texts), 5)}, in "
            f"{count(int(column.counts[unseen].sum()), 'row')}.",
        )
    return Levels(codes[column.codes], levels)


class _KnownLevels:
    """Finds a level whether it comes as text or as a number, and as a file may respell it."""

    def __init__(self, levels: tuple[Any, ...], decimal: str) -> None:
        self.gap = levels.index(None) if None in levels else GAP
        self.codes = [code for code, level in enumerate(levels) if level is not None]
        self.labels, self.decimal = Labels(as_label(levels[code]) for code in self.codes), decimal
        self.alike: dict[str, int | None] = {}
        for place, label in enumerate(self.labels.labels):
            key = spelling_key(clean(label))
            self.alike[key] = None if key in self.alike else place
        self.respelled: list[tuple[str, str]] = []

    def code(self, value: Any, text: str) -> int:
        if value is None:
            return self.gap
        for spelling in value, text, parse_number(text, self.decimal):
            if spelling is not None and (place := self.labels.find(spelling)) is not None:
                return self.codes[place]
        if is_gap(text):
            return self.gap
        if (place := self.alike.get(spelling_key(clean(text)))) is None:
            return UNSEEN
        if text.casefold() not in TRUTHS and clean(self.labels.labels[place]) != text:
            self.respelled.append((text, self.labels.labels[place]))
        return self.codes[place]
