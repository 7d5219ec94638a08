"""The cheap statistics that the noise models and the checks share."""

import math

import numpy as np

import msel
from msel_builtin._arrays import Array

# −2 ln of the prior on one outlier's variance, which is known to a factor of e out of about e¹².
OWN_VARIANCE = 3.0
MIN_BLOCKS = 30  # a rule of thumb: a handful of blocks cannot make a dense background


def median(values: Array) -> float:
    """The upper median of a vector, at a tenth of the cost of NumPy's on short ones."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def autocorrelations(R: Array, lags: int) -> Array:
    """The size of the autocorrelation at lags 1 … ``lags``, pooled over the columns of R."""
    n, L = R.shape
    # Zeros after each column let one call serve them all.
    flat = np.zeros(L * (n + lags) + lags, R.dtype)
    flat[: L * (n + lags)].reshape(L, -1)[:, :n] = R.T
    sums = np.abs(np.correlate(flat, flat[: L * (n + lags)]))
    return np.asarray(sums[1:] / (sums[0] or 1))


def overdispersion(energies: Array, freedom: float) -> tuple[float, float]:
    """The variance of the rows' energies over that of χ², less 1, and its standard error."""
    n = len(energies)
    excess = (n * energies.dot(energies) / energies.sum() ** 2 - 1) * freedom / 2 - 1
    return float(excess), math.sqrt((2 + 4 / freedom) / n)


def outlier_penalties(most: int, n: int, freedom: float) -> Array:
    """The penalty for naming 0 … ``most`` rows out of n, and giving each a variance of its own."""
    count = np.arange(most)
    each = 2 * np.log((n - count) / (count + 1)) + OWN_VARIANCE + math.log(freedom)
    return np.append(0, each.cumsum())


def outliers(energies: Array, most: int, freedom: float) -> tuple[Array, float]:
    """The rows, at most ``most``, that are best given a variance each, and what that gains."""
    if most < 1 or not energies.any():
        return np.arange(0), 0.0
    n, ordered = len(energies), np.sort(energies)
    count, floor = np.arange(most + 1), 1e-30 * ordered[-1]
    variance = np.maximum(ordered.cumsum()[n - 1 - count] / (n - count), floor)
    own = np.append(0, np.log(np.maximum(ordered[: -most - 1 : -1], floor)).cumsum())
    costs = freedom * ((n - count) * np.log(variance) + own) + outlier_penalties(most, n, freedom)
    best = int(costs.argmin())
    return np.flatnonzero(energies > ordered[n - 1 - best]), costs[0] - costs[best]


def sample_columns(problem: msel.Problem, count: int) -> Array:
    """The first column of each of ``count`` evenly spaced blocks, reduced and of unit length."""
    design, step = problem.design(), max(problem.n_blocks // count, 1)
    blocks = slice(0, step * count, step)
    columns, sizes = problem.block_columns(problem.free[blocks]), design.sizes[blocks]
    S = problem.reduce(problem.user_columns(columns[sizes.cumsum() - sizes]))
    return np.asarray(S * design.scale[design.starts[blocks]])


def relatedness(S: Array, n: int) -> float:
    """The mean squared correlation of the unit columns of S, over that of n independent rows."""
    gram, m = S.conj().T.dot(S), S.shape[1]
    return float(n * (np.vdot(gram, gram) - gram.trace()).real / (m * (m - 1)))
