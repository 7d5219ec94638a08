"""The responses, weights and offsets in a table, which are never guessed or dropped."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._data.columns import Columns, Levels, Numbers, dense
from msel._data.sentinels import describe, find_sentinels
from msel._data.tables.distinct import Amounts
from msel._data.tables.faults import Faults, Notes, Unusable, describe_missing
from msel._data.tables.reading import as_numbers, read_classes, read_numbers
from msel._data.tables.table import Table
from msel._numerics.arrays import Array


def read_responses(
    names: Sequence[str], faults: Faults, notes: Notes
) -> tuple[Array, tuple[Any, ...] | None]:
    """`read_targets`, and None; or for one column of classes, places in its sorted labels."""
    found = read_classes(faults.table, names[0], notes) if len(names) == 1 else None
    if isinstance(found, Unusable):
        remedy = "a response must be numbers or classes, so name another column"
        faults.targets[names[0]] = f"Column {names[0]!r} {found.reason}; {remedy}."
    if not isinstance(found, Levels):
        return read_targets(names, faults, notes), None
    labels = [level.item() if isinstance(level, np.generic) else level for level in found.levels]
    if not all(isinstance(label, int | float) for label in labels):
        labels = [*map(str, labels)]
    order = sorted(range(len(labels)), key=labels.__getitem__)
    return np.append(np.argsort(order), np.nan)[found.codes, None], tuple(labels[i] for i in order)


def read_targets(names: Sequence[str], faults: Faults, notes: Notes) -> Array:
    """The (rows, len(names)) numbers, NaN where missing. Other columns go to ``faults``."""
    table = faults.table
    if len(table.numeric(names)) == len(names):
        return dense(table.numbers(names))
    columns = []
    for name in names:
        found = read_numbers(table, name)
        if isinstance(found, Amounts) and not found.fault():
            found = as_numbers(found, notes)
        if not isinstance(found, Numbers):
            reason = found.fault() if isinstance(found, Amounts) else found.reason
            faults.targets.setdefault(
                name,
                f"Column {name!r} {reason}, but responses and weights must be numbers; "
                "correct it, or name another column.",
            )
        columns.append(found.values if isinstance(found, Numbers) else np.ones(len(table)))
    return np.column_stack(columns)


def read_separately(names: Sequence[str], table: Table, notes: Notes) -> Array:
    """Responses that do not depend on each other: one that is not numbers is all NaN."""
    numbers = read_targets(names, own := Faults(table), notes)
    for name, sentence in own.targets.items():
        numbers[:, names.index(name)] = np.nan
        notes.add("are responses that are not numbers", name, sentence)
    return numbers


def find_incomplete(names: Sequence[str], numbers: Array, missing: str, faults: Faults) -> None:
    """Report the values that the policy ``missing`` does not leave out with their rows."""
    if missing == "drop":
        return
    bad = ~np.isfinite(numbers) if missing == "refuse" else np.isinf(numbers)
    for j in np.flatnonzero(bad.any(axis=0)).tolist():
        fault = describe_missing(faults.table, names[j], np.flatnonzero(bad[:, j]))
        faults.targets[names[j]] = f"Column {fault}."
        faults.targets_incomplete = True
    faults.infinite |= bool(np.isinf(numbers).any())


def note_sentinels(columns: Columns, notes: Notes) -> None:
    for name, codes in find_sentinels(columns).items():
        flags = argument("na", [f"{name}={code:.12g}" for code in codes])
        note = f"{describe(name, codes)}. If that means a missing value, use {flags}."
        notes.add("may hold codes for missing values", name, note)
