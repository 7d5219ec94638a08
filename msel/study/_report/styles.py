"""What all figures share. Markers and dashes make colour redundant."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from msel._base.text import plain
from msel.study._report.labels import Row, Rows

COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
MARKERS = "osD^vPX<>*h"
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
LOG_SPAN = 100  # values whose ratio is above this get a logarithmic scale unasked

Styles = dict[str, dict[str, Any]]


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
    limits: tuple[float, float] | None
    log: bool
    centred: bool
    heading: str

    def span(self) -> tuple[float, float] | None:
        """The axis of a bounded metric, with a margin."""
        if self.limits is None or self.log:
            return None
        low, high = self.limits
        return low - 0.03 * (high - low), high + 0.03 * (high - low)


def styles_of(methods: list[Row]) -> Styles:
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


def canvas(width: float, height: float, heading: str, styles: Styles) -> Figure:
    """An empty figure with its heading, and a legend of ``styles``."""
    labels = [text(label, 60) for label in styles]
    longest = min(max(map(len, labels), default=0), 60)
    lines = math.ceil(len(labels) / max(1, int(width / (0.8 + 0.075 * longest))))
    figure = Figure((width, height + 0.6 + 0.22 * lines), layout="constrained")
    figure.suptitle(text(heading, int(13 * width)), fontsize=9)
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


def spans_decades(values: Any) -> bool:
    known = np.asarray(values)[np.isfinite(values)]
    return bool(len(known) and known.min() > 0 and known.max() > LOG_SPAN * known.min())


def text(words: str, width: int) -> str:
    """A user's text, wrapped, and kept from being read as a formula."""
    return textwrap.fill(plain(words), width, max_lines=8).replace("$", r"\$")
