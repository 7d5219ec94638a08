"""The picture of a selection: the path, the effects, the probabilities and the residuals."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.errors import listing
from msel._base.text import percent
from msel._numerics.arrays import Array, column_energies
from msel._results.coefficients import block_effects
from msel._results.plot import page
from msel._results.plot.page import BLUE, GREY, ORANGE, ROW_HEIGHT, Panel
from msel._results.summary import methods_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from msel._results.selection import Selection

MAX_BARS = 100
BAR_HEIGHT, MARGINS = 0.18, 1.4  # inches: a line of text, and the titles around the panel
MAX_PROBABILITIES, MAX_MEMBERS = 14, 4  # bars in all, and of one credible set
UNLIKELY = 0.01
MAX_POINTS, OUTLIERS = 20_000, 100  # a sample, and the largest residuals, which it would lose
LAGS, CALIBRATION_GROUPS = 20, 10
ROW_WARNINGS = {"dependent-rows", "outliers", "unequal-noise", "background"}


def plot_selection(result: Selection, file: str | os.PathLike[str] | None = None) -> Figure:
    """A dictionary's own panels, then a line of three, and one for certainty and noise."""
    problem, noise = result.problem, result.noise
    codes = dict.fromkeys(warning.code for warning in result.warnings)
    own = [] if problem.expansion is None else list(problem.expansion.panels)
    lines: list[tuple[list[Panel[Selection]], float]]
    lines = [(own[i : i + 3], ROW_HEIGHT) for i in range(0, len(own), 3)]
    height = max(ROW_HEIGHT, MARGINS + BAR_HEIGHT * _bars(result))  # which keeps names apart
    lines.append(([scores, effects, residuals if problem.family is None else calibration], height))
    last: list[Panel[Selection]] = [probabilities] if result.inclusion else []
    if noise.whitening is not None or ROW_WARNINGS.intersection(codes):
        models = noise.name.split("+")
        if "ar" in models or "dependent-rows" in codes:
            last += [by_row, autocorrelation]
        else:
            weighted = problem.whitening.is_diagonal and problem.whitening.gains is not None
            last += [by_row, spread if weighted and "spread" in models else quantiles]
    if last:
        lines.append((last, ROW_HEIGHT))

    title = f"{methods_of(result)}: {len(result.blocks)} of {problem.n_blocks} blocks, "
    title += f"{percent(result.explained)} explained"
    if noise.name != "white":
        title += f" under the noise model {noise.name}"
    if result.estimate != "refit" and problem.expansion is None:
        title += "; least squares is drawn, not the posterior mean"
    if codes:
        title += f" (warnings: {listing(codes, 3)})"
    return page.draw_page(result, title, lines, file)


def scores(axes: Axes, result: Selection) -> None:
    sizes = np.array([len(c.blocks) for c in result.path.candidates])
    values, at, measure = np.array(result.scores, float), result.index, "score"
    if np.isnan(values).all():  # the criterion chose without scoring the path
        left = np.array([c.rss for c in result.path.candidates]) / result.problem.null_rss
        values, measure = 1 - left, "share explained"
    known = values[~np.isnan(values)]
    positive = known[known > 0]
    spans_decades = len(positive) and known.min() >= 0 and positive.max() / 1e3 > positive.min()
    if spans_decades and measure == "score":
        axes.set_yscale("log")  # tests score by probabilities
        values = np.maximum(values, max(positive.min(), 1e-250))
    on_path = slice(-1 if 0 < at == len(sizes) - 1 and sizes[at] < sizes[at - 1] else None)
    marker = 4 if len(sizes) < 60 else 2
    axes.plot(sizes[on_path], values[on_path], "o-", color=BLUE, markersize=marker, linewidth=1)
    axes.axvline(sizes[at], color=ORANGE, linestyle="--", label=f"chosen: {sizes[at]}", zorder=1)
    axes.plot(sizes[at], values[at], "o", color=ORANGE, markersize=9)
    axes.locator_params(axis="x", nbins=6, steps=None, integer=True, min_n_ticks=1)
    axes.set(title="Along the path", xlabel="blocks in the model", ylabel=measure)
    axes.legend()


