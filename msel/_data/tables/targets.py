"""The responses, weights and offsets in a table, which are never guessed or dropped."""

from collections.abc import Sequence

import numpy as np

from msel._data.columns import Levels, Numbers, dense
from msel._data.tables.distinct import Amounts
from msel._data.tables.faults import Faults, describe_missing
from msel._data.tables.notes import Notes
from msel._data.tables.reading import Unusable, as_numbers, read_classes, read_numbers
from msel._data.tables.table import Table
from msel._numerics.arrays import Array


def classes_of(
    table: Table, responses: Sequence[str], faults: Faults, notes: Notes
) -> Levels | None:
    """The classes of a single response of text or categories."""
    if len(responses) != 1:
        return None
    found = read_classes(table, name := responses[0], notes)
    if isinstance(found, Unusable):
        remedy = "a response must be numbers or classes, so name another column"
        faults.targets[name] = f"Column {name!r} {found.reason}; {remedy}."
    if not isinstance(found, Levels):
        return None
    labels = [level.item() if isinstance(level, np.generic) else level for level in found.levels]
    if not all(isinstance(label, int | float) for label in labels):
        labels = [*map(str, labels)]
    order = sorted(range(len(labels)), key=labels.__getitem__)
    return Levels(np.append(np.argsort(order), -1)[found.codes], tuple(labels[i] for i in order))


def read_targets(
    table: Table,
    names: Sequence[str],
    missing: str,
    faults: Faults,
    notes: Notes,
    classes: Levels | None = None,
) -> Array:
    """The (rows, len(names)) numbers, NaN where missing. What is wrong goes to ``faults``.

    With ``classes``, the first column holds their codes.
    """
    if classes is None and len(table.numeric(names)) == len(names):
        numbers = dense(table.numbers(names))
    else:
        codes = [] if classes is None else [np.where(classes.codes < 0, np.nan, classes.codes)]
        rest = [_read(table, name, faults, notes) for name in names[len(codes) :]]
        numbers = np.column_stack(codes + rest)
    if missing != "drop":
        bad = ~np.isfinite(numbers) if missing == "refuse" else np.isinf(numbers)
        for j in np.flatnonzero(bad.any(axis=0)).tolist():
            fault = describe_missing(table, names[j], np.flatnonzero(bad[:, j]))
            faults.targets[names[j]] = f"Column {names[j]!r} {fault}."
            faults.targets_incomplete = True
        faults.infinite |= bool(np.isinf(numbers).any())
    return numbers


def read_separately(table: Table, names: Sequence[str], notes: Notes) -> Array:
    """Responses that do not depend on each other: one that is not numbers is all NaN."""
    faults = Faults(table)
    numbers = read_targets(table, names, "drop", faults, notes)
    for name, sentence in faults.targets.items():
        numbers[:, names.index(name)] = np.nan
        notes.add("are responses that are not numbers", name, sentence)
    return numbers


def _read(table: Table, name: str, faults: Faults, notes: Notes) -> Array:
    found = read_numbers(table, name)
    if isinstance(found, Amounts) and not found.fault():
        found = as_numbers(found, notes)
    if isinstance(found, Numbers):
        return found.values
    reason = found.fault() if isinstance(found, Amounts) else found.reason
    faults.targets.setdefault(
        name,
        f"Column {name!r} {reason}, but responses and weights must be numbers; "
        "correct it, or name another column.",
    )
    return np.ones(len(table))
