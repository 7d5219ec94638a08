"""Tail probabilities in logarithms: on long paths both factors of a test leave floating point."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln

from msel._numerics.arrays import Array


def log_choose(n: int, k: int) -> float:
    """ln C(n, k), the logarithm of the number of ways to choose ``k`` of ``n`` things."""
    if n > 1e7:  # the difference of two such log-gammas has few digits left
        return -math.log(n + 1) - float(betaln(n - k + 1, k + 1))
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def log_chance(ratio: ArrayLike, spare: ArrayLike, added: ArrayLike) -> Array:
    """ln I_x(spare/2, added/2) at x = ``ratio``, entry by entry; 0 where nothing was added.

    This is the probability that ``added`` parameters fitted to pure noise, with ``spare`` degrees
    of freedom left over, shrink the RSS by this ratio or more: the log p-value of an F-test.

    Parameters
    ----------
    ratio : float or array
        The larger model's RSS over the smaller one's.
    spare : number or array
        The larger model's residual degrees of freedom, (N − d)·L.
    added : number or array
        How many more parameters it has.

    Returns
    -------
    array
        Of the shape that the three broadcast to.
    """
    if isinstance(ratio, float) and isinstance(spare, int) and isinstance(added, int):
        # Every selection makes one such call, and the array code takes ten times as long.
        tail = betainc(spare / 2, added / 2, min(ratio, 1.0)) if added > 0 else 1.0
        if tail >= 1e-280:
            return np.array(math.log(tail))
    x, a, b = np.minimum(ratio, 1.0), np.divide(spare, 2), np.divide(added, 2)
    tail = np.where(b > 0, betainc(a, np.maximum(b, 0.5), x), 1.0)
    result = np.array(np.log(np.maximum(tail, 1e-280)))
    if (far := tail < 1e-280).any():
        x, a, b = (values[far] for values in np.broadcast_arrays(x, a, b))
        fraction = np.ones_like(x)  # the continued fraction of I, which converges fast out here
        for m in range(12, 0, -1):
            fraction = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / fraction
            odd = (a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
            fraction = 1 - odd / fraction
        result[far] = a * np.log(x) + b * np.log1p(-x) - betaln(a, b) - np.log(a * fraction)
    return result
