"""A metric over two keys: a heat map for each method, all on one scale of colours."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from msel.study._report.labels import axis_title, names, shown
from msel.study._report.styles import Plotted, canvas, text
from msel.study._report.sweeps import Panel

MAX_NUMBERED = 8  # columns and rows of a map whose cells show their values
MAX_TICKS = 10


def heat_maps(plotted: Plotted, panels: list[Panel]) -> Iterator[Figure]:
    """A figure for each panel."""
    colours, count = _colours(plotted), len(plotted.values)
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    titles = names(plotted.scenarios, panels[0].keys) if panels else []
    for panel in panels:
        heading = ", ".join(filter(None, [titles[panel.members[0]], plotted.heading]))
        figure = canvas(max(6.0, 3.9 * across + 0.8), 3.3 * down, heading, {})
        for i, (label, values) in enumerate(plotted.values.items()):
            axes = figure.add_subplot(down, across, i + 1)
            _map(axes, plotted, panel, values[:, 0], colours)
            axes.set_title(text(label, 44), fontsize=9)
        figure.colorbar(colours, ax=figure.axes, label=text(plotted.title, 40), aspect=20 * down)
        yield figure


def _colours(plotted: Plotted) -> ScalarMappable:
    means = np.concatenate([values[:, 0] for values in plotted.values.values()])
    known = means[np.isfinite(means)]
    low, high = (known.min(), known.max()) if len(known) else (1.0, 2.0)
    if plotted.centred:
        reach = max(-low, high) or 1.0
        name, norm = "RdBu", Normalize(-reach, reach)
    elif plotted.log:
        name, norm = "viridis", LogNorm(low, high)
    else:
        name, norm = "viridis", Normalize(*(plotted.limits or (low, high)))
    return ScalarMappable(norm, colormaps[name].with_extremes(bad="0.85"))


def _map(axes: Axes, plotted: Plotted, panel: Panel, means: Any, colours: ScalarMappable) -> None:
    x, y = panel.keys[:2]
    columns, rows = (_levels([plotted.scenarios[i][k] for i in panel.members]) for k in (x, y))
    cells = np.full((len(rows), len(columns)), np.nan)
    for i in panel.members:
        scenario = plotted.scenarios[i]
        cells[rows.index(scenario[y]), columns.index(scenario[x])] = means[i]
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    look |= {"cmap": colours.get_cmap(), "norm": colours.norm}
    axes.imshow(cells, **look)
    for axis, levels in (axes.xaxis, columns), (axes.yaxis, rows):
        places = range(0, len(levels), math.ceil(len(levels) / MAX_TICKS))
        axis.set_ticks(places, [text(_short(levels[i]), 14) for i in places], fontsize=8)
    axes.set(xlabel=text(axis_title(x), 40), ylabel=text(axis_title(y), 40))
    if max(cells.shape) > MAX_NUMBERED:
        return
    brightness = colours.to_rgba(cells)[..., :3] @ [0.30, 0.59, 0.11]
    for (row, column), value in np.ndenumerate(cells):
        if not np.isnan(value):
            ink = "black" if brightness[row, column] > 0.5 else "white"
            words = f"{value:.2f}" if plotted.limits else f"{value:.3g}"
            axes.text(column, row, words, ha="center", va="center", color=ink, fontsize=7)


def _levels(values: list[Any]) -> list[Any]:
    levels = list(dict.fromkeys(values))
    return sorted(levels) if all(isinstance(level, int | float) for level in levels) else levels


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else shown(value)
