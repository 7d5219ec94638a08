"""The multi-beta test."""

import math
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL, check, option
from msel_builtin.criteria._shared import Candidates, CountsBlocks, Fits


@dataclass(frozen=True)
class Mbt(CountsBlocks):
    """The first size that no later one improves on beyond chance.

    This is msel's own form of the Multi-Beta-Test of Gohain and Jansson (2020). On a nested path,
    size s passes if for every later size t

    I_x((N − d_t)·L/2, (d_t − d_s)·L/2) · C(p_B − s, t − s) ≥ 1 − β,  x = RSS_t / RSS_s

    The score is −ln of the smallest left side, so s passes if it is at most −ln(1 − β). The last
    size always passes, and has no score.
    """

    name = "mbt"
    invariances = ALL
    beta: float = option(0.99, "Confidence; higher selects fewer blocks.")

    def __post_init__(self) -> None:
        check(0 < self.beta < 1, "beta must lie between 0 and 1")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        path = path.nested()
        scores = self._scores(Candidates(path))
        passing = np.flatnonzero(scores <= -math.log1p(-self.beta)).tolist()
        return msel.Choice([*scores[:-1], None], preferred=passing, path=path)

    def choose_each(self, batch: msel.Batch) -> Array:
        return np.where(self._scores(batch) <= -math.log1p(-self.beta), batch.sizes, np.inf)

    def _scores(self, fits: Fits) -> Array:
        """That of the last size is −∞."""
        problem, rss, rank = fits.problem, fits.rss, fits.rank
        N, L = problem.effective_measurements, problem.effective_responses
        blocks, last = self.searched(problem), len(fits.sizes) - 1
        scores = np.full(rss.shape, -np.inf)
        for s in range(last):
            ratio, later = rss[..., s + 1 :] / rss[..., s, None], rank[..., s + 1 :]
            chance = msel.log_chance(ratio, (N - later) * L, (later - rank[..., s, None]) * L)
            ways = [msel.log_choose(blocks - s, t - s) for t in range(s + 1, last + 1)]
            scores[..., s] = -(chance + ways).min(axis=-1)
        return scores
