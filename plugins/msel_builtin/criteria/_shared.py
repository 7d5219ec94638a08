"""What several criteria have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL

LIKELIHOOD = frozenset({"likelihood"})  # what a criterion supports if it scores classes and counts


class Candidates:
    """A path's candidates as arrays, under the names that a `msel.Batch` has."""

    def __init__(self, path: msel.ModelPath) -> None:
        self.problem = problem = path.problem
        self.null_rss, self.raw_rss = problem.null_rss, problem.raw_rss
        rows = [(len(c.blocks), c.rank, c.rss) for c in path.candidates]
        self.sizes, self.rank, self.rss = np.array(rows).T


Fits: TypeAlias = "Candidates | msel.Batch"


class FormulaCriterion(ABC):
    """A criterion that is one formula, written once for a path and for a batch of paths."""

    supports = LIKELIHOOD
    invariances = ALL

    @abstractmethod
    def scores(self, fits: Fits) -> Array:
        """One for each entry of ``fits.rss``. The lowest wins."""

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        return msel.Choice.lowest(self.scores(Candidates(path)).tolist())

    def choose_each(self, batch: msel.Batch) -> Array:
        return self.scores(batch)


def misfit(fits: Fits) -> Array:
    """−2 ln(likelihood) up to a constant: n ln(RSS/n), or the deviance of classes and counts."""
    if fits.problem.family is not None:
        return fits.rss
    n = fits.problem.effective_measurements * fits.problem.effective_responses
    return np.asarray(n * np.log(fits.rss / n))


@dataclass(frozen=True)
class CountsBlocks:
    """The option of every criterion whose formula holds p_B."""

    total_blocks: int | None = field(
        default=None,
        kw_only=True,
        metadata={"help": "The number of blocks before they were screened down to these."},
    )

    def searched(self, problem: msel.Problem) -> int:
        """p_B, which also counts the blocks that a dictionary considered and did not offer."""
        if self.total_blocks is None:
            return problem.total_blocks
        if self.total_blocks < problem.n_blocks:
            raise msel.MselError(
                f"total_blocks is {self.total_blocks}, but the data has {problem.n_blocks} blocks; "
                "give the number before screening."
            )
        return max(self.total_blocks, problem.total_blocks)


def rerun_of(path: msel.ModelPath) -> tuple[msel.PathGenerator, Array]:
    """The generator to run again on subsamples, and the rows of positive weight to draw from."""
    if path.generator is None:
        raise msel.NotApplicable("it reruns the generator; make the path with generate_path.")
    rows, weights = np.arange(path.problem.shape[0]), path.problem.weights
    return path.generator, rows if weights is None else rows[weights > 0]


def discoveries(
    path: msel.ModelPath,
    ranked: list[int],
    warnings: list[msel.Caveat],
    inclusion: dict[int, float] | None = None,
) -> msel.Choice:
    """The choice of the blocks ``ranked``, surest first, as far as the path's limits allow."""
    problem, fit = path.problem, msel.Projection(path.problem.compact())
    for block in ranked:
        fit.add(block)
        if fit.rank >= problem.effective_measurements:
            fit.truncate(len(fit.blocks) - 1)
            message = (
                f"Only the surest {len(fit.blocks)} of {len(ranked)} discoveries can be fitted to "
                f"{problem.effective_measurements} rows; lower q, or add rows."
            )
            warnings = [*warnings, msel.Caveat("clipped", message)]
            break
    # Weak blocks are listed on purpose, and the path's length sets no limit.
    covers = ("no-signal", "idle-block", "path-end", "correlated-noise")
    return msel.Choice(support=fit.blocks, inclusion=inclusion, warnings=warnings, covers=covers)
