"""A picture of a `Selection`: the scores along the path, the block norms and the residuals."""

import math
import os
import warnings
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from msel._base.errors import MselError, listing
from msel._base.files import atomic_path
from msel._base.text import plain
from msel._results.selection import Selection, _spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
BLUE, ORANGE, GREY = "#1f5fa8", "#d95f02", "#777777"
MOST_BARS, MOST_POINTS = 20, 20_000


def picture_format(file: str | os.PathLike[str]) -> str:
    """The format that the suffix of ``file`` names."""
    suffix = Path(file).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        known = listing(f".{name}" for name in FORMATS)
        raise MselError(f"Cannot draw {os.fspath(file)!r}; end its name with one of {known}.")
    return suffix


def block_norms(selection: Selection) -> dict[int, float]:
    """Each fitted block's effect on Y: the root mean square of A_j X_j.

    It is weighted as the rows are, and centred under an intercept. Unlike ‖X_j‖, it depends neither
    on the columns' units nor on the coding of a factor.
    """
    problem, norms = selection.problem, {}
    weights = np.ones(problem.shape[0]) if problem.weights is None else problem.weights
    shares = weights / weights.max()
    shares = shares / shares.sum()
    for block in sorted(selection.blocks + selection.kept):
        columns = problem.block_columns([block])
        effect = problem.data.matrix.take(columns) @ selection.coef[columns].reshape(
            len(columns), -1
        )
        if problem.intercept:
            effect -= shares @ effect
        weighted = effect * np.sqrt(shares / effect.shape[1])[:, None]
        norms[block] = float(scipy.linalg.norm(weighted.ravel()))
    return norms


def plot_selection(selection: Selection, file: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the three panels: into ``file``, or else as a pyplot figure, for ``plt.show()``."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    suffix = None if file is None else picture_format(file)
    with rc_context({"text.usetex": False}):
        create = Figure if file is not None else import_module("matplotlib.pyplot").figure
        figure: Figure = create(figsize=(12, 4), layout="constrained")
        for axes, draw in zip(figure.subplots(1, 3), (_scores, _norms, _residuals), strict=True):
            draw(axes, selection)
            axes.spines[["top", "right"]].set_visible(False)
        title = (
            f"{_spec(selection.path.generator)} + {_spec(selection.criterion)}: "
            f"{len(selection.blocks)} of {selection.problem.n_blocks} blocks, "
            f"{selection.explained:.1%} explained"
        )
        if selection.warnings:
            title += f" (warnings: {listing(dict.fromkeys(w.code for w in selection.warnings))})"
        figure.suptitle(plain(title), parse_math=False)
        if file is not None:
            with atomic_path(file) as scratch, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # one warning per letter
                figure.savefig(scratch, format=suffix, dpi=150)
    return figure


def _scores(axes: "Axes", selection: Selection) -> None:
    from matplotlib.ticker import MaxNLocator

    sizes = np.array([len(c.blocks) for c in selection.path.candidates])
    scores, at = np.array(selection.scores, float), selection.index
    known = scores[~np.isnan(scores)]
    positive = known[known > 0]
    if len(positive) and known.min() >= 0 and positive.max() / 1e3 > positive.min():
        axes.set_yscale("log")  # tests score by probabilities
        scores = np.maximum(scores, max(positive.min(), 1e-250))
    axes.plot(sizes, scores, "o-", color=BLUE, markersize=4 if len(sizes) < 60 else 2, linewidth=1)
    axes.axvline(sizes[at], color=ORANGE, linestyle="--", label=f"chosen: {sizes[at]}", zorder=1)
    axes.plot(sizes[at], scores[at], "o", color=ORANGE, markersize=9)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="Scores along the path", xlabel="blocks in the model", ylabel="score")
    axes.legend()


def _norms(axes: "Axes", selection: Selection) -> None:
    problem, norms = selection.problem, block_norms(selection)
    truth = problem.support
    missed = [block for block in truth or () if block not in norms]
    kinds = {
        ("selected", BLUE, ""): [b for b in selection.blocks if truth is None or b in truth],
        ("selected, not true", ORANGE, "//"): [
            b for b in selection.blocks if truth is not None and b not in truth
        ],
        ("kept", GREY, ".."): list(selection.kept),
    }
    axes.set_title("Block norms")
    if not norms and not missed:
        axes.text(0.5, 0.5, "no block selected", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    named = len(norms) + len(missed) <= MOST_BARS
    order = sorted(norms, key=lambda block: -norms[block]) + missed
    for (kind, color, hatch), blocks in kinds.items():
        heights = [norms[block] for block in blocks]
        if blocks and named:
            places = [order.index(block) for block in blocks]
            axes.barh(places, heights, 0.7, color=color, hatch=hatch, edgecolor="white", label=kind)
        elif blocks:
            axes.vlines(blocks, 0, heights, color=color, label=kind)
    if missed:
        zeros = [0] * len(missed)
        where = (zeros, range(len(norms), len(order))) if named else (missed, zeros)
        axes.plot(*where, "X", color="black", label="true, missed", clip_on=False)
    measure = "RMS effect on Y"
    if named:
        texts = [_tick(plain(problem.label(block)), block) for block in order]
        axes.set_yticks(range(len(order)), texts, parse_math=False)
        axes.set(
            xlabel=measure, ylabel="block", xlim=(0, None), ylim=(max(len(order), 4) - 0.4, -0.6)
        )
    else:
        axes.set(xlabel="block", ylabel=measure, ylim=(0, None))
    if missed or any(blocks for (kind, *_), blocks in kinds.items() if kind != "selected"):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)


def _tick(label: str, block: int) -> str:
    """The label, with the block's number if it is cut short or the font may lack its script."""
    if len(label) > 24:
        return f"{label[:10]}…{label[-9:]} ({block})"
    return label if max(label, default="") < "\u0530" else f"{label} ({block})"


def _residuals(axes: "Axes", selection: Selection) -> None:
    problem = selection.problem
    residuals = selection.residuals.reshape(problem.data.Y.shape)
    fitted, name = problem.data.Y - residuals, "residual"
    if problem.weights is not None:
        used, name = problem.weights > 0, "weighted residual"
        fitted, residuals = fitted[used], residuals[used] * np.sqrt(problem.weights[used, None])
    x, y = fitted.ravel(), residuals.ravel()
    if problem.is_complex:
        x, y = np.r_[x.real, x.imag], np.r_[y.real, y.imag]
        name += " (real and imaginary parts)"
    if len(x) > MOST_POINTS:  # a sample, with the outliers that a sample would lose
        sample = np.random.default_rng(0).choice(len(x), MOST_POINTS, replace=False)
        shown = np.union1d(sample, np.argpartition(abs(y), -100)[-100:])
        x, y = x[shown], y[shown]
    axes.axhline(0, color=GREY, linewidth=1)
    few = min(1.0, math.sqrt(200 / len(x)))
    axes.scatter(
        x, y, 3 + 13 * few, BLUE, alpha=0.25 + 0.5 * few, linewidths=0, rasterized=few < 0.3
    )
    axes.set(title="Residuals", xlabel="fitted value", ylabel=name)
