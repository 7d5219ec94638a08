"""What several pairs of methods select on one problem, and where they agree."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain, repeat
from string import ascii_lowercase, ascii_uppercase
from typing import TYPE_CHECKING, Any

import msel
from msel._base.errors import MethodError, MselError, in_shell
from msel._base.text import count, percent
from msel._model.problem import Problem
from msel._results.document import Line, Row, Section, TextTable, as_html, as_text
from msel._results.selection import SCHEMA, Selection, given_blocks, verdict, versions
from msel._results.summary import about_data, shared_remarks

if TYPE_CHECKING:
    from pandas import DataFrame

Blocks = tuple[int, ...]
LETTERS = ascii_uppercase + ascii_lowercase
MAX_BLOCKS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The result of `msel.compare`. ``comparison["bomp", "ebicr"]`` is that pair's `Selection`.

    Attributes
    ----------
    problem : Problem
    results : dict from (path, criterion) to Selection or MselError
        Every pair, by its specs. The error says why the pair was skipped or, if it is a
        `MethodError`, how it failed.
    min_blocks : int
    """

    problem: Problem
    results: dict[tuple[str, str], Selection | MselError]
    min_blocks: int

    def __getitem__(self, pair: tuple[str, str]) -> Selection:
        if isinstance(result := self.results[pair], MselError):
            raise result
        return result

    @property
    def selections(self) -> dict[tuple[str, str], Selection]:
        """The results of the pairs that ran."""
        return {pair: r for pair, r in self.results.items() if isinstance(r, Selection)}

    @property
    def votes(self) -> dict[int, int]:
        """How many pairs select each block, the most selected first. It is no probability.

        Under a dictionary the blocks are numbered as in the selections, not as in ``problem``.
        """
        votes = Counter(block for result in self.selections.values() for block in result.blocks)
        return dict(sorted(votes.items(), key=lambda vote: (-vote[1], vote[0])))

    @property
    def agreed(self) -> tuple[int, ...]:
        """The blocks that every pair that ran selects."""
        ran = len(self.selections)
        return tuple(block for block, pairs in self.votes.items() if pairs == ran)

    @property
    def agreed_labels(self) -> tuple[str, ...]:
        """The labels of `agreed`, in its order."""
        return tuple(map(self._label, self.agreed))

    def _label(self, block: int) -> str:
        """A dictionary refines a block once it is chosen, so a pair that chose it names it."""
        choosers = (r.problem for r in self.selections.values() if block in r.blocks)
        return next(choosers, self.problem).label(block)

    def table(self) -> "DataFrame":
        """A pandas frame with a row for each pair: the ``results`` of `to_dict`."""
        from pandas import DataFrame

        return DataFrame(self.to_dict()["results"])

    def to_dict(self) -> dict[str, Any]:
        """The object that ``msel compare --json`` prints."""
        problem, used, results = self.problem, {"msel": msel.__version__}, []
        for (path, criterion), result in self.results.items():
            entry = {"path": path, "criterion": criterion, "status": _status(result)}
            if isinstance(result, Selection):
                results.append({**entry, "reason": None, **verdict(result)})
                used |= versions(result)
            else:
                results.append({**entry, "reason": str(result), **verdict(None)})
        return {
            "schema": SCHEMA,
            "structure": problem.structure,
            "paths": list(dict.fromkeys(path for path, _ in self.results)),
            "criteria": list(dict.fromkeys(criterion for _, criterion in self.results)),
            "min_blocks": self.min_blocks,
            **given_blocks(problem),
            "results": results,
            "agreed": list(self.agreed),
            "agreed_labels": list(self.agreed_labels),
            "votes": [
                {"block": block, "label": self._label(block), "pairs": pairs}
                for block, pairs in self.votes.items()
            ],
            "response_names": list(problem.data.response_names),
            "notes": list(problem.data.notes),
            "versions": used,
        }

    def _sections(self) -> list[Section]:
        remarks = [Line(f"Note: {note}") for note in self.problem.data.notes]
        remarks += [Line(f"{kind}: {text}", "yellow") for kind, text in warnings_of(self)]
        remarks += [Line(f"Failed: {reason}", "yellow") for reason in reasons(self, "failed")]
        return [about_data(self.problem), *about_comparison(self), remarks]

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def __repr__(self) -> str:
        return as_text(self._sections())