def _bars(result: Selection) -> int:
    """How many named bars `effects` draws: none where it draws along the blocks' numbers."""
    problem = result.problem
    blocks = {*result.blocks, *result.kept, *(problem.support or ())}
    if len(blocks) > page.FEW_BARS and _only_numbered(result, blocks):
        return 0
    return min(len(blocks), MAX_BARS)


def effects(axes: Axes, result: Selection) -> None:
    problem, sizes = result.problem, block_effects(result)
    truth = problem.support
    missed = [block for block in truth or () if block not in sizes]
    false = [block for block in result.blocks if truth is not None and block not in truth]
    kinds = {
        ("selected", BLUE, ""): [block for block in result.blocks if block not in false],
        ("selected, not true", ORANGE, "//"): false,
        ("kept", GREY, ".."): list(result.kept),
    }
    axes.set_title("Effects of the blocks")
    if not sizes and not missed:
        axes.text(0.5, 0.5, "no block selected", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    named = _bars(result)
    order = (sorted(sizes, key=lambda block: -sizes[block]) + missed)[: named or None]
    place = {block: i if named else block for i, block in enumerate(order)}
    for (kind, color, hatch), members in kinds.items():
        at = [place[block] for block in members if block in place]
        lengths = [sizes[block] for block in members if block in place]
        if at and named:
            axes.barh(at, lengths, 0.7, color=color, hatch=hatch, edgecolor="white", label=kind)
        elif at:
            axes.vlines(at, 0, lengths, color=color, label=kind)
    if at := [place[block] for block in missed if block in place]:
        where = ([0] * len(at), at) if named else (at, [0] * len(at))
        axes.plot(*where, "X", color="black", label="true, missed", clip_on=False)
    names = problem.data.response_names
    measure = f"typical change in {page.short(names[0]) if len(names) == 1 else 'Y'}"
    measure = measure if problem.family is None else "typical change in the linear predictor"
    if named:
        page.name_bars(axes, [(result.problem.label(block), block) for block in order])
        axes.set_xlim(0, None)
        axes.set_xlabel(measure, parse_math=False)
        if named < len(sizes):
            axes.set_title(f"The {named} largest of {len(sizes)} effects")
    else:
        axes.set(xlabel="block", ylim=(0, None))
        axes.set_ylabel(measure, parse_math=False)
    if missed or false or result.kept:
        page.legend_below(axes)


def probabilities(axes: Axes, result: Selection) -> None:
    """The likeliest blocks. Those of one credible set stand together, and share a colour."""
    from matplotlib.patches import Patch

    inclusion = result.inclusion or {}
    several = [found for found in result.sets or () if len(found.blocks) > 1]
    colours = list(zip(several, cycle(page.SET_COLOURS), strict=False))
    colour = dict.fromkeys(result.blocks, BLUE)
    colour |= {block: shade for found, shade in reversed(colours) for block in found.blocks}
    likely = [block for block, p in inclusion.items() if p >= UNLIKELY or block in colour]
    if len(likely) > MAX_PROBABILITIES and _only_numbered(result, likely):
        chances = [inclusion[block] for block in likely]
        shades = [colour.get(block, GREY) for block in likely]
        axes.vlines(likely, 0, chances, colors=shades, linewidth=1)
        axes.scatter(likely, chances, 14, shades, clip_on=False)
        axes.set(xlabel="block", ylabel="probability", ylim=(0, 1.02))
    else:
        members = [block for found in several for block in found.blocks[:MAX_MEMBERS]]
        order = list(dict.fromkeys([*members, *likely]))
        if len(order) > MAX_PROBABILITIES:  # the sure ones say the least
            order = [block for block in order if inclusion.get(block, 0) < 1 - UNLIKELY] or order
        order = order[:MAX_PROBABILITIES]
        chances = [inclusion.get(block, 0) for block in order]
        axes.barh(range(len(order)), chances, 0.7, color=[colour.get(b, GREY) for b in order])
        page.name_bars(axes, [(result.problem.label(block), block) for block in order])
        shown = f" ({len(order)} of {len(likely)} likely blocks)" * (len(order) < len(likely))
        axes.set(xlabel=f"probability{shown}", xlim=(0, 1))
    axes.set_title("Probability that a block matters")
    kinds = {"selected": BLUE, "not selected": GREY}
    if several:
        kinds["a credible set" if len(several) == 1 else "credible sets, a colour each"] = ORANGE
    page.legend_below(axes, [Patch(color=shade, label=kind) for kind, shade in kinds.items()])


def _only_numbered(result: Selection, blocks: Iterable[int]) -> bool:
    return all(result.problem.label(block) == str(block) for block in blocks)


def _in_common_units(result: Selection, values: Array) -> Array:
    return values if result.noise.scales is None else np.asarray(values / result.noise.scales)


def _scatter(axes: Axes, x: Array, y: Array, color: str = BLUE, **look: Any) -> None:
    """Complex values are drawn as their real and their imaginary parts."""
    x, y = np.broadcast_to(x, y.shape).ravel(), y.ravel()
    if y.dtype.kind == "c":
        x, y = np.r_[x.real, x.imag if x.dtype.kind == "c" else x], np.r_[y.real, y.imag]
    if len(x) > MAX_POINTS:
        sample = np.random.default_rng(0).choice(len(x), MAX_POINTS, replace=False)
        shown = np.union1d(sample, np.argpartition(abs(y), -OUTLIERS)[-OUTLIERS:])
        x, y = x[shown], y[shown]
    few = min(1.0, math.sqrt(200 / len(x)))
    look = {"alpha": 0.25 + 0.5 * few, "linewidths": 0, "rasterized": few < 0.3} | look
    axes.scatter(x, y, 3 + 13 * few, color, **look)


def residuals(axes: Axes, result: Selection) -> None:
    """The residuals against the fitted values, weighted as the methods saw them."""
    problem, left = result.problem, result.refit.residuals
    if not problem.whitening.is_diagonal:  # a fitted value says little once rows are mixed
        problem = problem.plain
    whitening = problem.whitening
    x, y = (whitening.apply(_in_common_units(result, M)) for M in (problem.data.Y - left, left))
    names = "whitened fitted value", "whitened residual"
    if whitening.is_diagonal:  # each row is still itself, so it can keep its own fitted value
        x = x / problem.reduction.ones
        names = "fitted value", "residual" if whitening.gains is None else "weighted residual"
    axes.axhline(0, color=GREY, linewidth=1)
    _scatter(axes, x, y)
    parts = " (real and imaginary parts)" if problem.is_complex else ""
    axes.set(title="Residuals", xlabel=names[0], ylabel=names[1] + parts)


def calibration(axes: Axes, result: Selection) -> None:
    """The observed mean against the fitted one, in groups of rows with similar fitted means."""
    problem, left = result.problem, result.refit.residuals
    y, weights = problem.responses, np.ones(len(left))
    if left.shape[1] > 1:
        y = y == np.arange(left.shape[1])
    if problem.weights is not None:
        weights = problem.weights
    parts = np.broadcast_arrays(y, left, weights[:, None])
    y, left, weights = (M[weights > 0].ravel() for M in parts)
    groups = np.array_split(np.argsort(y - left), min(CALIBRATION_GROUPS, len(y)))
    fitted, observed, variances = (
        np.array([np.average(values[at], weights=weights[at]) for at in groups])
        for values in (y - left, y, left**2)
    )
    errors = np.sqrt(variances / [weights[at].sum() for at in groups])
    axes.errorbar(fitted, observed, 2 * errors, fmt="o", color=BLUE, label="± 2 standard errors")
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    what = "probability" if result.classes else "mean"
    axes.set(title="Calibration", xlabel=f"fitted {what}", ylabel=f"observed {what}")
    axes.legend()


def by_row(axes: Axes, result: Selection) -> None:
    """The residuals in the order of the rows, with the rows that were set aside."""
    problem = result.problem
    left = _in_common_units(result, result.refit.residuals)
    rows = np.arange(len(left)) if problem.data.rows is None else problem.data.rows
    aside = np.isin(rows, result.noise.parameters.get("set_aside", ()))
    used = ~aside if problem.weights is None else ~aside & (problem.weights > 0)
    axes.axhline(0, color=GREY, linewidth=1)
    _scatter(axes, rows[used, None], left[used])
    if aside.any():
        mark = {"marker": "x", "linewidths": 1.5, "alpha": 1, "label": f"set aside: {aside.sum()}"}
        _scatter(axes, rows[aside, None], left[aside], ORANGE, **mark)
        usual = float(np.percentile(abs(left[used]), 95))
        if usual and abs(left[aside]).max() > 20 * usual:  # or they would flatten all the others
            axes.set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(usual)), linscale=2)
        axes.legend()
    axes.set(title="Noise, row by row", xlabel="row", ylabel="residual")


