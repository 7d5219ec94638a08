"""Generalised residual ratio thresholding."""

from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL, check, option
from msel_builtin.criteria._shared import Candidates, CountsBlocks, Fits


@dataclass(frozen=True)
class Grrt(CountsBlocks):
    """The last step that shrinks the residual beyond chance (Kallummil and Kalyani).

    On a nested path of K steps, step k passes if its score is below α:

    I_x((N − d_k)·L/2, (d_k − d_{k−1})·L/2) · K · (p_B − k + 1),  x = RSS_k / RSS_{k−1}

    If none passes the empty model, which has no score, is chosen.
    """

    name = "grrt"
    invariances = ALL
    alpha: float = option(0.01, "Bound on the chance of a false block.")

    def __post_init__(self) -> None:
        check(0 < self.alpha < 1, "alpha must lie between 0 and 1")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        path = path.nested()
        scores, last = self._test(Candidates(path))
        return msel.Choice([None, *scores], preferred=[int(last)], path=path)

    def choose_each(self, batch: msel.Batch) -> Array:
        scores, last = self._test(batch)
        costs = np.pad(scores, ((0, 0), (1, 0)), constant_values=np.inf)
        return np.where(batch.sizes == last[:, None], -1, costs)

    def _test(self, fits: Fits) -> tuple[Array, Array]:
        """Each step's score, and the last step that passes."""
        problem, k, rss, rank = fits.problem, fits.sizes[1:], fits.rss, fits.rank
        N, L = problem.effective_measurements, problem.effective_responses
        ratio, spare = rss[..., 1:] / rss[..., :-1], (N - rank[..., 1:]) * L
        chance = np.exp(msel.log_chance(ratio, spare, np.diff(rank) * L))
        scores = chance * len(k) * (float(self.searched(problem)) - k + 1)
        return scores, (k * (scores < self.alpha)).max(axis=-1, initial=0)
