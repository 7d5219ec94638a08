"""Grouped rows: a random intercept for each value of a column, and the search for that column."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

import msel
from msel_builtin._arrays import Array, squares
from msel_builtin._fields import ALL
from msel_builtin.noise._fit import NoiseFit, data_rows, report, report_alone
from msel_builtin.noise._random_effects import shrinkage, variance_ratio
from msel_builtin.noise._search import ALWAYS, Stepwise, pilot, starts

# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
MIN_GROUPS = 10  # fewer say little about a variance, and are better fitted as a factor
MIN_SIZE = 1.5  # the mean rows in a group; fewer are ties in a rounded measurement
MAX_READ, SAMPLE = 100, 8  # of more columns, only so many at each end and in between are read
ORDERED = 2.5  # standard errors of a correlation, which labels exceed in about 2 % of tables


@dataclass(frozen=True)
class Clustered:
    """Grouped rows, such as the visits of one subject: a mixed model with a random intercept.

    Row i of group g has the noise u_g + e_i, with the variances h σ² and σ². REML fits h, which all
    responses share. A row whose group is missing is a group of its own.
    """

    name = "clustered"
    invariances = ALL - {"complex-embedding", "response-rotation"}
    joins_auto = True
    covers = ("dependent-rows",)
    stage = 20
    by: str | None = field(
        default=None,
        metadata={"help": "The column that names the groups; by default it is sought."},
    )

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        data_rows(residuals)
        margin = 0.0 if self.by is None else ALWAYS
        search = Stepwise({self.name: self.propose}, margin, excluded=self.replaces(problem))
        noise = report(search.search(starts(problem, residuals)))
        groups = "any column" if self.by is None else repr(self.by)
        nothing = f"Rows with the same value of {groups} have no noise in common."
        return report_alone(self, noise, nothing, by=self.by, group_share=0.0)

    def replaces(self, problem: msel.Problem) -> list[int]:
        """The grouping factor's own block, whose fixed effects would leave nothing to model."""
        grouping = problem.cached(find_grouping, self.by)
        return [] if grouping is None else np.flatnonzero(problem.free == grouping.block).tolist()

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        if (grouping := fit.problem.cached(find_grouping, self.by)) is None:
            return None
        spectrum = partial(_group_axes, grouping.codes, fit.ones)
        h, gain = variance_ratio(fit, self.stage, spectrum)
        if gain <= 0:
            return None
        count, share = len(np.unique(grouping.codes[fit.kept])), h / (1 + h)
        penalty = math.log(fit.n) + 2 * math.log(grouping.rivals)
        return msel.NoiseComponent(
            stage=self.stage,
            gain=gain - penalty,
            penalty=penalty,
            parameters={"by": grouping.name, "groups": count, "group_share": share},
            finding=f"Rows with the same {grouping.name!r} share {share:.0%} of their noise, so "
            f"each of these {count} groups gets a random intercept, which predictions leave out.",
            mixing=partial(shrinkage, spectrum, h),
        )


def _group_axes(
    codes: Array, ones: Array, before: msel.Whitening, rows: Array
) -> tuple[Any, Array]:
    """Each group's weighted indicator, sparse and of unit length, and its weighted size."""
    from scipy.sparse import csr_array

    roots = before.apply(ones[:, None])[:, 0]
    groups = np.unique(codes[rows], return_inverse=True)[1]
    sizes = np.bincount(groups, abs(roots) ** 2)
    axes = csr_array((roots / np.sqrt(sizes)[groups], groups, np.arange(len(rows) + 1)))
    return axes, sizes * len(rows) / sizes.sum()


@dataclass(frozen=True, eq=False)
class Grouping:
    """A group for each of the problem's n rows.

    ``block`` is the column's block if it is a factor, and ``rivals`` counts the groupings that it
    was chosen from.
    """

    name: str
    codes: Array
    block: int | None
    rivals: int = 1


