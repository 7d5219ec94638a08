"""Rows that are exact combinations of each other, as after a projection."""

import numpy as np
from scipy.linalg import lapack

from msel._data.data import Data
from msel._model.whitening.base import MatrixMap, Whitening
from msel._numerics.arrays import Array, chunks, column_energies, energy

LEAST_COLUMNS = 12  # fewer are more often dependent by design than through the rows
TALLEST = 4  # rows for each column, beyond which only repeats are looked for
MOST_ROWS = 3000  # the test takes a few seconds there
ALWAYS = 110  # rows up to which the test is cheap enough to need no reason
SPARE = 8  # more columns than rows in the sample, so that no pivot is small by chance
SMALL_PIVOT = 1e-4  # relative to the first
NEGLIGIBLE = 1e-5  # a singular value, relative to the largest, that single precision may leave
GAP = 1e3  # between the last real singular value and the first negligible one
CROWDED = 0.8  # the rank over the number of columns, up to which the rows are to blame for it


def row_space(data: Data, known: Whitening) -> Whitening | None:
    """An orthonormal basis of the whitened rows that [A Y] spans, if that is not all of them.

    A low rank of A alone says nothing of the noise, so Y must lie in the span of A. Centring costs
    one row, which changes next to nothing and is not counted.
    """
    matrix, n = data.matrix, known.shape[0]
    N, p = matrix.shape
    dense = matrix.at_hand and 2 * matrix.entries > N * p  # a projection leaves no zeros
    if not dense or p < LEAST_COLUMNS or not 3 < n <= min(TALLEST * p, MOST_ROWS):
        return None
    with np.errstate(all="ignore"):  # a NaN or an infinity is refused later
        if n > ALWAYS and not _crowded(known.apply(matrix.take(spaced(p, 24 + n // 16)))):
            return None
        sample = known.apply(matrix.take(spaced(p, n + SPARE)))
        ones = known.apply(np.ones((N, 1)))
        if not _singular(sample, ones) or 2 * np.count_nonzero(sample) <= sample.size:
            return None
    span, rest = _span(_unit(sample))
    if rest.shape[1] and sample.shape[1] < p:  # the other columns may reach further
        span, rest = _widened(data, known, span, rest)
    if not rest.shape[1] or (p < n and span.shape[1] > CROWDED * p):
        return None
    outside, mean = rest.conj().T @ _unit(known.apply(data.Y)), rest.conj().T @ _unit(ones)
    centred = energy(mean) > NEGLIGIBLE**2
    if centred:
        mean /= energy(mean) ** 0.5
        if energy(shift := mean.conj().T @ outside) > NEGLIGIBLE**2:
            span, outside = np.hstack([span, rest @ mean]), outside - mean @ shift
    if rest.shape[1] <= centred or column_energies(outside).max() > NEGLIGIBLE**2:
        return None
    return MatrixMap(span.conj().T)


def spaced(total: int, count: int) -> slice:
    """At most ``count`` places out of ``total``, as far apart as equal steps allow."""
    step = max(total // count, 1)
    return slice(0, min(step * count, total), step)


def _unit(M: Array) -> Array:
    return np.asarray(M / np.sqrt(column_energies(M) + 1e-300))


def _crowded(sample: Array) -> bool:
    """Whether columns are more correlated than in n dimensions. In r, the mean square is 1/r."""
    (n, m), sample = sample.shape, sample - sample[0] / 2 - sample[-1] / 2
    sums = sample.sum(axis=0)
    gram = sample.conj().T @ sample - np.outer(sums.conj() / n, sums)
    weights = 1 / (gram.diagonal().real + 1e-300)
    excess = n * (weights @ abs(gram) ** 2 @ weights - m) / (m * (m - 1)) - 1
    return bool(excess > 5 / m)  # 2.5 standard errors


def _singular(sample: Array, ones: Array) -> bool:
    """Whether Gaussian elimination meets a small pivot; in tall data, many of them."""
    n, m = sample.shape
    M = np.concatenate([ones, sample], axis=1)
    M /= np.sqrt(column_energies(M) + 1e-300)
    M = M.T if m >= n else M[:: max(n // (m + SPARE), 1)]
    factors = (lapack.zgetrf if M.dtype.kind == "c" else lapack.dgetrf)(M, overwrite_a=True)[0]
    pivots = abs(factors.diagonal())
    small = np.count_nonzero(pivots < SMALL_PIVOT * pivots[0])
    return bool(small > (0 if m >= n else (1 - CROWDED) * m / 2) and np.isfinite(pivots).all())


def _span(M: Array) -> tuple[Array, Array]:
    """Orthonormal bases of the span of M and of the rest, which is empty without a clear gap."""
    left, values, _ = np.linalg.svd(M, full_matrices=len(M) > M.shape[1])
    rank = np.count_nonzero(values > NEGLIGIBLE * values[0])
    if not 0 < rank < len(values) or values[rank - 1] < GAP * values[rank]:
        rank = len(M)
    return left[:, :rank], left[:, rank:]


def _widened(data: Data, known: Whitening, span: Array, rest: Array) -> tuple[Array, Array]:
    """Move to ``span`` the directions of ``rest`` that any column of A reaches."""
    N, p = data.matrix.shape
    gram = np.zeros((rest.shape[1],) * 2, np.result_type(rest, float))
    for part in chunks(np.arange(p), N):
        with np.errstate(all="ignore"):
            reach = rest.conj().T @ _unit(known.apply(data.matrix.take(part)))
            gram += reach @ reach.conj().T
    if not np.isfinite(gram).all():
        return span, rest[:, :0]
    values, axes = np.linalg.eigh(gram)
    reached = values > NEGLIGIBLE**2 * max(p / len(rest), 1)
    return np.hstack([span, rest @ axes[:, reached]]), rest @ axes[:, ~reached]