def _status(result: Selection | MselError) -> str:
    if isinstance(result, Selection):
        return "ok"
    return "failed" if isinstance(result, MethodError) else "skipped"


def reasons(comparison: Comparison, status: str) -> list[str]:
    """Why pairs were ``"skipped"``, or ``"failed"``: each reason once."""
    return list(dict.fromkeys(str(r) for r in comparison.results.values() if _status(r) == status))


def warnings_of(comparison: Comparison) -> list[tuple[str, str]]:
    """Each warning code once, and each note that is not the data's: a heading and a message."""
    named = ((" + ".join(pair), result) for pair, result in comparison.selections.items())
    return shared_remarks(named, "pair", comparison.problem.data.notes)


def about_comparison(comparison: Comparison) -> list[Section]:
    """The grid of pairs, the blocks of each distinct selection, and what the pairs agree on."""
    problem, ran = comparison.problem, comparison.selections.values()
    answers = sorted({result.blocks for result in ran}, key=lambda b: (len(b), b))
    letters = dict(zip(answers, chain(LETTERS, repeat("?")), strict=False))

    def text(result: Selection | MselError) -> str:
        if not isinstance(result, Selection):
            return _status(result)
        blocks, mark = result.blocks, " !" if result.warnings else ""
        return f"{letters[blocks]} ({len(blocks)}, {percent(result.explained)}){mark}"

    cells: dict[str, list[str]] = {}
    for (_, criterion), result in comparison.results.items():
        cells.setdefault(criterion, []).append(text(result))
    headers = ["criterion", *dict.fromkeys(path for path, _ in comparison.results)]
    rows: list[Row] = [([criterion, *texts], "") for criterion, texts in cells.items()]
    grid = TextTable(headers, rows, left=range(len(headers)))
    skipped = [Line(f"Skipped: {reason}") for reason in reasons(comparison, "skipped")]
    if not ran:
        return [[grid, *skipped]]
    warned = "; ! marks a warning" if any(result.warnings for result in ran) else ""
    legend = Line(f"A letter names a selection (blocks, share explained){warned}.", "dim")
    # The true blocks say nothing about those that a dictionary builds.
    truth, last = None, _agreement(comparison)
    if problem.support is not None and not problem.dictionaries:
        truth = tuple(block for block in problem.support if block not in problem.kept)
        which = f"Selection {letters[truth]}" if truth in letters else "No selection"
        whose = "the file's" if in_shell() else "the"
        last.append(Line(f"{which} is {whose} true support."))
    return [[grid, legend], _members(comparison, letters, truth or ()), last + skipped]


def _members(comparison: Comparison, letters: dict[Blocks, str], truth: Blocks) -> Section:
    """A row for each block, the most selected first, and a column for each selection."""
    votes, gap = comparison.votes, " " if len(letters) <= 24 else ""
    blocks = list(dict.fromkeys([*votes, *truth]))
    rows: list[Row] = []
    for block in blocks[:MAX_BLOCKS]:
        marks = gap.join("x" if block in answer else "." for answer in letters)
        true = "true" if block in truth else ""
        rows.append(([comparison._label(block), str(votes.get(block, 0)), marks, true], ""))
    table = TextTable(
        ["block", "pairs", gap.join(letters.values()), ""], rows, left=(0,), fixed=(2,)
    )
    if len(blocks) <= MAX_BLOCKS:
        return [table] if rows else []
    rest = count(len(blocks) - MAX_BLOCKS, "more block")
    return [table, Line(f"and {rest}; {'--json' if in_shell() else 'votes'} lists them all", "dim")]


def _agreement(comparison: Comparison) -> list[Line]:
    votes, pairs = comparison.votes, len(comparison.selections)
    if agreed := comparison.agreed:
        who = "The one pair selects" if pairs == 1 else f"All {pairs} pairs select"
        first = f"{who}: {', '.join(comparison.agreed_labels)}"
    elif votes:
        first = f"No block is selected by all {count(pairs, 'pair')}."
    else:
        first = "No pair selects any block."
    most = [comparison._label(block) for block, n in votes.items() if pairs / 2 < n < pairs]
    also = f"Most {'also ' if agreed else ''}select: {', '.join(most)}"
    return [Line(first, "bold"), *[Line(also)] * bool(most)]
