"""The best support of each size, by a beam search that can undo its mistakes."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

import msel
from msel_builtin._fields import ALL, check
from msel_builtin.marginal.beliefs import decisive_length, greedy_candidates
from msel_builtin.marginal.record import Effort, Record

TAKES_PART = 1e-7  # a smaller weight of a column in a dependence of unit length is rounding


@dataclass(frozen=True)
class Search:
    """The best support of each size, by a beam search that adds, drops and swaps blocks.

    It starts from the path of `bomp`, so no size is worse than there; and from the full model and
    pairs of correlated columns. "Best" is by the marginal likelihood of the
    `evidence` criterion, or by RSS. The path need not be nested. Its ``details["visited"]`` lists
    the runners-up too, and ``details["searched"]`` says whether `evidence` ranked them.
    """

    name = "search"
    rank: Literal["evidence", "rss"] = field(
        default="evidence", metadata={"help": "What is best; rss makes it a best-subset search."}
    )
    beam: int = field(
        default=Effort.beam, metadata={"help": "Supports kept per size; fewer above 6 columns."}
    )
    shortlist: int = field(
        default=Effort.shortlist,
        metadata={"help": "Columns searched in one round; more on long paths."},
    )
    rounds: int = field(
        default=Effort.rounds,
        metadata={"help": "Most rounds, each with a new shortlist and a refitted prior."},
    )

    def __post_init__(self) -> None:
        for option in ("beam", "shortlist", "rounds"):
            check(getattr(self, option) >= 1, f"{option} must be 1 or more")

    @property
    def invariances(self) -> frozenset[str]:
        return ALL if self.rank == "rss" else ALL - {"complex-embedding"}

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        greedy = greedy_candidates(problem, max_blocks)
        if len(greedy) == 1:
            return msel.ModelPath(problem, greedy)
        # Nothing beyond an exact fit can be chosen.
        longest = len(greedy) - 1 if greedy[-1].exact else max_blocks
        effort = Effort(self.beam, self.shortlist, self.rounds, by_rss=self.rank == "rss")
        record = Record(problem, [c.blocks for c in greedy], longest, problem.prior, effort)
        if effort.by_rss or decisive_length(problem, max_blocks) != max_blocks:
            record.search()
        candidates = _refits(record, {c.blocks: c for c in greedy})
        details = {"visited": tuple(record.costs), "searched": not effort.by_rss}
        return msel.ModelPath(problem, candidates, details=details)


def _refits(record: Record, known: dict[tuple[int, ...], msel.Candidate]) -> list[msel.Candidate]:
    """Each size's best support among those that fit the rows and in which each block adds rank."""
    problem, chosen = record.problem, []
    fit = msel.Projection(problem)
    for sized in record.sizes:
        supports = [support for support in sized if record.costs[support] < np.inf]
        while supports:
            supports.remove(support := record.best(supports))
            if (candidate := known.get(support)) is None:
                fit.move_to(support)
                candidate = fit.candidate()
                crowded = candidate.rank >= problem.effective_measurements
                if crowded or _has_void(record.design, support, fit.basis.shape[1]):
                    del record.costs[support]
                    continue
            chosen.append(candidate)
            break
    return chosen


def _has_void(design: msel.BlockDesign, blocks: tuple[int, ...], rank: int) -> bool:
    """Whether some block adds no rank. The prior alone would reward a strong block's twin."""
    if rank == design.sizes[list(blocks)].sum():
        return False
    # A block adds no rank if each of its columns takes part in a dependence of its own.
    R, sizes = np.asarray(np.linalg.qr(design.columns(blocks), "r")), design.sizes[list(blocks)]
    dependences = np.split(np.linalg.svd(R)[2][rank:].T, sizes.cumsum()[:-1])
    ranks = np.array([np.linalg.matrix_rank(part, TAKES_PART) for part in dependences])
    return len(blocks) > 1 and bool((ranks == sizes).any())
