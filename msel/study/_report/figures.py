"""A metric's figures: curves against a key, heat maps over two, and dots for the other scenarios.

Markers and dashes make colour redundant.
"""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from msel._base.text import plain
from msel.study._report.labels import (
    Panel,
    Row,
    along,
    axis_title,
    in_common,
    is_number,
    longest_first,
    names,
    shown,
)
from msel.study._summary import Tables, View

COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
MARKERS = "osD^vPX<>*h"
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
LOG_SPAN = 100  # values whose ratio is above this get a logarithmic scale unasked
MARGIN = 0.03  # around the range of a bounded metric, as a share of it
Styles = dict[str, dict[str, Any]]
PANELS = 12  # to a figure
DOTS = 72  # to a figure
DODGE, MAX_DODGE = 1.6, 9.0  # points between two methods' bars, and between the outermost
MAX_TICKS = 8  # of a logarithmic axis
PANEL_POINTS, PANEL_LETTERS = 220, 42  # a panel's width: in points, and in letters of size 8
MAX_NUMBERED = 8  # columns and rows of a map whose cells show their values
MAX_MAP_TICKS = 10


class Plot:
    """One metric of a study, ready to draw as the ``view`` asks.

    ``values`` has a (scenarios, 3) array for each method: the mean and the ends of its interval,
    or NaN. ``limits`` are set where the metric is bounded on both sides.
    """

    def __init__(self, tables: Tables, view: View) -> None:
        self.scenarios, self.view = tables.scenarios, view
        about, self.styles = tables.metrics[view.metric], _styles_of(tables.study["compared"])
        self.title, name, rows = about.title, view.metric, list(tables.means)
        bounded = about.limits and all(map(math.isfinite, about.limits))
        self.limits = about.limits if bounded and not view.versus else None
        if view.versus:
            self.title, name = f"{about.title}, less that of {view.versus}", "difference"
            rows = tables.against(view.versus, view.metric)
            del self.styles[view.versus]
        ends = name, f"{name}_low", f"{name}_high"
        values = np.array([[[row[end] for end in ends] for row in each] for each in rows], float)
        means, low, high = values.T
        # Agresti and Min's interval is not centred on the difference, and may just miss it.
        low[:], high[:] = np.minimum(low, means), np.maximum(high, means)
        log = not self.limits and _spans_decades(means) if view.log is None else "y" in view.log
        self.log = log and not view.versus and bool((means > 0).any())
        notes = ["infinite values"] if np.isinf(means).any() else []
        notes += ["values of 0 or less"] if self.log and (means <= 0).any() else []
        values[np.isinf(values)] = np.nan
        if self.log:
            values.T[:, means <= 0] = np.nan
            # An interval that reaches 0 has no end on this scale, and is cut a decade down.
            low[:] = np.where(low <= 0, means / 10, low)
        self.values = dict(zip(self.styles, values.swapaxes(0, 1), strict=True))
        self.heading = in_common(tables.scenarios)
        self.heading += f" (left out: {' and '.join(notes)})" if notes else ""

    def finish(self, axes: Axes, axis: str) -> None:
        """Give the metric's ``axis``, "x" or "y", its scale, its range and any line at 0."""
        if self.log:
            axes.set(**{f"{axis}scale": "log"})
        elif self.limits:
            low, high = self.limits
            axes.set(**{f"{axis}lim": (low - MARGIN * (high - low), high + MARGIN * (high - low))})
        if self.view.versus:
            (axes.axvline if axis == "x" else axes.axhline)(0, color="0.4", lw=0.8, zorder=1)
        axes.grid(axis="x" if axis == "x" else "both", color="0.92")
        axes.set_axisbelow(True)


def draw(tables: Tables, view: View) -> Iterator[Figure]:
    """Heat maps for two keys. Otherwise curves, then a dot chart of the other scenarios."""
    tables.check(view)
    plot, scenarios = Plot(tables, view), tables.scenarios
    if view.x:
        panels = along(scenarios, [view.x, view.y] if view.y else [view.x])
        rest = sorted(set(range(len(scenarios))).difference(*(p.members for p in panels)))
    else:
        panels, rest = longest_first(scenarios)
    yield from _heat_maps(plot, panels) if view.y else _curves(plot, panels)
    yield from _dots(plot, rest)


def _styles_of(methods: list[Row]) -> Styles:
    """In a product, the criterion sets the marker and the colour, and the path the dashes."""
    paths, criteria = (
        list(dict.fromkeys(method.get(key) for method in methods)) for key in ("path", "criterion")
    )
    is_product = min(len(paths), len(criteria)) > 1 and len(paths) * len(criteria) == len(methods)
    is_product &= len({(m.get("path"), m.get("criterion")) for m in methods}) == len(methods)
    styles: Styles = {}
    for number, method in enumerate(methods):
        shape, dashes, fill = number, number, 0
        if is_product:
            shape = criteria.index(method["criterion"])
            dashes = fill = paths.index(method["path"])
        styles[method["label"]] = {
            "color": COLOURS[shape % len(COLOURS)],
            "marker": MARKERS[shape % len(MARKERS)],
            "linestyle": DASHES[dashes % len(DASHES)],
            "fillstyle": ("none", "full", "left", "top")[fill % 4],
            "markersize": 5,
            "linewidth": 1.3,
        }
    return styles


