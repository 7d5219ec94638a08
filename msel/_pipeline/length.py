"""How long a path is."""

import math
from typing import Any

import numpy as np

from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.projection import Candidate
from msel._numerics.arrays import energy
from msel._numerics.tails import log_chance, log_choose

FIRST_LENGTH = 50
LEVEL = 0.05  # of the test that some larger support fits better, over all that could be tried
FULL_LEVEL = 1e-4  # of the F-test of all blocks together, which unequal noise makes too eager
FULL_WORK = 2e8  # N p²: up to here that test takes milliseconds
THOROUGH_WORK = 2e10  # the same for `analyze`, which may spend a second
RIDGE = 1e-10  # lets dependent columns be factored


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
    if problem.expansion is not None and problem.expansion.max_blocks is not None:
        return longest(problem, max(1, problem.expansion.max_blocks))
    columns = max(1, int(problem.block_sizes.sum()))
    half = (problem.effective_measurements + 1) * problem.n_blocks // (2 * columns)
    return longest(problem, max(1, half))


def last_of(path: ModelPath, length: float = math.inf) -> Candidate:
    """The best of the longest candidates within ``length``."""
    within = (c for c in path.candidates if len(c.blocks) <= length)
    return min(within, key=lambda c: (-len(c.blocks), c.rss))


def beats_chance(problem: Problem, small: Candidate, large: Candidate) -> bool:
    """Whether ``large`` improves on ``small`` by more than the best added noise blocks would."""
    sizes = len(small.blocks), len(large.blocks)
    return bool(significant(problem, sizes, (small.rank, large.rank), large.rss / small.rss))


def significant(problem: Problem, sizes: tuple[int, int], ranks: Any, ratio: Any) -> Any:
    """`beats_chance`, from both sizes and ranks and the ratio of RSS; also for arrays."""
    N, L = problem.effective_measurements, problem.effective_responses
    log_p = log_chance(ratio, (N - ranks[1]) * L, (ranks[1] - ranks[0]) * L)
    ways = log_choose(problem.total_blocks - sizes[0], sizes[1] - sizes[0])
    return log_p + ways < math.log(LEVEL)


def still_explains(path: ModelPath, length: int) -> bool:
    """Whether the second half of a path of this length explains more than chance would."""
    if any(c.exact for c in path.candidates):
        return False
    return beats_chance(path.problem, last_of(path, length // 2), last_of(path, length))


def ends_too_soon(path: ModelPath, max_work: float = FULL_WORK) -> bool:
    """Whether all blocks together fit significantly better than the path's longest candidate.

    Where the columns are nearly as many as the rows and most of them matter, those that are left
    out pass for noise, and no single step stands out. Only the full model shows it.
    """
    problem, design = path.problem, path.problem.design()
    N, L, p = problem.effective_measurements, problem.effective_responses, len(design.scale)
    if problem.family is not None:
        return False
    if not (N / 3 < p < N and design.at_hand and len(problem.Y) * p * p <= max_work):
        return False
    end = last_of(path)
    if end.exact or len(end.blocks) != path.max_blocks or len(end.blocks) == problem.n_blocks:
        return False
    A = design.columns(np.arange(problem.n_blocks))
    gram = A.conj().T @ A + RIDGE * np.eye(p)
    rss = energy(problem.Y - A @ np.linalg.solve(gram, A.conj().T @ problem.Y))
    ratio = max(rss, problem.rss_floor) / end.rss
    return bool(log_chance(ratio, (N - p) * L, (p - end.rank) * L) < math.log(FULL_LEVEL))


def next_length(path: ModelPath, winner: Candidate) -> int | None:
    """A longer length for `analyze`, if the rows allow it and the path may stop too soon."""
    problem, length, end = path.problem, path.max_blocks or 0, last_of(path)
    if winner.exact or not length or len(end.blocks) < length:
        return None
    if (longer := longest(problem, 2 * length)) == length:
        return None
    unfinished = len(winner.blocks) == length or beats_chance(problem, winner, end)
    return longer if unfinished or ends_too_soon(path, THOROUGH_WORK) else None
