"""Telling rows that were copied from rows that agree by chance."""

import numpy as np

from msel._data.data import Data
from msel._numerics.arrays import Array

SAME = 1e-13  # the relative difference that rounding can leave between two copies
MIN_STACKED = 10  # distinct rows: all of them have an even count once in a thousand tables
MIN_COPIED = 5  # rows with a copy, where responses also tie by chance
MIN_UNTIED = 20  # distinct responses without a tie, from which a single one is no accident
HARMLESS = 0.05  # the share of repeats that is let pass where responses are rounded
GLANCE = 1000  # rows of a tall table that suffice to show that its repeats are honest
COMMON = 0.1  # the share of the rows from which a response is a common value, such as a zero


def copies(data: Data, rows: Array | slice) -> Array | None:
    """Which of ``rows`` repeat an earlier one in A and Y, if chance cannot explain them."""
    Y = data.Y[rows]
    if not (ties := _ties(Y[:, 0].real)):
        return None
    with np.errstate(all="ignore"):  # a NaN or an infinity is refused later
        of_A = _blend(data.matrix.right(_recipe(data.matrix.energies(None)))[rows])
        of_Y = _blend(Y @ _recipe(np.abs(Y).max(axis=0) ** 2))
        repeats = _ties(both) if np.isfinite(both := of_A + of_Y).all() else 0
    if not repeats or (repeats < HARMLESS * len(Y) and ties > 2 * repeats):
        return None
    if len(Y) > 4 * GLANCE:  # sorting all rows would cost more than the selection does
        some = np.flatnonzero(of_A <= np.sort(of_A[:: len(Y) // GLANCE])[GLANCE**2 // len(Y) + 1])
        keys, counts, allowed = _groups(of_A[some], of_Y[some])
        if np.count_nonzero(counts > 1) > MIN_UNTIED and (allowed == counts).all():
            return None
    keys, counts, allowed = _groups(of_A, of_Y)
    if (allowed == counts).all() or _saturated(data, len(counts)):
        return None
    place = np.arange(len(Y)) - np.repeat(counts.cumsum() - counts, counts)
    return np.asarray(np.argsort(keys, kind="stable")[place >= np.repeat(allowed, counts)])


def _groups(of_A: Array, of_Y: Array) -> tuple[Array, Array, Array]:
    """A key for each row; and for each distinct key, how many rows have it and how many count."""
    base = len(of_A) + 1
    keys = _ranks(of_A) * base + _ranks(of_Y)
    distinct, counts = np.unique(keys, return_counts=True)
    if _beyond_chance(distinct, counts, base):
        return keys, counts, np.ones_like(counts)
    stacks = np.gcd.reduce(counts) if len(distinct) >= MIN_STACKED else 1
    return keys, counts, counts // stacks


def _beyond_chance(distinct: Array, counts: Array, base: int) -> bool:
    """Rounded responses that agree for one row of A would as often miss by a single step."""
    cells, levels = np.divmod(distinct, base)
    sharing = np.bincount(levels)[levels]
    if len(distinct) >= MIN_UNTIED and sharing.max() == 1 and np.diff(cells).all():
        return True
    telling = (counts > 1) & (sharing <= max(COMMON * len(distinct), 1))
    near_misses = np.count_nonzero(np.diff(distinct) == 1)
    return bool(telling.sum() >= MIN_COPIED + 3 * near_misses)


def _saturated(data: Data, distinct: int) -> bool:
    """Whether A is a few dummies that can fit every distinct row: replicates without noise."""
    rows, columns = data.matrix.shape
    if not distinct - 1 <= columns < rows:
        return False
    some = data.matrix.take(np.linspace(0, columns - 1, min(columns, 8)).astype(int))
    return all(len(np.unique(column)) <= 2 for column in some.T)


def _recipe(energies: Array) -> Array:
    """Unrelated multipliers for columns of these energies, so that only equal rows sum alike."""
    arbitrary = 2 + np.cos(np.arange(1.0, len(energies) + 1) ** 2)
    return np.asarray(arbitrary / np.sqrt(np.where(energies > 0, energies, 1)))[:, None]


def _blend(column: Array) -> Array:
    values: Array = column[:, 0]
    return values.real + np.pi * values.imag if values.dtype.kind == "c" else values


def _ties(values: Array) -> int:
    ordered = np.sort(values)
    reach = max(-ordered.item(0), ordered.item(-1))
    return int(np.count_nonzero(ordered[1:] - ordered[:-1] <= SAME * reach))


def _ranks(values: Array) -> Array:
    """Each value's rank among the distinct ones."""
    order, ranks = np.argsort(values), np.zeros(len(values), np.int64)
    ordered = values[order]
    typical = abs(ordered[[len(values) // 4, -1 - len(values) // 4]]).max()
    ranks[order[1:]] = np.cumsum(np.diff(ordered) > SAME * (abs(ordered[1:]) + typical))
    return ranks