def _canvas(width: float, height: float, heading: str, styles: Styles) -> Figure:
    """An empty figure with its heading, and a legend of ``styles``."""
    labels = [_text(label, 60) for label in styles]
    longest = min(max(map(len, labels), default=0), 60)
    lines = math.ceil(len(labels) / max(1, int(width / (0.8 + 0.075 * longest))))
    figure = Figure((width, height + 0.6 + 0.22 * lines), layout="constrained")
    figure.suptitle(_text(heading, int(13 * width)), fontsize=9)
    if labels:
        figure.legend(
            [Line2D([], [], **style) for style in styles.values()],
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(labels) / lines),
            frameon=False,
            fontsize=9,
            handlelength=3.2,
        )
    return figure


def _layout(panels: int) -> tuple[int, int]:
    """The numbers of rows and of columns."""
    across = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / across), across


def _spans_decades(values: Any) -> bool:
    known = np.asarray(values)[np.isfinite(values)]
    return bool(len(known) and known.min() > 0 and known.max() > LOG_SPAN * known.min())


def _text(words: str, width: int) -> str:
    """A user's text, wrapped, and kept from being read as a formula."""
    return textwrap.fill(plain(words), width, max_lines=8).replace("$", r"\$")


def _curves(plot: Plot, panels: list[Panel]) -> Iterator[Figure]:
    titles = {keys: names(plot.scenarios, keys) for keys in {panel.keys for panel in panels}}
    for start in range(0, len(panels), PANELS):
        page = panels[start : start + PANELS]
        down, across = _layout(len(page))
        figure = _canvas(max(6.4, 4.2 * across), 3.3 * down, plot.heading, plot.styles)
        for i, panel in enumerate(page):
            axes = figure.add_subplot(down, across, i + 1)
            _panel(figure, axes, plot, panel)
            axes.set_title(_text(titles[panel.keys][panel.members[0]], 48), fontsize=9)
            if i % across == 0:
                axes.set_ylabel(_text(plot.title, 40))
        yield figure


def _panel(figure: Figure, axes: Axes, plot: Plot, panel: Panel) -> None:
    key, members = panel.keys[0], panel.members
    numeric = all(is_number(plot.scenarios[i][key]) for i in members)
    if numeric:
        members = sorted(members, key=lambda i: plot.scenarios[i][key])
    values = [plot.scenarios[i][key] for i in members]
    x = values if numeric else list(range(len(values)))
    count = len(plot.styles)
    # The markers of one category may fill two thirds of its width.
    widest, room = (DODGE, MAX_DODGE) if numeric else (5, 2 / 3 * PANEL_POINTS / len(x))
    step = min(widest, room / count)
    for number, (label, style) in enumerate(plot.styles.items()):
        mean, low, high = plot.values[label][members].T
        look = style if numeric else style | {"linestyle": ""}
        errors = [mean - low, high - mean] if plot.view.intervals == "bars" else None
        drawn = axes.errorbar(x, mean, errors, elinewidth=0.9, zorder=3, **look)
        for bars in drawn.lines[2]:
            bars.set(alpha=0.45, zorder=2)
        if plot.view.intervals == "bands":
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, lw=0, zorder=1)
        if plot.view.intervals == "bars" or not numeric:
            # Side by side on the page, so that no bar hides another. The data stays as it is.
            shift = step * (number - (count - 1) / 2)
            for artist in drawn.get_children():
                artist.set_transform(offset_copy(axes.transData, figure, shift, units="points"))
    if numeric:
        _number_axis(axes, key, values, plot.view.log)
    else:
        _level_axis(axes.xaxis, key, values)
        axes.set_xlim(-0.5, len(x) - 0.5)
    plot.finish(axes, "y")


def _number_axis(axes: Axes, key: str, values: list[float], log: str | None) -> None:
    steps, title = np.diff(values), axis_title(key)
    widening = len(steps) > 1 and steps[-1] >= 4 * steps[0] and not key.endswith("_db")
    wanted = widening if log is None else "x" in log
    if wanted and values[0] > 0:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        ticks, ratio = values[:1], (values[-1] / values[0]) ** (1 / MAX_TICKS)
        for value in values[1:]:
            if value > ratio * ticks[-1]:
                ticks.append(value)
        axes.set_xticks(ticks, [f"{tick:.0f}" if tick >= 100 else f"{tick:.3g}" for tick in ticks])
    else:
        integer = all(value == int(value) for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=integer, steps=[1, 2, 3, 5, 10]))
        title += " (linear: not all above 0)" * bool(wanted and log)
    axes.set_xlabel(_text(title, 48))


