"""Many problems on one design: as text, JSON, coefficients, one fit and a picture."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from msel._base.text import count, percent
from msel._results.coefficients import coefficient_rows, fields
from msel._results.document import Line, Row, Section, TextTable
from msel._results.model import detach
from msel._results.plot.page import BLUE, FEW_BARS, ROW_HEIGHT, Panel, draw_page, name_bars
from msel._results.selection import SCHEMA, Selection, verdict
from msel._results.selections import Selections
from msel._results.summary import methods_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POPULAR = 8


class Overview:
    """What ``--each`` prints and writes. ``first`` is the first selection that did not fail."""

    def __init__(self, results: Selections) -> None:
        self.results = results
        self.first = next(self.solved())[1]
        self.has_dictionary = self.first.problem.expansion is not None

    def solved(self) -> Iterator[tuple[str, Selection]]:
        """The problems that did not fail, with their names."""
        named = zip(self.results.names, self.results, strict=True)
        return ((name, result) for name, result in named if result is not None)

    def popularity(self) -> list[tuple[str, int, int]]:
        """Each selected block's label, number and count of problems; the most selected first."""
        votes, numbers = Counter[str](), dict[str, int]()
        for _, result in self.solved():
            # A dictionary numbers the blocks anew for each problem, so only their labels compare.
            problem = (result if self.has_dictionary else self.first).problem
            labels = [*map(problem.label, result.blocks)]
            votes.update(labels)
            numbers.update(zip(labels, result.blocks, strict=True))
        found = [(label, block, votes[label]) for label, block in numbers.items()]
        return sorted(found, key=lambda entry: (-entry[2], entry[1]))

    def sections(self) -> list[Section]:
        """A row for each problem, and the blocks that several selected."""
        rows: list[Row] = []
        for name, result in zip(self.results.names, self.results, strict=True):
            if result is None:
                rows.append(([name, "", "", "", "failed"], "yellow"))
                continue
            noise = "" if result.noise.name == "white" else result.noise.name
            cells = [name, str(len(result.blocks)), percent(result.explained), noise]
            codes = dict.fromkeys(warning.code for warning in result.warnings)
            rows.append(([*cells, ", ".join(result.labels) or "none", ", ".join(codes)], ""))
        headers = ("problem", "size", "explained", "noise", "selected", "warnings")
        title = Line(f"{methods_of(self.first)} selects:", "bold")
        popular = [f"{label} ({n:,})" for label, _, n in self.popularity()[:MAX_POPULAR] if n > 1]
        last = [Line(f"Selected most often: {', '.join(popular)}")] if popular else []
        return [[title, TextTable(headers, rows, left=(0, 3, 4, 5))], last]

    def to_dict(self) -> dict[str, Any]:
        """The object that ``msel select --each --json`` prints."""
        results, entries = self.results, []
        for m, (name, result) in enumerate(zip(results.names, results, strict=True)):
            if result is None:
                entry = {"status": "failed", "reason": str(results.errors[m]), **verdict(None)}
            else:
                entry = {"status": "ok", "reason": None, **result.to_dict()}
            entries.append({"problem": name, **entry})
        return {"schema": SCHEMA, "results": entries}

    def table(self) -> tuple[Sequence[str], Iterator[dict[str, Any]]]:
        """The header and the rows of each problem's `Selection.table`, behind its name."""
        # Under a dictionary, each problem's components may add other fields.
        samples = (r for _, r in self.solved()) if self.has_dictionary else [self.first]
        header = dict.fromkeys(field for result in samples for field in fields(result))
        rows = (
            {"problem": name, **row} for name, r in self.solved() for row in coefficient_rows(r)
        )
        return ("problem", *header), rows

    def save(self, path: str) -> None:
        """One fit that predicts all the problems. Its ``blocks`` are those that any chose."""
        results, problem = self.results, self.first.problem.base
        chosen = () if self.has_dictionary else {b for each in results.blocks for b in each or ()}
        model = detach(problem, tuple(sorted(chosen)), results.coef, results.intercept)
        names: Sequence[str] = results.names
        if results.coef.ndim == 3:
            names = [f"y{name}_{i}" for i in range(problem.data.Y.shape[1]) for name in names]
        elif not problem.data.response_names:
            names = ()
        replace(model, response_names=tuple(names), summary=self.to_dict()).save(path)

    def plot(self, file: str) -> None:
        title = f"{methods_of(self.first)} on each of {count(len(self.results), 'problem')}"
        panels: list[Panel[Overview]] = [] if self.has_dictionary else [_supports]
        draw_page(self, title, [([*panels, _popular, _sizes], ROW_HEIGHT + 1)], file)


def _supports(axes: "Axes", shown: Overview) -> None:
    points = [(block, m) for m, blocks in enumerate(shown.results.blocks) for block in blocks or ()]
    size = 16 if len(points) < 300 else 3
    axes.scatter([x for x, _ in points], [y for _, y in points], size, BLUE, linewidths=0)
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(title="Selected blocks", xlabel="block", ylabel="problem")
    axes.set_ylim(len(shown.results) - 0.5, -0.5)


def _popular(axes: "Axes", shown: Overview) -> None:
    votes = shown.popularity()[:FEW_BARS]
    axes.barh(range(len(votes)), [n for *_, n in votes], 0.7, color=BLUE)
    name_bars(axes, [(label, block) for label, block, _ in votes])
    axes.locator_params(axis="x", integer=True)
    axes.set(title="Selected most often", xlabel="problems")


def _sizes(axes: "Axes", shown: Overview) -> None:
    sizes = Counter(len(blocks) for blocks in shown.results.blocks if blocks is not None)
    axes.bar(list(sizes), list(sizes.values()), 0.7, color=BLUE)
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(title="Sizes of the selections", xlabel="blocks selected", ylabel="problems")
