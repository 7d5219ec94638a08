"""The whitening that the data calls for before any noise model.

It applies the weights and the covariance. It then drops the rows that are copies of others, and
those that are exact combinations of others, as after a projection.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from msel._base.errors import MselError, argument
from msel._data.data import Data
from msel._model.whitening.base import MatrixMap, Whitening
from msel._model.whitening.weights import RowWeights
from msel._numerics.arrays import Array, chunks, column_energies, energy, squares, working_dtype

ROUNDING = 16  # units in the last place of the largest eigenvalue, below which one is zero

# For copies.
SAME = 1e-13  # the relative difference that rounding can leave between two copies
MIN_STACKED = 10  # distinct rows: all of them have an even count once in a thousand tables
MIN_COPIED = 5  # rows with a copy, where responses also tie by chance
MIN_UNTIED = 20  # distinct responses without a tie, from which a single one is no accident
HARMLESS = 0.05  # the share of repeats that is let pass where responses are rounded
GLANCE = 1000  # rows of a tall table that suffice to show that its repeats are honest
COMMON = 0.1  # the share of the rows from which a response is a common value, such as a zero

# For combinations.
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


def known_whitening(data: Data) -> Whitening:
    """That of the weights and covariance, less the rows that follow exactly from others."""
    W = stated = _stated(data, data.weights)
    if data.duplicates == "keep":
        return W
    used = slice(None) if data.weights is None else np.flatnonzero(data.weights)
    if (repeated := _copies(data, used)) is not None:
        weights = np.ones(len(data.Y)) if data.weights is None else data.weights.copy()
        weights[np.arange(len(weights))[used][repeated]] = 0
        W = _stated(data, weights)
    if (basis := _row_space(data, W)) is not None:
        W = W.then(basis)
    W.redundant = stated.shape[0] - W.shape[0]
    return W


def _stated(data: Data, weights: Array | None) -> Whitening:
    """With both, the noise has the covariance Cᵢⱼ / √(wᵢwⱼ) on the rows of positive weight."""
    rows = len(data.Y)
    if data.covariance is None:
        return RowWeights(rows, weights)
    weights = np.ones(rows) if weights is None else weights
    used = np.flatnonzero(weights)
    root = _inverse_root(data.covariance[np.ix_(used, used)])
    W = np.zeros((len(root), rows), root.dtype)
    W[:, used] = root * np.sqrt(weights[used])
    return MatrixMap(W)


def _inverse_root(C: Array) -> Array:
    """W of shape (rank, N), with W C Wᴴ = I and WᴴW the pseudo-inverse of C."""
    precision, C = float(np.finfo(C.dtype).eps), C.astype(working_dtype(C))
    # The rank is judged on correlations, so that rows may be in any units.
    spread = np.sqrt(abs(C.diagonal()))
    spread[spread == 0] = 1
    values, vectors = np.linalg.eigh(C / spread / spread[:, None])
    if values[-1] <= 0 or values[0] < -(precision**0.5) * values[-1]:
        raise MselError(
            f"{argument('covariance')} is not a covariance, since it gives some combination of "
            "the rows a negative variance, or all of them none; check how it was computed."
        )
    # A negative eigenvalue shows how large the errors are.
    live = values > max(ROUNDING * precision * values[-1], -4 * values[0])
    W: Array = (vectors[:, live] / np.sqrt(values[live]) / spread[:, None]).conj().T
    if not live.all():
        null = np.linalg.qr(vectors[:, ~live] / spread[:, None])[0]
        W -= W @ null @ null.conj().T
    return W


def _copies(data: Data, rows: Array | slice) -> Array | None:
    """Which of ``rows`` repeat an earlier one in A and Y, if chance cannot explain them."""
    Y = data.Y[rows]
    if not (ties := _ties(Y[:, 0].real)):
        return None
    with np.errstate(all="ignore"):  # a NaN or an infinity is refused later
        of_A = _blend(data.matrix.right, data.matrix.energies(None))[rows]
        of_Y = _blend(Y.dot, np.abs(Y).max(axis=0) ** 2)
        repeats = _ties(both) if np.isfinite(both := of_A + of_Y).all() else 0
    if not repeats or (repeats < HARMLESS * len(Y) and ties > 2 * repeats):
        return None
    if len(Y) > 4 * GLANCE:  # sorting all rows would cost more than the selection does
        some = np.flatnonzero(of_A <= np.sort(of_A[:: len(Y) // GLANCE])[GLANCE**2 // len(Y) + 1])
        keys, counts, allowed = _groups(of_A[some], of_Y[some])
        if np.count_nonzero(counts > 1) > MIN_UNTIED and (allowed == counts).all():
            return None
    keys, counts, allowed = _groups(of_A, of_Y)
    if (allowed == counts).all() or _saturated(data, len(counts)):
        return None
    place = np.arange(len(Y)) - np.repeat(counts.cumsum() - counts, counts)
    return np.asarray(np.argsort(keys, kind="stable")[place >= np.repeat(allowed, counts)])


def _groups(of_A: Array, of_Y: Array) -> tuple[Array, Array, Array]:
    """A key for each row; and for each distinct key, how many rows have it and how many count."""
    base = len(of_A) + 1
    keys = _ranks(of_A) * base + _ranks(of_Y)
    distinct, counts = np.unique(keys, return_counts=True)
    if _beyond_chance(distinct, counts, base):
        return keys, counts, np.ones_like(counts)
    stacks = np.gcd.reduce(counts) if len(distinct) >= MIN_STACKED else 1
    return keys, counts, counts // stacks


def _beyond_chance(distinct: Array, counts: Array, base: int) -> bool:
    """Rounded responses that agree for one row of A would as often miss by a single step."""
    cells, levels = np.divmod(distinct, base)
    sharing = np.bincount(levels)[levels]
    if len(distinct) >= MIN_UNTIED and sharing.max() == 1 and np.diff(cells).all():
        return True
    telling = (counts > 1) & (sharing <= max(COMMON * len(distinct), 1))
    near_misses = np.count_nonzero(np.diff(distinct) == 1)
    return bool(telling.sum() >= MIN_COPIED + 3 * near_misses)


def _saturated(data: Data, distinct: int) -> bool:
    """Whether A is a few dummies that can fit every distinct row: replicates without noise."""
    rows, columns = data.matrix.shape
    if not distinct - 1 <= columns < rows:
        return False
    some = data.matrix.take(np.linspace(0, columns - 1, min(columns, 8)).astype(int))
    return all(len(np.unique(column)) <= 2 for column in some.T)


def _blend(times: Callable[[Array], Array], energies: Array) -> Array:
    """A real sum of columns of these ``energies``, in which only equal rows come out alike."""
    arbitrary = 2 + np.cos(np.arange(1.0, len(energies) + 1) ** 2)
    sums: Array = times((arbitrary / np.sqrt(np.where(energies > 0, energies, 1)))[:, None])[:, 0]
    return sums.real + np.pi * sums.imag if sums.dtype.kind == "c" else sums


def _ties(values: Array) -> int:
    ordered = np.sort(values)
    reach = max(-ordered.item(0), ordered.item(-1))
    return int(np.count_nonzero(ordered[1:] - ordered[:-1] <= SAME * reach))


def _ranks(values: Array) -> Array:
    """Each value's rank among the distinct ones."""
    order, ranks = np.argsort(values), np.zeros(len(values), np.int64)
    ordered = values[order]
    typical = abs(ordered[[len(values) // 4, -1 - len(values) // 4]]).max()
    ranks[order[1:]] = np.cumsum(np.diff(ordered) > SAME * (abs(ordered[1:]) + typical))
    return ranks


def _row_space(data: Data, known: Whitening) -> Whitening | None:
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
    sample, ones = known.apply(matrix.take(_spaced(p, n + SPARE))), known.apply(np.ones((N, 1)))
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


def _spaced(total: int, count: int) -> slice:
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
        dimensions = _dimensions(known.apply(data.matrix.take(_spaced(p, 24 + n // 16))))
        if dimensions >= n:
            return False
        count = min(count, int(max(1.3 * dimensions, (AFFORDABLE * n * p) ** (1 / 3), ALWAYS)))
    count = n if p >= n and 4 * count > 3 * n else count  # all rows cost little more
    rows = _spaced(n, count)
    M = np.concatenate([np.ones((N, 1)), data.matrix.take(_spaced(p, count + SPARE))], axis=1)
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
