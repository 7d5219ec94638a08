"""The prior on supports. docs/evidence.md gives its reasons."""

import math
from collections.abc import Mapping

import msel

NON_EMPTY = 3.0  # −2 ln of a factor on the prior of every support but the empty one
DECISIVE = 20.0  # a difference of scores that chance gives about once in 20,000 trials


def prior_cost(size: int, total: int) -> float:
    """−2 ln of the prior odds of a support of ``size`` out of ``total`` blocks against none."""
    return 2 * size * math.log(total) - math.lgamma(size + 1) + NON_EMPTY if size else 0.0


def fewest_blocks(costs: Mapping[int, float], total: int) -> int:
    """The size below which supports are ruled out, given the least cost of each size.

    It is 0 unless the data is dense. The prior is strict so that each block must earn its place,
    but over dozens of blocks that adds up to more than a large support can gain. So where the
    scores fall again beyond a peak, a prior that is even over the sizes decides between the sides.
    """
    scores = {size: cost + prior_cost(size, total) for size, cost in costs.items()}
    best = peak = min(scores, key=scores.__getitem__)
    fewest, bar = 0, scores[best] - DECISIVE
    for size in sorted(size for size in scores if size > best):
        peak = max(peak, size, key=scores.__getitem__)
        even = costs[size] + 2 * (msel.log_choose(total, size) + math.log(total + 1))
        if scores[size] < scores[peak] - DECISIVE and even < bar:
            fewest, bar = peak, even
    return fewest
