"""The yardstick of simulations."""

from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL, check, option
from msel_builtin.criteria._shared import LIKELIHOOD


@dataclass(frozen=True)
class Oracle:
    """Knows the true number of blocks, but not which they are.

    Chooses the candidate of that size with the lowest RSS or deviance, which serves as the score.
    Where the path has no such size it takes the nearest smaller one, with the warning `path-end`.
    """

    name = "oracle"
    supports = LIKELIHOOD
    invariances = ALL
    k: int | None = option(None, "The true number; by default, that of the data's support.")

    def __post_init__(self) -> None:
        check(self.k is None or self.k >= 0, "k must be 0 or more")

    def _size(self, problem: msel.Problem) -> int:
        k = problem.true_size if self.k is None else self.k
        if k is None:
            raise msel.NotApplicable(
                "it needs the true number of blocks; give the data a support, or write oracle:k=3."
            )
        return k

    def choose_each(self, batch: msel.Batch) -> Array:
        k, sizes = self._size(batch.problem), batch.sizes
        return np.broadcast_to(np.where(sizes > k, sizes, k - sizes), batch.rss.shape)

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        k = self._size(path.problem)
        keys = [
            (len(c.blocks) > k, abs(len(c.blocks) - k), c.rss, c.blocks) for c in path.candidates
        ]
        ranking = sorted(range(len(keys)), key=keys.__getitem__)
        size = len(path.candidates[ranking[0]].blocks)
        message = (
            f"The path has no model of {k} blocks, so one of {size} is taken; raise max_blocks."
        )
        return msel.Choice(
            [c.rss for c in path.candidates],
            preferred=ranking,
            warnings=[msel.Caveat("path-end", message)] if size != k else [],
            covers=["path-end"],
        )
