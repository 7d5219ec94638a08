"""Missing values: the codes that stand for them, and leaving out or filling in their rows.

A missing number is predicted by regression from the columns that go with its own. Where a true
predictor is filled with its mean, a correlated column knows more about those rows, and is selected
for it. What a regression leaves unknown is uncorrelated with the other columns. The response is
never used.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from msel._base.errors import MselError, argument, listing
from msel._base.text import count
from msel._data.columns import MISSING_LEVEL, Columns, Input, column_sums, dense, factor_column
from msel._data.inputs import check_choice, is_sparse
from msel._numerics.arrays import Array, column_energies

if TYPE_CHECKING:
    from msel._data.tables.table import Table

POLICIES = ("refuse", "drop", "fill")
DROPPED = "was dropped"  # why a column is left out, if the user has dropped it

# The regressions that predict missing numbers.
SHORTLIST = 64  # the most correlated columns, among which the regressors are chosen
MAX_REGRESSORS = 20
MAX_WORK = 2e10  # multiplications, a second or two; further columns are filled with their means
MAX_ENTRIES = 2**22  # of the correlations that are held at once
COLLINEAR = 1e-9  # the share of its variance below which a column has nothing left

# Sentinels: the numbers, such as −999 and 9999, that commonly stand for a missing value.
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


class Regressor(NamedTuple):
    """A numeric column, or the dummy of the ``level``-th level of a factor."""

    name: str
    level: int | None
    center: float
    slope: float


class Regression(NamedTuple):
    """mean + Σ slope · (regressor − center), kept within the observed range."""

    mean: float
    low: float
    high: float
    regressors: tuple[Regressor, ...]


class Imputer(NamedTuple):
    """The ``regressions`` by name. ``read`` gives a regressor's column, or None if it is absent."""

    regressions: Mapping[str, Regression] = {}
    read: Callable[[str], Input | None] = lambda name: None

    def predict(self, name: str, rows: Array) -> Array:
        """A column's regression in these rows. A number that it lacks is taken as average."""
        mean, low, high, regressors = self.regressions[name]
        total = np.full(len(rows), mean)
        for source, level, center, slope in regressors:
            if column := self.read(source):
                x = column.values[rows].real
                if level is not None:  # the missing values are the level after the last
                    x = np.nan_to_num(x, nan=len(column.levels)) == level
                total += slope * np.where(np.isfinite(x), x - center, 0)
        return np.asarray(np.clip(total, low, high))

    def filled(self, columns: Columns, means: Array) -> Columns:
        """The columns with each missing number predicted, or else its column's mean."""
        rows, places, _ = columns.nonfinite
        values = means[places]
        for j in np.unique(places).tolist():
            if columns.numeric[j] in self.regressions:
                at = slice(*np.searchsorted(places, [j, j + 1]))
                values[at] = self.predict(columns.numeric[j], rows[at])
        return columns.filled(values)

    def completed(self, column: Input, mean: float) -> Input:
        """The same for one column, which keeps its ``values`` and gains what is ``imputed``."""
        if column.kind == "factor" or not len(rows := np.flatnonzero(column.missing)):
            return column
        if column.name in self.regressions:
            return replace(column, imputed=self.predict(column.name, rows))
        return replace(column, imputed=np.full(len(rows), mean))


@dataclass(frozen=True, eq=False)
class Unfilled:
    """What a design no longer shows of the user's columns ``names``, in the design's rows.

    The columns that were ``left_out`` are in the table ``spare``, and are read on demand.
    ``regressions`` are those that predicted missing numbers.
    """

    names: Sequence[str]
    columns: Columns
    regressions: Mapping[str, Regression]
    left_out: Mapping[str, str] = field(default_factory=dict)
    spare: "Table | None" = None

    def in_rows(self, rows: Array) -> "Unfilled":
        used = np.isin(np.arange(self.columns.numbers.shape[0]), rows)
        spare = None if self.spare is None else self.spare.part(self.spare.names, used)
        return replace(self, columns=self.columns.in_rows(used), spare=spare)


def check_policy(missing: object) -> None:
    check_choice("missing", missing, POLICIES)


def note_lacking(lacking: Array, weights: object, offset: object, notes: list[str]) -> None:
    """Say how many rows have no response, or no weight, neither of which is ever filled in."""
    what = "response" + " or weight" * (weights is not None) + " or offset" * (offset is not None)
    if lacking.all():
        raise MselError(f"No row has a {what}; check that the right column is named.")
    if lacking.any():
        notes.append(f"{_left_out(lacking)}, for a missing {what}.")


