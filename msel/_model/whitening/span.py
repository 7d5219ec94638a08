"""Rows that are exact combinations of each other, as after a projection."""

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from msel._data.data import Data
from msel._model.whitening.base import MatrixMap, Whitening
from msel._model.whitening.weights import RowWeights
from msel._numerics.arrays import Array, chunks, column_energies, energy, squares

MIN_COLUMNS = 12  # fewer are more often dependent by design than through the rows
TALLEST = 4  # rows for each column, beyond which only repeats are looked for
MAX_ROWS = 3000  # the test takes a few seconds there
ALWAYS = 110  # rows up to which the test is cheap enough to need no reason
SPARE = 8  # more columns than rows in the sample, so that no pivot is small by chance
AFFORDABLE = 20  # the cube of the rows that are tested, for each entry of A: 5 % of a selection
NEGLIGIBLE = 1e-5  # a singular value, relative to the largest, that single precision may leave
GAP = 1e3  # between the last real singular value and the first negligible one
LOCAL = 0.5  # the share of rows up to which a dependence is theirs alone, and no projection
CROWDED = 0.8  # the rank over the number of columns, up to which the rows are to blame for it


def row_space(data: Data, known: Whitening) -> Whitening | None:
    """A map onto the whitened rows that [A Y] spans, if that is not all of them.

    A low rank of A alone says nothing of the noise, so Y must lie in the span of A. Centring costs
    one row, which changes next to nothing and is not counted.
    """
    matrix, n = data.matrix, known.shape[0]
    N, p = matrix.shape
    dense = matrix.at_hand and 2 * matrix.entries > N * p  # a projection leaves no zeros
    if not dense or p < MIN_COLUMNS or not 3 < n <= min(TALLEST * p, MAX_ROWS):
        return None
    with np.errstate(all="ignore"):  # a NaN or an infinity is refused later
        if not _worth_a_look(data, known):
            return None
    sample, ones = known.apply(matrix.take(spaced(p, n + SPARE))), known.apply(np.ones((N, 1)))
    if not np.isfinite(sample).all() or 2 * np.count_nonzero(sample) <= sample.size:
        return None
    span, rest = _span(_unit(sample))
    if rest.shape[1] and sample.shape[1] < p:  # the other columns may reach further
        span, rest = _widened(data, known, span, rest)
    if not rest.shape[1] or (p < n and span.shape[1] > CROWDED * p):
        return None
    outside, mean = rest.conj().T @ _unit(known.apply(data.Y)), rest.conj().T @ _unit(ones)
    local = np.mean(column_energies(rest.T) > NEGLIGIBLE**2) <= LOCAL
    if local and column_energies(outside).max() <= NEGLIGIBLE**2:
        weights = np.ones(n)  # rows then stay rows, for the noise models that judge them
        weights[qr(rest.T, mode="r", pivoting=True)[1][: rest.shape[1]]] = 0
        return RowWeights(n, weights)
    centred = energy(mean) > NEGLIGIBLE**2
    if centred:
        mean /= energy(mean) ** 0.5
        if energy(shift := mean.conj().T @ outside) > NEGLIGIBLE**2:
            span, outside = np.hstack([span, rest @ mean]), outside - mean @ shift
    if local or rest.shape[1] <= centred or column_energies(outside).max() > NEGLIGIBLE**2:
        return None
    return MatrixMap(span.conj().T)


def spaced(total: int, count: int) -> slice:
    """At most ``count`` places out of ``total``, as far apart as equal steps allow."""
    step = max(total // count, 1)
    return slice(0, min(step * count, total), step)


def _unit(M: Array) -> Array:
    return np.asarray(M / np.sqrt(column_energies(M) + 1e-300))


def _worth_a_look(data: Data, known: Whitening) -> bool:
    """Whether Y is in the span of A on some rows that outnumber its rank there."""
    n, (N, p) = known.shape[0], data.matrix.shape
    count = min(n, p)
    if count > ALWAYS:
        dimensions = _dimensions(known.apply(data.matrix.take(spaced(p, 24 + n // 16))))
        if dimensions >= n:
            return False
        count = min(count, int(max(1.3 * dimensions, (AFFORDABLE * n * p) ** (1 / 3), ALWAYS)))
    count = n if p >= n and 4 * count > 3 * n else count  # `_plainly_full` makes up for it
    rows = spaced(n, count)
    if count == n and known.is_diagonal and known.gains is None and _plainly_full(data):
        return False
    M = np.concatenate([np.ones((N, 1)), data.matrix.take(spaced(p, count + SPARE))], axis=1)
    M = _unit(known.apply(M)[rows])
    gram = M.dot(M.conj().T)
    least = NEGLIGIBLE**2 * gram.diagonal().real.max()
    cholesky = lapack.zpstrf if gram.dtype.kind == "c" else lapack.dpstrf
    factor, order, rank, _ = cholesky(gram, least, lower=True)
    if not 0 < rank < count:
        return False
    y, factor = known.apply(data.Y[:, :1])[rows][order - 1], np.tril(factor[:, :rank])
    left = y - factor @ solve_triangular(factor[:rank], y[:rank], lower=True, check_finite=False)
    return energy(left) <= energy(y) / GAP**2


def _plainly_full(data: Data) -> bool:
    """Whether single precision, which takes half the time, shows that A spans all the rows."""
    N, p = data.matrix.shape
    columns = spaced(p, N + SPARE)
    M = data.matrix.take(columns)
    real = M.dtype.kind != "c"
    M = M.astype(np.float32 if real else np.complex64)
    gram = M.dot(M.conj().T)
    typical = gram.item(0).real
    gram += typical / N  # as a constant column would
    try:  # not SciPy's, whose BLAS has threads of its own that would fight NumPy's
        return bool(np.linalg.cholesky(gram).diagonal().real.min() ** 2 > 1e-3 * typical)
    except np.linalg.LinAlgError:
        return False


def _dimensions(sample: Array) -> float:
    """The r for which 1/r is the columns' mean squared correlation; n, if chance explains it."""
    (n, m), sample = sample.shape, sample - sample.sum(axis=0) / len(sample)
    gram = sample.conj().T.dot(sample)
    weights = 1 / (gram.diagonal().real + 1e-300)
    mean = (weights.dot(squares(gram)).dot(weights) - m) / (m * (m - 1))
    return float(1 / mean if n * mean > 1 + 6 / m else n)  # three standard errors


def _span(M: Array) -> tuple[Array, Array]:
    """Orthonormal bases of the span of M and of the rest, which is empty without a clear gap."""
    left, values, _ = np.linalg.svd(M, full_matrices=len(M) > M.shape[1])
    rank = int(np.count_nonzero(values > NEGLIGIBLE * values[0]))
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