def find_grouping(problem: msel.Problem, by: str | None) -> Grouping | None:
    """That of the column ``by``, or else the one whose groups differ most beyond chance."""
    inputs, rows = problem.inputs, problem.whitening.rows
    if rows is None:
        return None
    if by is not None:
        grouping = _grouping(problem, inputs[by], rows)
        if not 1 < (count := grouping.codes.max() + 1) < len(rows):
            raise msel.NotApplicable(
                f"{by!r} puts the {len(rows)} rows in {count} group(s); name a column that has "
                "several values, and repeats them."
            )
        return grouping
    keys: list[int | str] = list(range(len(inputs))) if problem.design().at_hand else []
    if len(keys) > MAX_READ:
        keys = [*keys[:SAMPLE], *keys[SAMPLE : -SAMPLE : len(keys) // SAMPLE], *keys[-SAMPLE:]]
        keys += inputs.left_out
    tied = [c for c in map(inputs.__getitem__, keys) if _has_ties(c.values[rows])]
    # Of columns that group the rows alike, a factor or whole numbers are likeliest to be the label.
    tied.sort(key=lambda c: (c.kind != "factor", not _is_whole(c)))
    gains: dict[bytes, tuple[float, Grouping]] = {}
    for column in tied:
        grouping = _grouping(problem, column, rows)
        codes = grouping.codes
        firsts = np.unique(codes, return_index=True)[1]
        leaders = firsts[codes]  # the same for all columns that group the rows alike
        named = np.count_nonzero(column.codes[rows][firsts] >= 0)  # a missing value names none
        if named < MIN_GROUPS or len(firsts) > len(rows) / MIN_SIZE or leaders.tobytes() in gains:
            continue
        # Columns that are constant within the groups can hide their noise from the pilot, or be
        # hidden by a factor that fits it. Without those, whatever the pilot explains is signal.
        others = (c.values[rows] for c in tied if c.name != column.name and c.block is not None)
        nested = any(np.ptp(v.real) > 0 and (v == v[leaders]).all() for v in others)
        if not nested and not _is_whole(column):
            continue
        left = problem.cached(_pilot_residuals)
        views = [left] if nested else [left, problem.Y]
        if column.kind == "factor" or not any(_follows_order(R, codes) for R in views):
            gains[leaders.tobytes()] = _anova_gain(problem.Y if nested else left, codes), grouping
    gain, best = max(gains.values(), key=lambda pair: pair[0], default=(0.0, None))
    return replace(best, rivals=len(gains)) if best and gain > 0 else None


def _grouping(problem: msel.Problem, column: msel.Input, rows: Array) -> Grouping:
    codes = column.codes[rows]
    codes = np.where(codes < 0, codes.max() + 1 + np.arange(len(rows)), codes)
    block = column.block if column.kind == "factor" and problem.expansion is None else None
    return Grouping(column.name, np.unique(codes, return_inverse=True)[1], block)


def _is_whole(column: msel.Input) -> bool:
    return not (column.values.real % 1 > 0).any()


def _has_ties(values: Array) -> bool:
    ordered = np.sort(values)
    return bool(np.count_nonzero(ordered[1:] == ordered[:-1]) >= MIN_GROUPS)


def _pilot_residuals(problem: msel.Problem) -> Array:
    return problem.whitening.apply(problem.fit(problem.cached(pilot)).residuals)


def _group_means(R: Array, codes: Array) -> tuple[Array, float]:
    """The groups' means, each of variance 1 if groups do not matter, and the total of squares."""
    R = msel.Sphering(R := R - R.mean(axis=0), len(R) - 1)(R)
    sums = np.zeros((codes.max() + 1, R.shape[1]), R.dtype)
    np.add.at(sums, codes, R)
    return sums / np.sqrt(np.bincount(codes))[:, None], squares(R).sum()


def _follows_order(R: Array, codes: Array) -> bool:
    """Whether the means follow a line or a curve of the column, which is then no mere label."""
    means = _group_means(R, codes)[0] / np.sqrt(np.bincount(codes))[:, None]
    means -= means.mean(axis=0)
    ranks, total = np.arange(G := len(means)) - (G - 1) / 2, squares(means).sum() + 1e-300
    trend = math.sqrt(squares(ranks @ means).sum() / (ranks @ ranks) / total)
    smoothness = 1 - squares(np.diff(means, axis=0)).sum() / (2 * total)  # from von Neumann's ratio
    return bool(means.size and max(trend, smoothness) > ORDERED / math.sqrt(G))


def _anova_gain(R: Array, codes: Array) -> float:
    """About what a random intercept saves, by a one-way analysis of variance."""
    means, total = _group_means(R, codes)
    n, G, between = len(R), len(means), squares(means).sum()
    within = max(total - between, 1e-12 * total) / (n - G)
    if between <= (G - 1) * within:
        return 0.0
    F = between / (G - 1) / within
    return (n - 1) * math.log(total / (n - 1) / within) - (G - 1) * math.log(F)
