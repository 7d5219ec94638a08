"""Tail probabilities in logarithms: on long paths both factors of a test leave floating point."""

import math

import numpy as np
from numpy.typing import ArrayLike

from msel._numerics.arrays import Array

FAR = -40.0  # the ln p below which `_log_far_tail` has nine digits


def log_choose(n: int, k: int) -> float:
    """ln C(n, k), the logarithm of the number of ways to choose ``k`` of ``n`` things."""
    if n > 1e7:  # the difference of two such log-gammas has few digits left
        from scipy.special import betaln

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
    # Every selection makes a scalar call, mostly far out in the tail, where SciPy is not needed.
    if isinstance(ratio, float) and isinstance(spare, int) and isinstance(added, int):
        far_out = _log_far_tail(ratio, spare / 2, added / 2)
        if far_out < FAR:
            return np.array(far_out)
    from scipy.special import betainc

    x, a, b = np.minimum(ratio, 1.0), np.divide(spare, 2), np.divide(added, 2)
    tail = np.where(b > 0, betainc(a, np.maximum(b, 0.5), x), 1.0)
    result = np.array(np.log(np.maximum(tail, 1e-280)))
    if (far := tail < 1e-280).any():  # beyond floating point
        result[far] = [*map(_log_far_tail, *(v[far] for v in np.broadcast_arrays(x, a, b)))]
    return result


def _log_far_tail(x: float, a: float, b: float) -> float:
    """ln I_x(a, b) by its continued fraction, which converges fast far below the mean; else 0."""
    if not (a > 0 and b > 0 and x < a / (a + b)):
        return 0.0
    if x <= 0:
        return -math.inf
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    if (leading := a * math.log(x) + b * math.log1p(-x) - log_beta - math.log(a)) > FAR:
        return 0.0
    fraction = 1.0
    for m in range(12, 0, -1):
        fraction = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / fraction
        odd = (a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
        fraction = 1 - odd / fraction
    return leading - math.log(fraction)
