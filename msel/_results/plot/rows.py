"""The panels about rows: the residuals, and what the noise model saw in them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._numerics.arrays import Array, column_energies
from msel._results.plot.page import Panel
from msel._results.plot.style import BLUE, GREY, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from msel._results.selection import Selection

MAX_POINTS, OUTLIERS = 20_000, 100  # a sample, and the largest residuals, which it would lose
LAGS, CALIBRATION_GROUPS = 20, 10
ROW_WARNINGS = {"dependent-rows", "outliers", "unequal-noise", "background"}


def _in_common_units(result: Selection, values: Array) -> Array:
    return values if result.noise.scales is None else np.asarray(values / result.noise.scales)


def _scatter(axes: Axes, x: Array, y: Array, color: str = BLUE, **style: Any) -> None:
    """Complex values are drawn as their real and their imaginary parts."""
    x, y = np.broadcast_to(x, y.shape).ravel(), y.ravel()
    if y.dtype.kind == "c":
        x, y = np.r_[x.real, x.imag if x.dtype.kind == "c" else x], np.r_[y.real, y.imag]
    if len(x) > MAX_POINTS:
        sample = np.random.default_rng(0).choice(len(x), MAX_POINTS, replace=False)
        shown = np.union1d(sample, np.argpartition(abs(y), -OUTLIERS)[-OUTLIERS:])
        x, y = x[shown], y[shown]
    few = min(1.0, math.sqrt(200 / len(x)))
    style = {"alpha": 0.25 + 0.5 * few, "linewidths": 0, "rasterized": few < 0.3} | style
    axes.scatter(x, y, 3 + 13 * few, color, **style)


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


def noise_panels(result: Selection) -> list[Panel[Selection]]:
    """Those that show what a noise model found, or what a warning is about."""
    codes, noise = {warning.code for warning in result.warnings}, result.noise
    if noise.whitening is None and not codes & ROW_WARNINGS:
        return []
    names = {*noise.name.split("+"), *codes}
    if names & {"ar", "dependent-rows"}:
        return [by_row, autocorrelation]
    return [by_row, spread] if result.problem.whitening.is_diagonal else [by_row, quantiles]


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
    gains, left = result.problem.whitening.gains, _in_common_units(result, result.refit.residuals)
    if gains is None or "spread" not in result.noise.name.split("+"):
        return quantiles(axes, result)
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
