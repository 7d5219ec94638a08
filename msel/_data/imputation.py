"""Regression imputation: a missing number is predicted from the columns that go with its own.

Where a true predictor is filled with its mean, a correlated column knows more about those rows,
and is selected for it. What a regression leaves unknown is uncorrelated with the other columns.
The response is never used.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msel._data.columns import Columns, Input, column_sums, dense
from msel._data.inputs import is_sparse
from msel._numerics.arrays import Array, column_energies

SHORTLIST = 64  # the most correlated columns, among which the regressors are chosen
MAX_REGRESSORS = 20
MAX_WORK = 2e10  # multiplications, a second or two; further columns are filled with their means
MAX_ENTRIES = 2**22  # of the correlations that are held at once
COLLINEAR = 1e-9  # the share of its variance below which a column has nothing left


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


def fit_regressions(
    filled: Columns, missing: Mapping[str, Array], skip: Collection[str] = ()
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
