"""From a `View` to its figures."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msel.study._report import sweeps
from msel.study._report.curves import curves, dots
from msel.study._report.heat import heat_maps
from msel.study._report.labels import in_common
from msel.study._report.styles import Plotted, spans_decades, styles_of
from msel.study._summary import Tables
from msel.study._views import View


def draw(tables: Tables, view: View) -> Iterator[Figure]:
    """Heat maps for two keys. Otherwise curves, then a dot chart of the other scenarios."""
    tables.check(view)
    plotted, scenarios = _plotted(tables, view), tables.scenarios
    if view.x:
        panels = sweeps.along(scenarios, [view.x, view.y] if view.y else [view.x])
        rest = sorted(set(range(len(scenarios))).difference(*(p.members for p in panels)))
    else:
        panels, rest = sweeps.longest_first(scenarios)
    yield from heat_maps(plotted, panels) if view.y else curves(plotted, panels, view)
    yield from dots(plotted, rest, view)


def _plotted(tables: Tables, view: View) -> Plotted:
    about, styles = tables.metrics[view.metric], styles_of(tables.study["compared"])
    title, name, rows = about.title, view.metric, tables.by_scenario()
    limits = tuple(about.limits) if about.limits and all(map(math.isfinite, about.limits)) else None
    if view.versus:
        title, name = f"{title}, less that of {view.versus}", "difference"
        rows, limits = tables.against(view.versus, view.metric), None
        del styles[view.versus]
    values = {label: _values([each[label] for each in rows], name) for label in styles}
    means = np.array([found[:, 0] for found in values.values()])
    log = limits is None and spans_decades(means) if view.log is None else "y" in view.log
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
