"""A picture of a selection: a line of three panels, and a second for certainty and noise."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from msel._base.errors import listing
from msel._base.text import percent
from msel._results.plot import blocks, rows
from msel._results.plot.page import ROW_HEIGHT, Panel, draw_page
from msel._results.summary import methods_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from msel._results.selection import Selection


def plot_selection(result: Selection, file: str | os.PathLike[str] | None = None) -> Figure:
    first: list[Panel[Selection]] = [blocks.scores, blocks.effects]
    first.append(rows.residuals if result.problem.family is None else rows.calibration)
    second: list[Panel[Selection]] = [blocks.probabilities] if result.inclusion else []
    second += rows.noise_panels(result)
    lines = [(first, max(ROW_HEIGHT, blocks.height_of_bars(result))), (second, ROW_HEIGHT)]
    own = [] if result.problem.expansion is None else list(result.problem.expansion.panels)
    lines = [(own[i : i + 3], ROW_HEIGHT) for i in range(0, len(own), 3)] + lines
    return draw_page(result, _title(result), [line for line in lines if line[0]], file)


def _title(result: Selection) -> str:
    title = (
        f"{methods_of(result)}: {len(result.blocks)} of {result.problem.n_blocks} blocks, "
        f"{percent(result.explained)} explained"
    )
    if result.noise.name != "white":
        title += f" under the noise model {result.noise.name}"
    if result.estimate != "refit" and result.problem.expansion is None:
        title += "; least squares is drawn, not the posterior mean"
    codes = dict.fromkeys(warning.code for warning in result.warnings)
    return title + (f" (warnings: {listing(codes, 3)})" if codes else "")
