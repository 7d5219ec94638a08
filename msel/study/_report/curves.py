"""A metric against a key, and a dot chart for the scenarios that are in no sweep."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from msel.study._report.labels import axis_title, is_number, names, shown
from msel.study._report.styles import Plotted, canvas, text
from msel.study._report.sweeps import Panel
from msel.study._views import View

PANELS = 12  # to a figure
DOTS = 72  # to a figure
DODGE, MAX_DODGE = 1.6, 9.0  # points between two methods' bars, and between the outermost
MAX_TICKS = 7


def curves(plotted: Plotted, panels: list[Panel], view: View) -> Iterator[Figure]:
    titles = {keys: names(plotted.scenarios, keys) for keys in {panel.keys for panel in panels}}
    for start in range(0, len(panels), PANELS):
        page = panels[start : start + PANELS]
        across = 2 if len(page) == 4 else min(len(page), 3)
        down = math.ceil(len(page) / across)
        figure = canvas(max(6.4, 4.2 * across), 3.3 * down, plotted.heading, plotted.styles)
        for i, panel in enumerate(page):
            axes = figure.add_subplot(down, across, i + 1)
            _panel(figure, axes, plotted, panel, view)
            axes.set_title(text(titles[panel.keys][panel.members[0]], 48), fontsize=9)
            if i % across == 0:
                axes.set_ylabel(text(plotted.title, 40))
        yield figure


def _panel(figure: Figure, axes: Axes, plotted: Plotted, panel: Panel, view: View) -> None:
    key, members = panel.keys[0], panel.members
    numeric = all(is_number(plotted.scenarios[i][key]) for i in members)
    if numeric:
        members = sorted(members, key=lambda i: plotted.scenarios[i][key])
    values = [plotted.scenarios[i][key] for i in members]
    x = values if numeric else list(range(len(values)))
    count = len(plotted.styles)
    step = min(DODGE, MAX_DODGE / count) if numeric else 5 * min(1, 8 / count)
    if plotted.log:
        axes.set_yscale("log")
    for number, (label, style) in enumerate(plotted.styles.items()):
        mean, low, high = plotted.values[label][members].T
        look = style if numeric else style | {"linestyle": ""}
        errors = [mean - low, high - mean] if view.intervals == "bars" else None
        drawn = axes.errorbar(x, mean, errors, elinewidth=0.9, zorder=3, **look)
        for bars in drawn.lines[2]:
            bars.set(alpha=0.45, zorder=2)
        if view.intervals == "bands":
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, lw=0, zorder=1)
        if view.intervals == "bars" or not numeric:
            # Side by side on the page, so that no bar hides another. The data stays as it is.
            shift = step * (number - (count - 1) / 2)
            for artist in drawn.get_children():
                artist.set_transform(offset_copy(axes.transData, figure, shift, units="points"))
    if numeric:
        _number_axis(axes, key, values, view.log)
    else:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(x) > 3 else {}
        axes.set_xticks(x, [text(shown(value), 18) for value in values], fontsize=8, **slant)
        axes.set(xlabel=text(axis_title(key), 40), xlim=(-0.5, len(x) - 0.5))
    if span := plotted.span():
        axes.set_ylim(*span)
    if plotted.centred:
        axes.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def _number_axis(axes: Axes, key: str, values: list[float], log: str | None) -> None:
    steps, title = np.diff(values), axis_title(key)
    widening = len(steps) > 1 and steps[-1] >= 4 * steps[0] and not key.endswith("_db")
    wanted = widening if log is None else "x" in log
    if wanted and values[0] > 0:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        ticks = values[:: math.ceil(len(values) / MAX_TICKS)]
        axes.set_xticks(ticks, [f"{tick:.0f}" if tick >= 100 else f"{tick:.3g}" for tick in ticks])
    else:
        integer = all(value == int(value) for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=integer, steps=[1, 2, 3, 5, 10]))
        title += " (linear: not all above 0)" * bool(wanted and log)
    axes.set_xlabel(text(title, 48))


def dots(plotted: Plotted, members: list[int], view: View) -> Iterator[Figure]:
    count, titles = len(plotted.styles), names(plotted.scenarios)
    step = max(1, DOTS // count)
    for start in range(0, len(members), step):
        page = members[start : start + step]
        labels, places = [text(titles[i], 44) for i in page], np.arange(len(page))
        each = max(0.13 * (count + 1), *(0.15 * (label.count("\n") + 2) for label in labels))
        figure = canvas(8.4, 0.7 + each * len(page), plotted.heading, plotted.styles)
        axes = figure.add_subplot(xscale="log" if plotted.log else "linear")
        for number, (label, style) in enumerate(plotted.styles.items(), 1):
            mean, low, high = plotted.values[label][page].T
            errors = None if view.intervals == "none" else [mean - low, high - mean]
            y = places - 0.5 + number / (count + 1)
            look: dict[str, Any] = style | {"linestyle": ""}
            axes.errorbar(mean, y, xerr=errors, elinewidth=0.9, **look)
        for place in places[1:]:
            axes.axhline(place - 0.5, color="0.75", linewidth=0.6)
        if span := plotted.span():
            axes.set_xlim(*span)
        if plotted.centred:
            axes.axvline(0, color="0.4", linewidth=0.8, zorder=1)
        axes.set_yticks(places, labels, fontsize=8)
        axes.set(xlabel=text(plotted.title, 70), ylim=(len(page) - 0.5, -0.5))
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x", color="0.92")
        axes.set_axisbelow(True)
        yield figure