def treat(
    columns: Columns, used: Array, policy: str, notes: list[str], codes: Collection[str] = ()
) -> tuple[Columns, Array, Unfilled]:
    """The rows ``used`` of a fit, with those that are incomplete left out or filled in.

    The result also has the mask of the rows that remain, and those rows as they were given.
    The numbers in ``codes`` are not predicted, since each prediction would be a new code.
    """
    columns, rows = columns.in_rows(used), int(used.sum())
    found = columns.missing_rows()
    if found and policy == "drop":
        incomplete = np.zeros(rows, bool)
        incomplete[np.concatenate([*found.values()])] = True
        if incomplete.all():
            raise MselError(
                f"Every row has a missing value, in {_tally(found, rows)}; leave out the emptiest "
                f"columns, or use {argument('missing', 'fill')}."
            )
        notes.append(f"{_left_out(incomplete)}, for missing values in {_tally(found, rows)}.")
        columns, used, found = columns.in_rows(~incomplete), used.copy(), {}
        used[used.copy()] = ~incomplete
    factors = {name: _occurring(factor) for name, factor in columns.factors.items()}
    filled = given = replace(columns, factors=factors)
    regressions: dict[str, Regression] = {}
    if found.keys() - factors:
        places = columns.nonfinite[1]
        observed = rows - np.bincount(places, minlength=len(columns.numeric))
        means = column_sums(columns.filled(np.zeros(1)).numbers) / np.maximum(observed, 1)
        filled = given.filled(means[places])
        if regressions := _fit_regressions(filled, found, codes):
            filled = Imputer(regressions, given.column).filled(given, means)
        notes += _how_filled(columns, regressions, "the mean")
    if levelled := {name: at for name, at in found.items() if name in factors}:
        where = _tally(levelled, rows)
        notes.append(f"Missing values are a category of their own, {MISSING_LEVEL}, in {where}.")
    return filled, used, Unfilled(given.numeric, given, regressions)


def treat_new(columns: Columns, means: Array | None, imputer: Imputer, notes: list[str]) -> Columns:
    """New rows, whose missing numbers are filled as in the fit, or without ``means`` stay NaN."""
    if means is not None and len(columns.nonfinite[0]):
        notes += _how_filled(columns, imputer.regressions, "the fit's mean")
        return imputer.filled(columns, means)
    if means is None and (found := columns.missing_rows()):
        numbers = dense(columns.numbers)
        notes.append(f"Rows with missing values have no prediction: {_tally(found, len(numbers))}.")
        return replace(columns, numbers=np.where(np.isinf(numbers), np.nan, numbers))
    return columns


def _how_filled(columns: Columns, predicted: Collection[str], mean: str) -> list[str]:
    found = {name: at for name, at in columns.missing_rows().items() if name not in columns.factors}
    rows = columns.numbers.shape[0]
    ways = {
        f"filled with {mean}": {name: at for name, at in found.items() if name not in predicted},
        "predicted from correlated columns": {n: at for n, at in found.items() if n in predicted},
    }
    return [f"Missing values were {how} in {_tally(at, rows)}." for how, at in ways.items() if at]


def _occurring(factor: Input) -> Input:
    """The factor with just the levels that occur, and after them None for its missing values."""
    codes = np.where(factor.missing, len(factor.levels), factor.values).astype(np.intp)
    occurs = np.bincount(codes, minlength=len(factor.levels) + 1) > 0
    levels = [level for level, there in zip((*factor.levels, None), occurs, strict=True) if there]
    return factor_column(factor.name, (occurs.cumsum() - 1)[codes], levels)


def _tally(found: Mapping[str, Array], rows: int) -> str:
    """The columns with their numbers of missing values, the worst first."""
    worst = sorted(found, key=lambda name: -len(found[name]))
    return listing((f"{name!r} ({len(found[name]):,} of {rows:,})" for name in worst), 8)


def _left_out(rows: Array) -> str:
    return f"Left out {int(rows.sum()):,} of {count(len(rows), 'row')}"