def _level_axis(axis: Axis, key: str, levels: list[Any], every: int = 1) -> None:
    """An axis with a place for each level. Labels that would touch are slanted."""
    labels = [_text(f"{x:.4g}" if isinstance(x, float) else shown(x), 18) for x in levels[::every]]
    crowded = isinstance(axis, XAxis) and len(labels) * max(map(len, labels)) > PANEL_LETTERS
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(range(0, len(levels), every), labels, fontsize=8, **(slant if crowded else {}))
    axis.set_label_text(_text(axis_title(key), 40))


def _dots(plot: Plot, members: list[int]) -> Iterator[Figure]:
    count, titles = len(plot.styles), names(plot.scenarios)
    step = max(1, DOTS // count)
    for start in range(0, len(members), step):
        page = members[start : start + step]
        labels, places = [_text(titles[i], 44) for i in page], np.arange(len(page))
        each = max(0.13 * (count + 1), *(0.15 * (label.count("\n") + 2) for label in labels))
        figure = _canvas(8.4, 0.7 + each * len(page), plot.heading, plot.styles)
        axes = figure.add_subplot()
        for number, (label, style) in enumerate(plot.styles.items(), 1):
            mean, low, high = plot.values[label][page].T
            errors = None if plot.view.intervals == "none" else [mean - low, high - mean]
            y = places - 0.5 + number / (count + 1)
            look: dict[str, Any] = style | {"linestyle": ""}
            axes.errorbar(mean, y, xerr=errors, elinewidth=0.9, **look)
        for place in places[1:]:
            axes.axhline(place - 0.5, color="0.75", linewidth=0.6)
        axes.set_yticks(places, labels, fontsize=8)
        axes.set(xlabel=_text(plot.title, 70), ylim=(len(page) - 0.5, -0.5))
        axes.tick_params(axis="y", length=0)
        plot.finish(axes, "x")
        yield figure


def _heat_maps(plot: Plot, panels: list[Panel]) -> Iterator[Figure]:
    """A figure for each panel."""
    colours, (down, across) = _colours(plot), _layout(len(plot.values))
    titles = names(plot.scenarios, panels[0].keys) if panels else []
    for panel in panels:
        heading = ", ".join(filter(None, [titles[panel.members[0]], plot.heading]))
        figure = _canvas(max(6.0, 3.9 * across + 0.8), 3.3 * down, heading, {})
        for i, (label, values) in enumerate(plot.values.items()):
            axes = figure.add_subplot(down, across, i + 1)
            _map(axes, plot, panel, values[:, 0], colours)
            axes.set_title(_text(label, 44), fontsize=9)
        figure.colorbar(colours, ax=figure.axes, label=_text(plot.title, 40), aspect=20 * down)
        yield figure


def _colours(plot: Plot) -> ScalarMappable:
    means = np.concatenate([values[:, 0] for values in plot.values.values()])
    known = means[np.isfinite(means)]
    low, high = (known.min(), known.max()) if len(known) else (1.0, 2.0)
    if plot.view.versus:
        reach = max(-low, high) or 1.0
        name, norm = "RdBu", Normalize(-reach, reach)
    elif plot.log:
        name, norm = "viridis", LogNorm(low, high)
    else:
        name, norm = "viridis", Normalize(*(plot.limits or (low, high)))
    return ScalarMappable(norm, colormaps[name].with_extremes(bad="0.85"))


def _map(axes: Axes, plot: Plot, panel: Panel, means: Any, colours: ScalarMappable) -> None:
    x, y = panel.keys[:2]
    columns, rows = (_levels([plot.scenarios[i][k] for i in panel.members]) for k in (x, y))
    cells = np.full((len(rows), len(columns)), np.nan)
    for i in panel.members:
        scenario = plot.scenarios[i]
        cells[rows.index(scenario[y]), columns.index(scenario[x])] = means[i]
    look: dict[str, Any] = {"cmap": colours.get_cmap(), "norm": colours.norm}
    axes.imshow(cells, origin="lower", aspect="auto", interpolation="nearest", **look)
    for axis, key, levels in (axes.xaxis, x, columns), (axes.yaxis, y, rows):
        _level_axis(axis, key, levels, math.ceil(len(levels) / MAX_MAP_TICKS))
    if max(cells.shape) > MAX_NUMBERED:
        return
    texts = {
        place: format(value, ".2f" if plot.limits else ".2g" if abs(value) < 1 else ".3g")
        for place, value in np.ndenumerate(cells)
        if not np.isnan(value)
    }
    letters = len(columns) * max(map(len, texts.values()), default=1)
    size = min(7, 8 * PANEL_LETTERS / letters)
    brightness = colours.to_rgba(cells)[..., :3] @ [0.30, 0.59, 0.11]
    for (row, column), text in texts.items():
        ink = "black" if brightness[row, column] > 0.5 else "white"
        axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=size)


def _levels(values: list[Any]) -> list[Any]:
    levels = list(dict.fromkeys(values))
    return sorted(levels) if all(isinstance(level, int | float) for level in levels) else levels
