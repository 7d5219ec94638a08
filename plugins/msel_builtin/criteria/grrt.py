"""Generalised residual ratio thresholding."""

from dataclasses import dataclass, field

import numpy as np

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import CountsBlocks, check


@dataclass(frozen=True)
class Grrt(CountsBlocks):
    """The last step that shrinks the residual beyond chance (Kallummil and Kalyani).

    On a nested path of K steps, step k passes if its score is below α:

    I_x((N − d_k)·L/2, (d_k − d_{k−1})·L/2) · K · (p_B − k + 1),  x = RSS_k / RSS_{k−1}

    If none passes the empty model, which has no score, is chosen.
    """

    name = "grrt"
    invariances = ALL
    alpha: float = field(default=0.01, metadata={"help": "Bound on the chance of a false block."})

    def __post_init__(self) -> None:
        check(0 < self.alpha < 1, "alpha must lie between 0 and 1")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        path, problem = path.nested(), path.problem
        N, L = problem.effective_measurements, problem.effective_responses
        rss, rank = np.array([(c.rss, c.rank) for c in path.candidates]).T
        steps = len(rss) - 1
        chance = np.exp(msel.log_chance(rss[1:] / rss[:-1], (N - rank[1:]) * L, np.diff(rank) * L))
        scores = chance * steps * (float(self.searched(problem)) - np.arange(steps))
        last = int(np.flatnonzero(scores < self.alpha).max(initial=-1)) + 1
        return msel.Choice([None, *scores], preferred=[last], path=path)
