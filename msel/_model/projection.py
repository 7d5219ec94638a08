"""Least squares that grows a block at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._model.problem import Problem
from msel._numerics.arrays import Array, energy
from msel._numerics.linalg import orthonormalize, project_off

if TYPE_CHECKING:
    from msel._model.glm.likelihood import GlmFit


@dataclass(frozen=True)
class Candidate:
    """A support and its least-squares refit.

    Attributes
    ----------
    blocks : tuple of int
        The free blocks, sorted.
    rank : int
        d, the numerical rank of their columns. Each parameter that a dictionary fitted to shape
        them adds 1/L, so that d·L counts all parameters; d may then be fractional.
    rss : float
        ‖Y − projection of Y‖²_F, raised to ``problem.rss_floor``, so never zero. For classes and
        counts it is the deviance.
    exact : bool
        Whether the residual is rounding error.
    """

    blocks: tuple[int, ...]
    rank: int
    rss: float
    exact: bool = False


def parameter_rank(problem: Problem, blocks: Iterable[int]) -> Any:
    """What the fitted parameters of built ``blocks`` add to their rank: an int, if it is whole."""
    if problem.expansion is None or (counts := problem.expansion.parameter_counts) is None:
        return 0
    extra = float(sum(counts[b] for b in blocks if b < len(counts))) / problem.effective_responses
    return int(extra) if extra.is_integer() else extra


def likelihood_candidate(problem: Problem, blocks: Iterable[int], fit: "GlmFit") -> Candidate:
    """The candidate of classes or counts whose maximum-likelihood ``fit`` is given."""
    blocks = tuple(sorted(blocks))
    rank = fit.rank - problem.likelihood.null.rank + parameter_rank(problem, blocks)
    return Candidate(blocks, rank, max(fit.deviance, problem.rss_floor))


class Projection:
    """The projection of ``problem.Y`` off a list of blocks, by incremental orthogonalisation.

    Adding a block of b columns to a basis of rank d costs O(n·b·(d + b + L)).

    Attributes
    ----------
    blocks : list of int
        In the order they were added.
    residual : (n, responses) array
        Replaced, never overwritten, by each change.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._design = problem, problem.design()
        self._rows: Array = np.empty((0, len(problem.Y)), problem.Y.dtype)
        self._ranks, self._tolerances = [0], [0.0]
        self.blocks: list[int] = []
        self.residual: Array = problem.Y

    @property
    def rank(self) -> int:
        return self._ranks[-1]

    @property
    def basis(self) -> Array:
        """An orthonormal basis of the blocks, (n, rank), valid until the next change."""
        return self._rows[: self.rank].T

    def candidate(self) -> Candidate:
        """The present blocks, with their rank and RSS."""
        rss, floor = energy(self.residual), self._problem.rss_floor
        rank = self.rank + parameter_rank(self._problem, self.blocks)
        return Candidate(tuple(sorted(self.blocks)), rank, max(rss, floor), rss <= floor)

    def add(self, block: int, *, if_useful: bool = False) -> bool:
        """Add a block, and return whether it was added.

        With ``if_useful``, a block that adds no rank, or would bring it to N, is left out.
        """
        rank, one = self._ranks[-1], (block,)
        tolerance = max(self._tolerances[-1], self._design.tolerance(one))
        new = orthonormalize(self._design.columns(one), tolerance, self._rows[:rank])
        total = rank + len(new)
        if if_useful and not rank < total < self._problem.effective_measurements:
            return False
        if total > len(self._rows):
            grown = np.empty((max(2 * total, 16), new.shape[1]), self._rows.dtype)
            grown[:rank], self._rows = self._rows[:rank], grown
        self._rows[rank:total] = new
        self.residual = self.residual - new.T.dot(new.conj().dot(self.residual))
        self.blocks.append(int(block))
        self._ranks.append(total)
        self._tolerances.append(tolerance)
        return True

    def truncate(self, size: int) -> None:
        """Go back to the first ``size`` blocks."""
        if size < len(self.blocks):
            del self.blocks[size:], self._ranks[size + 1 :], self._tolerances[size + 1 :]
            self.residual = project_off(self._rows[: self.rank], self._problem.Y)

    def move_to(self, blocks: Iterable[int]) -> None:
        """Hold exactly ``blocks``, redoing only the work after the first block that leaves."""
        wanted = set(blocks)
        self.truncate(next((i for i, b in enumerate(self.blocks) if b not in wanted), len(wanted)))
        for block in sorted(wanted.difference(self.blocks)):
            self.add(block)
