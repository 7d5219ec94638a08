"""A picture of a selection: a row of three panels, and a second for certainty and noise."""

import os
import warnings
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from msel._base.errors import MselError, listing
from msel._base.files import atomic_path
from msel._base.text import percent, plain
from msel._results.plot import blocks, rows
from msel._results.result import Result
from msel._results.summary import methods_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
WIDTH, ROW_HEIGHT = 12, 4  # inches


def picture_format(file: str | os.PathLike[str]) -> str:
    """The format that the suffix of ``file`` names."""
    suffix = Path(file).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        known = listing(f".{name}" for name in FORMATS)
        raise MselError(f"Cannot draw {os.fspath(file)!r}; end its name with one of {known}.")
    return suffix


def plot_selection(result: Result, file: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the panels: into ``file``, or else as a pyplot figure, for ``plt.show()``."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    suffix = None if file is None else picture_format(file)
    lines: list[list[rows.Panel]] = [[blocks.scores, blocks.effects, rows.residuals]]
    heights = [max(ROW_HEIGHT, blocks.height_of_bars(result))]
    if more := [*[blocks.probabilities] * bool(result.inclusion), *rows.noise_panels(result)]:
        lines.append(more)
        heights.append(ROW_HEIGHT)
    with rc_context({"text.usetex": False, "text.parse_math": True}):
        create = Figure if file is not None else import_module("matplotlib.pyplot").figure
        figure: Figure = create(figsize=(WIDTH, sum(heights)), layout="constrained")
        # Each row lays itself out, so that long names in one do not squeeze the other.
        parts = figure.subfigures(len(lines), height_ratios=heights, squeeze=False)[:, 0]
        for part, panels in zip(parts, lines, strict=True):
            for i, draw in enumerate(panels, 1):
                axes = part.add_subplot(1, len(panels), i)
                axes.spines[["top", "right"]].set_visible(False)
                axes.locator_params(axis="x", nbins=5)
                draw(axes, result)
        figure.suptitle(plain(_title(result)), parse_math=False)
        if file is not None:
            with atomic_path(file) as scratch, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # one warning per letter
                figure.savefig(scratch, format=suffix, dpi=150)
    return figure


def _title(result: Result) -> str:
    title = (
        f"{methods_of(result)}: {len(result.blocks)} of {result.problem.n_blocks} blocks, "
        f"{percent(result.explained)} explained"
    )
    if result.noise.name != "white":
        title += f"; noise: {result.noise.name}"
    codes = dict.fromkeys(warning.code for warning in result.warnings)
    return title + (f" (warnings: {listing(codes, 3)})" if codes else "")
