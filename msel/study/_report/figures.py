"""A metric's figures: curves against a key, heat maps over two, and dots for the other scenarios.

Markers and dashes make colour redundant.
"""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from msel._base.text import plain
from msel.study._report import sweeps
from msel.study._report.labels import Row, Rows, axis_title, in_common, is_number, names, shown
from msel.study._report.sweeps import Panel
from msel.study._summary import Tables
from msel.study._views import View

COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
MARKERS = "osD^vPX<>*h"
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
LOG_SPAN = 100  # values whose ratio is above this get a logarithmic scale unasked

Styles = dict[str, dict[str, Any]]
PANELS = 12  # to a figure
DOTS = 72  # to a figure
DODGE, MAX_DODGE = 1.6, 9.0  # points between two methods' bars, and between the outermost
MAX_TICKS = 7
MAX_NUMBERED = 8  # columns and rows of a map whose cells show their values
MAX_MAP_TICKS = 10


@dataclass(frozen=True)
class Plotted:
    """One metric of a study, ready to draw.

    Attributes
    ----------
    values : for each method, a (scenarios, 3) array
        The mean and the ends of its interval; NaN where there is none.
    limits : (low, high) or None
        Of a metric that is bounded on both sides.
    log : bool
        Whether its scale is logarithmic.
    centred : bool
        Whether it is a difference, for which 0 matters.
    """

    scenarios: Rows
    values: dict[str, Any]
    styles: Styles
    title: str
    limits: list[float] | None
    log: bool
    centred: bool
    heading: str

    def span(self) -> tuple[float, float] | None:
        """The axis of a bounded metric, with a margin."""
        if self.limits is None or self.log:
            return None
        low, high = self.limits
        return low - 0.03 * (high - low), high + 0.03 * (high - low)


def draw(tables: Tables, view: View) -> Iterator[Figure]:
    """Heat maps for two keys. Otherwise curves, then a dot chart of the other scenarios."""
    tables.check(view)
    plotted, scenarios = _plotted(tables, view), tables.scenarios
    if view.x:
        panels = sweeps.along(scenarios, [view.x, view.y] if view.y else [view.x])
        rest = sorted(set(range(len(scenarios))).difference(*(p.members for p in panels)))
    else:
        panels, rest = sweeps.longest_first(scenarios)
    yield from _heat_maps(plotted, panels) if view.y else _curves(plotted, panels, view)
    yield from _dots(plotted, rest, view)


def _plotted(tables: Tables, view: View) -> Plotted:
    about, styles = tables.metrics[view.metric], _styles_of(tables.study["compared"])
    title, name, rows = about.title, view.metric, tables.means
    limits = about.limits if about.limits and all(map(math.isfinite, about.limits)) else None
    if view.versus:
        title, name = f"{title}, less that of {view.versus}", "difference"
        rows, limits = tables.against(view.versus, view.metric), None
        del styles[view.versus]
    values = {label: _values([each[i] for each in rows], name) for i, label in enumerate(styles)}
    means = np.array([found[:, 0] for found in values.values()])
    log = limits is None and _spans_decades(means) if view.log is None else "y" in view.log
    log = log and not view.versus and bool((means > 0).any())
    notes = ["infinite values"] if np.isinf(means).any() else []
    notes += ["values of 0 or less"] if log and (means <= 0).any() else []
    for found in values.values():
        found[np.isinf(found)] = np.nan
        if log:
            found[found[:, 0] <= 0] = np.nan
            # An interval that reaches 0 has no end on this scale, and is cut a decade down.
            found[:, 1] = np.where(found[:, 1] <= 0, found[:, 0] / 10, found[:, 1])
    heading = in_common(tables.scenarios)
    heading += f" (left out: {' and '.join(notes)})" if notes else ""
    return Plotted(tables.scenarios, values, styles, title, limits, log, bool(view.versus), heading)


def _values(rows: list[dict[str, Any]], name: str) -> Any:
    found = np.array([[row[name + end] for end in ("", "_low", "_high")] for row in rows], float)
    # Agresti and Min's interval is not centred on the difference, and may just miss it.
    found[:, 1], found[:, 2] = found[:, :2].min(axis=1), found[:, ::2].max(axis=1)
    return found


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


def _curves(plotted: Plotted, panels: list[Panel], view: View) -> Iterator[Figure]:
    titles = {keys: names(plotted.scenarios, keys) for keys in {panel.keys for panel in panels}}
    for start in range(0, len(panels), PANELS):
        page = panels[start : start + PANELS]
        down, across = _layout(len(page))
        figure = _canvas(max(6.4, 4.2 * across), 3.3 * down, plotted.heading, plotted.styles)
        for i, panel in enumerate(page):
            axes = figure.add_subplot(down, across, i + 1)
            _panel(figure, axes, plotted, panel, view)
            axes.set_title(_text(titles[panel.keys][panel.members[0]], 48), fontsize=9)
            if i % across == 0:
                axes.set_ylabel(_text(plotted.title, 40))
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
        axes.set_xticks(x, [_text(shown(value), 18) for value in values], fontsize=8, **slant)
        axes.set(xlabel=_text(axis_title(key), 40), xlim=(-0.5, len(x) - 0.5))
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
    axes.set_xlabel(_text(title, 48))


def _dots(plotted: Plotted, members: list[int], view: View) -> Iterator[Figure]:
    count, titles = len(plotted.styles), names(plotted.scenarios)
    step = max(1, DOTS // count)
    for start in range(0, len(members), step):
        page = members[start : start + step]
        labels, places = [_text(titles[i], 44) for i in page], np.arange(len(page))
        each = max(0.13 * (count + 1), *(0.15 * (label.count("\n") + 2) for label in labels))
        figure = _canvas(8.4, 0.7 + each * len(page), plotted.heading, plotted.styles)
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
        axes.set(xlabel=_text(plotted.title, 70), ylim=(len(page) - 0.5, -0.5))
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x", color="0.92")
        axes.set_axisbelow(True)
        yield figure


def _heat_maps(plotted: Plotted, panels: list[Panel]) -> Iterator[Figure]:
    """A figure for each panel."""
    colours, (down, across) = _colours(plotted), _layout(len(plotted.values))
    titles = names(plotted.scenarios, panels[0].keys) if panels else []
    for panel in panels:
        heading = ", ".join(filter(None, [titles[panel.members[0]], plotted.heading]))
        figure = _canvas(max(6.0, 3.9 * across + 0.8), 3.3 * down, heading, {})
        for i, (label, values) in enumerate(plotted.values.items()):
            axes = figure.add_subplot(down, across, i + 1)
            _map(axes, plotted, panel, values[:, 0], colours)
            axes.set_title(_text(label, 44), fontsize=9)
        figure.colorbar(colours, ax=figure.axes, label=_text(plotted.title, 40), aspect=20 * down)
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
        places = range(0, len(levels), math.ceil(len(levels) / MAX_MAP_TICKS))
        axis.set_ticks(places, [_text(_short(levels[i]), 14) for i in places], fontsize=8)
    axes.set(xlabel=_text(axis_title(x), 40), ylabel=_text(axis_title(y), 40))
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
