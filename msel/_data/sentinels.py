"""Numbers such as −999 and 9999 that stand for a missing value."""

import numpy as np

from msel._data.columns import Columns
from msel._data.inputs import is_sparse
from msel._numerics.arrays import Array

_NINES = 10.0 ** np.arange(2, 11) - 1
_POSITIVE = np.r_[
    _NINES, _NINES - 1, _NINES[:3] - 2, _NINES[:4] + 0.9, _NINES[:4] + 0.99,
    _NINES[:4] * 8 / 9, _NINES[:4] * 7 / 9, 32767,
]  # fmt: skip
CODES = np.unique(np.r_[_POSITIVE, -_POSITIVE, -np.arange(1, 10), -9.9, -9.99, -32768].round(2))
# How far a code must lie from the other values, in units of their range. Both were set so that
# counts, scales and skewed measurements are left alone (tests/benchmarks/value_checks.py).
APART, FAR_APART = 0.25, 2.0
MIN_REPEATS = 3  # rows, unless the code is as unlikely as 999
MIN_DISTINCT = 13  # fewer values are doses or ratings, whose steps may be uneven


def find_sentinels(columns: Columns) -> dict[str, list[float]]:
    """For each column that has them, the usual codes that stand apart from its other values."""
    numbers = columns.numbers
    if is_sparse(numbers) or numbers.dtype.kind not in "iuf" or not numbers.size:
        return {}
    ends = np.array([np.fmin.reduce(numbers), np.fmax.reduce(numbers)])
    suspects = np.flatnonzero(is_code(ends, CODES).any(axis=0) & (abs(ends) > 2).any(axis=0))
    found = {columns.numeric[j]: _apart(numbers[:, j]) for j in suspects.tolist()}
    return {name: codes for name, codes in found.items() if codes}


def is_code(values: Array, codes: Array | list[float]) -> Array:
    """Which values are among the codes, in double or in single precision."""
    exact = np.asarray(codes, float)
    # A large whole number is not the code that single precision would round to it.
    return np.isin(values, np.r_[exact, exact[exact % 1 != 0].astype(np.float32)])


def _apart(column: Array) -> list[float]:
    values, counts = np.unique(column[np.isfinite(column)].astype(float), return_counts=True)
    ordinary = values[~is_code(values, CODES)]
    if len(ordinary) < 2 or (ordinary % 10 == 9).all():  # an indicator, or a list of prices
        return []
    codes = []
    for outward in values[values < ordinary[0]][::-1], values[values > ordinary[-1]]:
        rest = ordinary
        for i, code in enumerate(outward):  # the first that stands apart takes those beyond along
            distance = abs(rest - code).min() / np.ptp(rest)
            repeated = counts[np.isin(values, outward[i:])].sum() >= MIN_REPEATS
            if (
                (distance > FAR_APART and (repeated or abs(code) > 900))
                or (distance > APART and repeated and len(rest) >= MIN_DISTINCT)
                or (code <= -99 and rest.min() >= 0)
            ):
                codes += outward[i:].round(2).tolist()
                break
            rest = np.append(rest, code)
    return sorted(codes)


def describe(name: str, codes: list[float]) -> str:
    shown = " and ".join(f"{code:.12g}" for code in codes)
    return f"Column {name!r} holds {shown}, far from its other values"
