"""The multi-beta test."""

import math
from dataclasses import dataclass, field

import numpy as np

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import CountsBlocks, check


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
    beta: float = field(default=0.99, metadata={"help": "Confidence; higher selects fewer blocks."})

    def __post_init__(self) -> None:
        check(0 < self.beta < 1, "beta must lie between 0 and 1")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        path, problem = path.nested(), path.problem
        N, L = problem.effective_measurements, problem.effective_responses
        rss, rank = np.array([(c.rss, c.rank) for c in path.candidates]).T
        blocks, last = self.searched(problem), len(rss) - 1

        def score(s: int) -> float:
            later = rank[s + 1 :]
            chance = msel.log_chance(rss[s + 1 :] / rss[s], (N - later) * L, (later - rank[s]) * L)
            ways = [msel.log_choose(blocks - s, t - s) for t in range(s + 1, last + 1)]
            return -float((chance + ways).min())

        scores = [score(s) for s in range(last)]
        passing = [s for s in range(last) if scores[s] <= -math.log1p(-self.beta)]
        return msel.Choice([*scores, None], preferred=[*passing, last], path=path)
