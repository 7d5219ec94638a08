"""Figures of a share and its Wilson intervals. Markers and dashes make colour redundant."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from msel.study._labels import Rows, method, setting, shown, split_keys

TITLES = {
    "pcms": "Probability of correct selection",
    "underfit": "Share missing a true block",
    "overfit": "Share with only extra blocks",
    "on_path": "Share with the truth on the path",
}
AXES = {
    "snr_db": "SNR (dB)",
    "measurements": "Measurements N",
    "columns": "Columns p",
    "true_blocks": "True blocks",
    "responses": "Responses L",
    "block_size": "Block size",
    "noise_correlation": "Noise correlation",
    "design_correlation": "Design correlation",
}
COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = "osD^vPX<>*h"
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
PANELS = 12  # to a figure
DOTS = 60  # to a figure

Styles = dict[str, dict[str, Any]]


def draw(summary: Rows, metric: str) -> Iterator[Figure]:
    """Curves for each sweep of three or more values, then a dot chart of the other scenarios."""
    varying, fixed = split_keys(summary)
    styles = _styles(summary)
    sweeps, rest = _sweeps(summary, varying, len(styles))
    heading = setting(summary[0], fixed)

    for start in range(0, len(sweeps), PANELS):
        page = sweeps[start : start + PANELS]
        across = 2 if len(page) == 4 else min(len(page), 3)
        down = math.ceil(len(page) / across)
        figure = _figure(max(6.4, 4.2 * across), 3.3 * down, heading, styles)
        for i, (x, rows) in enumerate(page):
            axes = figure.add_subplot(down, across, i + 1)
            _curves(axes, rows, x, metric, styles)
            axes.set_title(_text(setting(rows[0], (k for k in varying if k != x)), 48), fontsize=9)
            if i % across == 0:
                axes.set_ylabel(TITLES[metric])
        yield figure

    step = max(1, DOTS // len(styles)) * len(styles)
    for start in range(0, len(rest), step):
        rows = rest[start : start + step]
        labels = [_text(setting(row, varying), 44) for row in rows[:: len(styles)]]
        each = max(0.17 * (len(styles) + 1), *(0.15 * (text.count("\n") + 2) for text in labels))
        figure = _figure(8.4, 0.7 + each * len(labels), heading, styles)
        _dots(figure.add_subplot(), rows, labels, metric, styles)
        yield figure


def _sweeps(summary: Rows, varying: list[str], methods: int) -> tuple[list[tuple[str, Rows]], Rows]:
    """Split the rows into sweeps of one key, the longest first, and those left over."""
    sweeps: list[tuple[str, Rows]] = []
    rest = list(summary)
    while True:
        options: dict[str, list[Rows]] = {}
        for x in (key for key in AXES if key in varying):
            groups: dict[object, list[dict[str, Any]]] = {}
            for row in rest:
                if row[x] is not None:
                    groups.setdefault(tuple(row[k] for k in varying if k != x), []).append(row)
            if long := [rows for rows in groups.values() if len(rows) >= 3 * methods]:
                options[x] = list(long)
        if not options:
            return sweeps, rest
        x = max(options, key=lambda key: max(map(len, options[key])))
        sweeps += [(x, rows) for rows in options[x]]
        taken = {id(row) for rows in options[x] for row in rows}
        rest = [row for row in rest if id(row) not in taken]


def _styles(summary: Rows) -> Styles:
    """A criterion sets the marker and colour; a path sets the dashes and the marker's fill."""
    paths, criteria = (
        list(dict.fromkeys(r[key] for r in summary)) for key in ("path", "criterion")
    )
    styles: Styles = {}
    for row in summary[: len(paths) * len(criteria)]:
        i, j = paths.index(row["path"]), criteria.index(row["criterion"])
        shape = j if len(criteria) > 1 else i
        styles[method(row)] = {
            "color": COLOURS[shape % len(COLOURS)],
            "marker": MARKERS[shape % len(MARKERS)],
            "linestyle": DASHES[(i if len(paths) > 1 else j) % len(DASHES)],
            "fillstyle": ("none", "full", "left", "top")[i % 4],
            "markersize": 5.5,
            "linewidth": 1.2,
        }
    return styles


def _figure(width: float, height: float, heading: str, styles: Styles) -> Figure:
    labels = [_text(label, 60) for label in styles]
    across = max(1, min(len(labels), int(width / (0.7 + 0.075 * min(max(map(len, labels)), 60)))))
    lines = math.ceil(len(labels) / across)
    figure = Figure((width, height + 0.6 + 0.22 * lines), layout="constrained")
    figure.suptitle(_text(heading, int(13 * width)), fontsize=9)
    handles = [Line2D([], [], **style) for style in styles.values()]
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=math.ceil(len(labels) / lines),
        frameon=False,
        fontsize=9,
        handlelength=3.2,
    )
    return figure


def _curves(axes: Axes, rows: Rows, x: str, metric: str, styles: Styles) -> None:
    for label, style in styles.items():
        points = sorted((row for row in rows if method(row) == label), key=lambda row: row[x])
        share, error = _shares(points, metric)
        axes.errorbar([row[x] for row in points], share, error, elinewidth=0.7, capsize=2, **style)
    values = sorted({row[x] for row in rows})
    steps = np.diff(values)
    if x != "snr_db" and values[0] > 0 and steps[-1] >= 4 * steps[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
        ticks = values[:: math.ceil(len(values) / 7)]
        axes.set_xticks(ticks, [shown(value) for value in ticks])
    else:
        integer = all(value == int(value) for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=integer, steps=[1, 2, 3, 5, 10]))
    axes.set(xlabel=AXES[x], ylim=(-0.03, 1.03))
    axes.grid(color="0.9")


def _dots(axes: Axes, rows: Rows, labels: list[str], metric: str, styles: Styles) -> None:
    places = np.arange(len(labels))
    for i, style in enumerate(styles.values()):
        share, error = _shares(rows[i :: len(styles)], metric)
        y = places - 0.5 + (i + 1) / (len(styles) + 1)
        dots: dict[str, Any] = style | {"linestyle": ""}
        axes.errorbar(share, y, xerr=error, capsize=2, **dots)
    for place in places[1:]:
        axes.axhline(place - 0.5, color="0.75", linewidth=0.6)
    axes.set_yticks(places, labels, fontsize=8)
    axes.set(xlabel=TITLES[metric], xlim=(-0.03, 1.03), ylim=(len(labels) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", color="0.9")


def _shares(rows: Rows, metric: str) -> tuple[Any, Any]:
    """The values, NaN where no trial is done, and their distances to the interval's ends."""
    share, low, high = (
        np.array([row[metric + end] for row in rows], float) for end in ("", "_low", "_high")
    )
    return share, np.array([share - low, high - share])


def _text(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=8).replace("$", r"\$")