def _before_and_after(result: Selection) -> list[tuple[str, str, Array]]:
    """The residuals without the noise model and, if there is one, under it."""
    problem, left = result.problem, _in_common_units(result, result.refit.residuals)
    views = [("as measured", ORANGE, problem.plain.reduction.apply(left))]
    if result.noise.whitening is not None:
        views.append(("under the noise model", BLUE, problem.reduction.apply(left)))
    return [(name, color, M / (abs(M).max() or 1)) for name, color, M in views]


def autocorrelation(axes: Axes, result: Selection) -> None:
    for name, color, M in _before_and_after(result):
        lags, whole = range(1, min(LAGS, len(M) // 2) + 1), np.vdot(M, M).real or 1
        values = np.array([np.vdot(M[:-lag], M[lag:]) for lag in lags]) / whole
        shown = abs(values) if M.dtype.kind == "c" else values
        axes.plot(lags, shown, "o-", color=color, markersize=4, label=name)
    chance = 2 / math.sqrt(M.size)
    axes.axhspan(-chance, chance, color=GREY, alpha=0.2, linewidth=0, label="as by chance")
    axes.locator_params(axis="x", integer=True)
    axes.set(title="Dependence between rows", xlabel="rows apart", ylabel="correlation")
    axes.legend()


def spread(axes: Axes, result: Selection) -> None:
    """The residuals' size against the noise level that the model gave their row."""
    gains = np.asarray(result.problem.whitening.gains)
    left = _in_common_units(result, result.refit.residuals)
    sizes, used = np.sqrt(column_energies(left.T) / left.shape[1]), gains > 0
    level = np.sqrt(np.mean(gains[used] * sizes[used] ** 2) / gains[used])
    _scatter(axes, level, sizes[used])
    ends = [level.min(), level.max()]
    axes.plot(ends, ends, color=ORANGE, label="expected")
    axes.set(title="Unequal noise", xlabel="the row's noise level", ylabel="size of its residual")
    if ends[1] > 30 * ends[0]:
        axes.set(xscale="log", yscale="log")
    axes.legend()


def quantiles(axes: Axes, result: Selection) -> None:
    """Normal noise lies along the line; outliers and unequal noise bend away at its ends."""
    from scipy.special import ndtri

    for name, color, M in _before_and_after(result):
        values = np.sort(np.r_[M.real, M.imag] if M.dtype.kind == "c" else M, axis=None)
        values -= np.median(values)
        typical = np.median(abs(values)) / ndtri(0.75) or 1
        expected = ndtri((np.arange(len(values)) + 0.5) / len(values))
        _scatter(axes, expected, values / typical, color, label=name)
    axes.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=1)
    if max(map(abs, axes.get_ylim())) > 30:
        axes.set_yscale("symlog", linthresh=10, linscale=3)
    axes.set(title="Against normal noise", xlabel="normal quantile", ylabel="scaled residual")
    axes.legend()