def _fit_regressions(
    filled: Columns, missing: Mapping[str, Array], skip: Collection[str]
) -> dict[str, Regression]:
    """A regression for each numeric column that others predict, but for those in ``skip``.

    ``filled`` has the means in the rows that are ``missing``.
    """
    sources: list[tuple[str, int | None]] = [(name, None) for name in filled.numeric]
    sources += [(name, i) for name, c in filled.factors.items() for i in range(len(c.levels))]
    rows, place = filled.numbers.shape[0], {name: j for j, name in enumerate(filled.numeric)}
    if len(sources) < 2 or filled.numbers.dtype.kind == "c":
        return {}
    Z = filled.matrix()
    targets = [name for name in missing if name in place and name not in skip]
    targets.sort(key=lambda name: -len(missing[name]))
    if len(sources) > SHORTLIST:
        targets = targets[: int(MAX_WORK / (Z.size + rows * SHORTLIST**2))]

    found, held = {}, np.zeros(0)
    for name, near in zip(targets, _shortlists(Z, [place[n] for n in targets]), strict=True):
        if not np.array_equal(near, held):
            held, centers = near, (part := dense(Z[:, near])).mean(axis=0)
            gram = (centered := part - centers).T @ centered
        absent = np.zeros(rows, bool)
        absent[missing[name]] = True
        if (n := rows - len(missing[name])) < 3:
            continue
        gone, target = centered[absent], int(np.searchsorted(near, place[name]))
        shift = -gone.sum(axis=0) / n  # of the means, in the observed rows
        scatter = gram - gone.T @ gone - n * np.outer(shift, shift)
        # A column that is missing in most of the same rows cannot help there.
        others = (missing.get(sources[j][0]) for j in near.tolist())
        helps = np.array([at is None or 2 * absent[at].sum() <= len(gone) for at in others])
        helps &= scatter.diagonal() > COLLINEAR * gram.diagonal()
        chosen, slopes = _forward(scatter, target, helps, n, len(sources))
        if not chosen:
            continue
        mean = centers[target] + shift[target] - slopes @ shift[chosen]
        observed = part[~absent, target]
        regressors = tuple(
            Regressor._make((*sources[near[j]], float(centers[j]), float(slope)))
            for j, slope in zip(chosen, slopes, strict=True)
        )
        low, high = float(observed.min()), float(observed.max())
        found[name] = Regression(float(mean), low, high, regressors)
    return found


def _shortlists(Z: Any, targets: list[int]) -> Iterator[Array]:
    """For each target, the columns most correlated with it, and itself, in ascending order."""
    rows, width = Z.shape
    if width <= SHORTLIST:
        yield from [np.arange(width)] * len(targets)
        return
    squares = column_sums(Z.power(2)) if is_sparse(Z) else column_energies(Z)
    means, squares = column_sums(Z) / rows, squares / rows
    spread = np.sqrt(np.maximum(squares - means**2, COLLINEAR * squares + 1e-300))
    step = max(MAX_ENTRIES // max(rows, width), 1)
    for start in range(0, len(targets), step):
        some = targets[start : start + step]
        sizes = abs(np.asarray((dense(Z[:, some]) - means[some]).T @ Z)) / spread
        sizes[np.arange(len(some)), some] = np.inf
        yield from np.sort(np.argpartition(-sizes, SHORTLIST, axis=1)[:, :SHORTLIST], axis=1)


def _forward(
    scatter: Array, target: int, helps: Array, n: int, rivals: int
) -> tuple[list[int], Array]:
    """Forward selection by the extended BIC, on the scatter matrix of n rows; and the slopes.

    Each step is one of Gauss–Jordan elimination, which leaves the slopes in the target's column.
    """
    chosen, floor, left = list[int](), COLLINEAR * scatter.diagonal(), scatter
    while len(chosen) < min(MAX_REGRESSORS, n // 5) and left[target, target] > floor[target]:
        open_ = helps & (left.diagonal() > floor)
        gains = np.divide(left[target] ** 2, left.diagonal(), np.zeros(len(left)), where=open_)
        best = int(gains.argmax())
        unexplained = max(1 - gains[best] / left[target, target], COLLINEAR)
        if -(n - len(chosen) - 2) * np.log(unexplained) <= np.log(n) + 2 * np.log(rivals):
            break
        chosen.append(best)
        pivot = left[best] / left[best, best]
        left = left - np.outer(left[:, best], pivot)
        left[best] = pivot
    return chosen, left[chosen, target]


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


def describe_sentinels(codes: list[float]) -> str:
    """Words that follow the column's name."""
    return f"holds {' and '.join(f'{code:.12g}' for code in codes)}, far from its other values"
