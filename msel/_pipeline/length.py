"""How long a path is."""

import math

import numpy as np

from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._numerics.tails import log_chance, log_choose

FIRST_LENGTH = 50


def longest(problem: Problem, wanted: int) -> int:
    """``wanted``, or the most blocks that can keep the rank below N if that is fewer."""
    wanted, N = min(wanted, problem.n_blocks), problem.effective_measurements
    if wanted * problem.block_sizes.max(initial=0) < N:
        return wanted
    ranks = problem.block_sizes
    if np.sort(ranks)[:wanted].sum() >= N:  # only now are the true ranks worth a pass over A
        ranks = problem.design("blocks").widths
    return min(wanted, int(np.searchsorted(np.sort(ranks).cumsum(), N)))


def default_length(problem: Problem) -> int:
    """K₀ = min(p_B, ⌊(N + 1) / (2 · mean block size)⌋), and at least 1 where a block fits."""
    columns = max(1, int(problem.block_sizes.sum()))
    half = (problem.effective_measurements + 1) * problem.n_blocks // (2 * columns)
    return longest(problem, max(1, half))


def still_explains(path: ModelPath, length: int) -> bool:
    """Whether the second half of a path of this length explains more than chance would."""
    problem = path.problem
    half, end = (
        min(
            (c for c in path.candidates if len(c.blocks) <= k),
            key=lambda c: (-len(c.blocks), c.rss),
        )
        for k in (length // 2, length)
    )
    if any(c.exact for c in path.candidates):
        return False
    N, L, h = problem.effective_measurements, problem.effective_responses, len(half.blocks)
    chance = log_chance(end.rss / half.rss, (N - end.rank) * L, (end.rank - half.rank) * L)
    return bool(chance + log_choose(problem.n_blocks - h, len(end.blocks) - h) < math.log(0.05))
