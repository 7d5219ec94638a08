"""The panels about blocks: the scores along the path, the effects, and the probabilities."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._results.coefficients import block_effects
from msel._results.plot.style import BLUE, GREY, ORANGE, SET_COLOURS, short, tick

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from msel._results.selection import Selection

FEW_BARS = 20  # beyond it, blocks that have only numbers are drawn along an axis of those
MAX_BARS = 100
BAR_HEIGHT, MARGINS = 0.18, 1.4  # inches: a line of text, and the titles around the panel
MAX_PROBABILITIES, MAX_MEMBERS = 14, 4  # bars in all, and of one credible set
UNLIKELY = 0.01
LEGEND_DROP = 0.45  # inches, to clear the ticks and the label of the axis


def scores(axes: Axes, result: Selection) -> None:
    from matplotlib.ticker import MaxNLocator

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
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(title="Along the path", xlabel="blocks in the model", ylabel=measure)
    axes.legend()


def _bars(result: Selection) -> int:
    """How many named bars `effects` draws: none where it draws along the blocks' numbers."""
    problem = result.problem
    blocks = {*result.blocks, *result.kept, *(problem.support or ())}
    if len(blocks) > FEW_BARS and _only_numbered(result, blocks):
        return 0
    return min(len(blocks), MAX_BARS)


def height_of_bars(result: Selection) -> float:
    """The inches that keep the bars' names apart."""
    return MARGINS + BAR_HEIGHT * _bars(result)


def effects(axes: Axes, result: Selection) -> None:
    problem, sizes = result.problem, block_effects(result)
    truth = problem.support
    missed = [block for block in truth or () if block not in sizes]
    kinds = {
        ("selected", BLUE, ""): [b for b in result.blocks if truth is None or b in truth],
        ("selected, not true", ORANGE, "//"): [
            b for b in result.blocks if truth is not None and b not in truth
        ],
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
    measure = f"typical change in {short(names[0]) if len(names) == 1 else 'Y'}"
    measure = measure if problem.family is None else "typical change in the linear predictor"
    if named:
        name_bars(axes, [(result.problem.label(block), block) for block in order])
        axes.set_xlim(0, None)
        axes.set_xlabel(measure, parse_math=False)
        if named < len(sizes):
            axes.set_title(f"The {named} largest of {len(sizes)} effects")
    else:
        axes.set(xlabel="block", ylim=(0, None))
        axes.set_ylabel(measure, parse_math=False)
    if missed or any(members for (kind, *_), members in kinds.items() if kind != "selected"):
        _legend_below(axes)


def name_bars(axes: Axes, order: list[tuple[str, int]]) -> None:
    """``order`` has each block's label and number, from the top down."""
    texts = [tick(label, block) for label, block in order]
    axes.set_yticks(range(len(order)), texts, parse_math=False)
    axes.set_ylim(max(len(order), 4) - 0.4, -0.6)


def probabilities(axes: Axes, result: Selection) -> None:
    """The likeliest blocks. Those of one credible set stand together, and share a colour."""
    from matplotlib.patches import Patch

    inclusion = result.inclusion or {}
    several = [found for found in result.sets or () if len(found.blocks) > 1]
    colours = list(zip(several, cycle(SET_COLOURS), strict=False))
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
        name_bars(axes, [(result.problem.label(block), block) for block in order])
        shown = f" ({len(order)} of {len(likely)} likely blocks)" * (len(order) < len(likely))
        axes.set(xlabel=f"probability{shown}", xlim=(0, 1))
    axes.set_title("Probability that a block matters")
    kinds = {"selected": BLUE, "not selected": GREY}
    if several:
        kinds["a credible set" if len(several) == 1 else "credible sets, a colour each"] = ORANGE
    _legend_below(axes, [Patch(color=shade, label=kind) for kind, shade in kinds.items()])


def _only_numbered(result: Selection, blocks: Iterable[int]) -> bool:
    return all(result.problem.label(block) == str(block) for block in blocks)


def _legend_below(axes: Axes, handles: list[Any] | None = None) -> None:
    from matplotlib.transforms import ScaledTranslation

    below = axes.transAxes + ScaledTranslation(0, -LEGEND_DROP, axes.figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    axes.legend(handles=handles, ncols=2, frameon=False, columnspacing=1, **place)
