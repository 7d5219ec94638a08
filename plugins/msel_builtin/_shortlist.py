"""Running ahead on a few promising blocks, so that one pass over A can check many steps."""

import numpy as np

import msel
from msel_builtin._arrays import Array

TIE = 1e-10  # scores this close, relatively, are equal but for rounding
CACHED = 1 << 19  # a design with fewer entries is read from cache, and needs no shortlist
SHARE = 0.02  # of the blocks, on a shortlist


def first_best(scores: Array) -> int:
    """The lowest index among the highest scores."""
    best = scores.item(scores.argmax())  # several times as fast as max on a short array
    return int((scores >= best - TIE * abs(best)).argmax())


def steps_per_pass(problem: msel.Problem, design: msel.BlockDesign) -> int:
    """How many residuals to check at once; below 2, running ahead does not pay.

    Their products with A must stay small beside A itself, which rules out very sparse designs.
    """
    if design.entries < CACHED:
        return 1
    return max(1, design.entries // (16 * len(design.scale) * problem.effective_responses))


def shortlist(scores: Array, min_count: int) -> Array:
    """The sorted indices of the highest scores: a fixed share of all, or ``min_count``."""
    return highest(scores, max(min_count, int(SHARE * len(scores))))


def highest(scores: Array, count: int) -> Array:
    """The sorted indices of the ``count`` highest scores, or of all if there are fewer."""
    count = min(len(scores), count)
    cutoff = np.partition(scores, -count)[-count]
    sure = np.flatnonzero(scores > cutoff + TIE * abs(cutoff))
    # A tie at the edge goes to the lower index, as it does everywhere.
    tied = np.flatnonzero(abs(scores - cutoff) <= TIE * abs(cutoff))
    return np.union1d(sure, tied[: count - len(sure)])
