"""A picture of many selections on one design."""

from collections import Counter
from typing import TYPE_CHECKING

from msel._base.text import count
from msel._results.each import first_solved, popularity
from msel._results.plot.blocks import FEW_BARS, name_bars
from msel._results.plot.page import ROW_HEIGHT, Panel, draw_page
from msel._results.plot.style import BLUE
from msel._results.selections import Selections
from msel._results.summary import methods_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_each(results: Selections, file: str) -> None:
    title = f"{methods_of(first_solved(results))} on each of {count(len(results), 'problem')}"
    panels: list[Panel[Selections]] = [_supports, _popular, _sizes]
    draw_page(results, title, [(panels, ROW_HEIGHT + 1)], file)


def _supports(axes: "Axes", results: Selections) -> None:
    points = [(block, m) for m, blocks in enumerate(results.blocks) for block in blocks or ()]
    size = 16 if len(points) < 300 else 3
    axes.scatter([x for x, _ in points], [y for _, y in points], size, BLUE, linewidths=0)
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(title="Selected blocks", xlabel="block", ylabel="problem")
    axes.set_ylim(len(results) - 0.5, -0.5)


def _popular(axes: "Axes", results: Selections) -> None:
    votes = dict(popularity(results)[:FEW_BARS])
    axes.barh(range(len(votes)), list(votes.values()), 0.7, color=BLUE)
    name_bars(axes, first_solved(results), list(votes))
    axes.locator_params(axis="x", integer=True)
    axes.set(title="Selected most often", xlabel="problems")


def _sizes(axes: "Axes", results: Selections) -> None:
    sizes = Counter(len(blocks) for blocks in results.blocks if blocks is not None)
    axes.bar(list(sizes), list(sizes.values()), 0.7, color=BLUE)
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(title="Sizes of the selections", xlabel="blocks selected", ylabel="problems")
