"""Rows of panels on one figure, and the file that it is saved in."""

import os
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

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
