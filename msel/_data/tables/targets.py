"""The responses and weights in a table: numbers, which are never guessed or dropped."""

from collections.abc import Sequence

import numpy as np

from msel._data.inputs import is_sparse
from msel._data.tables.column import as_numbers, unusable_type
from msel._data.tables.distinct import Distinct, quick_numbers, read_amounts
from msel._data.tables.faults import Faults, describe_gaps
from msel._data.tables.notes import Notes
from msel._data.tables.table import Table
from msel._numerics.arrays import Array


def read_targets(
    table: Table, names: Sequence[str], missing: str, faults: Faults, notes: Notes
) -> Array:
    """The (rows, len(names)) numbers, with NaN for gaps. What is wrong goes to ``faults``."""
    if len(table.numeric(names)) == len(names):
        numbers = _numbers(table, names)
    else:
        numbers = np.column_stack([_read(table, name, faults, notes) for name in names])
    if missing != "drop":
        bad = ~np.isfinite(numbers) if missing == "refuse" else np.isinf(numbers)
        for j in np.flatnonzero(bad.any(axis=0)).tolist():
            gaps = describe_gaps(table, names[j], np.flatnonzero(bad[:, j]))
            faults.targets[names[j]] = f"Column {names[j]!r} {gaps}."
            faults.targets_have_gaps = True
        faults.infinite |= bool(np.isinf(numbers).any())
    return numbers


def read_separately(table: Table, names: Sequence[str], notes: Notes) -> Array:
    """Responses that do not depend on each other: one that is not numbers is all gaps."""
    faults = Faults(table)
    numbers = read_targets(table, names, "drop", faults, notes)
    for name, sentence in faults.targets.items():
        numbers[:, names.index(name)] = np.nan
        notes.add("are responses that are not numbers", name, sentence)
    return numbers


def _numbers(table: Table, names: Sequence[str]) -> Array:
    numbers = table.numbers(names)
    return np.asarray(numbers.toarray() if is_sparse(numbers) else numbers)


def _read(table: Table, name: str, faults: Faults, notes: Notes) -> Array:
    if table.numeric([name]):
        return _numbers(table, [name])[:, 0]
    if quick := quick_numbers(table, name):
        return quick.values
    if unusable := unusable_type(table.column(name)):
        reason = unusable.reason
    else:
        column = Distinct(table, name)
        amounts = read_amounts(column)
        if not amounts.words.any() and len(amounts.units) < 2:
            return as_numbers(amounts, notes).values
        if not amounts.words.any():
            reason = f"mixes numbers in different units ({amounts.two_units()})"
        elif amounts.read.any():
            reason = f"mixes numbers with text ({column.first(amounts.words, 'word')})"
        else:
            reason = f"holds text, such as {column.texts[amounts.words.argmax()][:40]!r}"
    faults.targets[name] = (
        f"Column {name!r} {reason}, but responses and weights must be numbers; "
        "correct it, or name another column."
    )
    return np.ones(len(table))
