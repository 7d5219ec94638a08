"""Rows of panels on one figure, and what they share: colours, legends and users' names."""

import os
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from msel._base.errors import MselError, listing
from msel._base.files import atomic_path
from msel._base.text import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Shown = TypeVar("Shown")
Panel: TypeAlias = Callable[["Axes", Shown], None]
FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
WIDTH, ROW_HEIGHT = 12, 4  # inches
BLUE, ORANGE, GREY = "#1f5fa8", "#d95f02", "#777777"
SET_COLOURS = (ORANGE, "#1b9e77", "#7570b3", "#e7298a", "#a6761d")
LONGEST_NAME = 32
FEW_BARS = 20  # beyond it, blocks that have only numbers are drawn along an axis of those
LEGEND_DROP = 0.45  # inches, to clear the ticks and the label of the axis


def picture_format(file: str | os.PathLike[str]) -> str:
    """The format that the suffix of ``file`` names."""
    suffix = Path(file).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        known = listing(f".{name}" for name in FORMATS)
        raise MselError(f"Cannot draw {os.fspath(file)!r}; end its name with one of {known}.")
    return suffix


def draw_page(
    shown: Shown,
    title: str,
    lines: Sequence[tuple[Sequence[Panel[Shown]], float]],
    file: str | os.PathLike[str] | None,
) -> "Figure":
    """Draw ``lines``, each of panels and a height: into ``file``, or else as pyplot's figure."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    suffix = None if file is None else picture_format(file)
    heights = [height for _, height in lines]
    with rc_context({"text.usetex": False, "text.parse_math": True}):
        create = Figure if file is not None else import_module("matplotlib.pyplot").figure
        figure: Figure = create(figsize=(WIDTH, sum(heights)), layout="constrained")
        # Each line lays itself out, so that long names in one do not squeeze the other.
        parts = figure.subfigures(len(lines), height_ratios=heights, squeeze=False)[:, 0]
        for part, (panels, _) in zip(parts, lines, strict=True):
            for i, draw in enumerate(panels, 1):
                axes = part.add_subplot(1, len(panels), i)
                axes.spines[["top", "right"]].set_visible(False)
                axes.locator_params(axis="x", nbins=4)
                draw(axes, shown)
        figure.suptitle(plain(title), parse_math=False, wrap=True)
        if file is not None:
            with atomic_path(file) as scratch, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # one warning per letter
                figure.savefig(scratch, format=suffix, dpi=150)
    return figure


def short(name: str) -> str:
    name = plain(name)
    return name if len(name) <= LONGEST_NAME else f"{name[:20]}…{name[-11:]}"


def _tick(label: str, block: int) -> str:
    """The label, with the block's number if it is cut short or the font may lack its script."""
    text, letters = short(label), label.replace("…", "")  # a run's label has that mark, as in 3…7
    legible = text == plain(label) and max(plain(letters), default="") < "\u0530"
    return text if legible else f"{text} ({block})"


def name_bars(axes: "Axes", order: list[tuple[str, int]]) -> None:
    """``order`` has each block's label and number, from the top down."""
    axes.set_yticks(range(len(order)), [_tick(*entry) for entry in order], parse_math=False)
    axes.set_ylim(max(len(order), 4) - 0.4, -0.6)


def legend_below(axes: "Axes", handles: list[Any] | None = None, ncols: int = 2) -> None:
    """Put the legend beneath a panel that may have no free corner."""
    from matplotlib.transforms import ScaledTranslation

    below = axes.transAxes + ScaledTranslation(0, -LEGEND_DROP, axes.figure.dpi_scale_trans)
    legend = axes.legend(handles=handles, loc="upper center", ncols=ncols, columnspacing=1)
    legend.set_bbox_to_anchor((0.5, 0), below)
    legend.set_frame_on(False)
