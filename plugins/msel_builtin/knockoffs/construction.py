"""Knockoffs: a copy Ã of A that is correlated like A, yet says nothing more about Y.

With the covariance Σ and a block-diagonal D between 0 and 2Σ,

    Ã = A (I − Σ⁻¹D) + E C,  CᴴC = 2D − DΣ⁻¹D.

Fixed-X takes Σ = AᴴA, and an orthonormal E that is orthogonal to A. Model-X takes an estimate
of Σ, and a random E.
"""

from typing import NamedTuple

import numpy as np

from msel_builtin._arrays import Array
from msel_builtin.knockoffs.blocks import block_sums, by_size, gaussian
from msel_builtin.knockoffs.covariance import covariance

RIDGE = 1e-10  # keeps dependent columns invertible; their knockoffs are then the columns themselves
NEWTON_STEPS = 30
SETTLED = 0.01  # the gain in entropy, for each column, that is not worth another step


class Knockoffs(NamedTuple):
    """A, Ã and Y in the same rows, at most 2p of them."""

    A: Array
    knockoffs: Array
    Y: Array
    outside: Array  # the other rows of Y, in which A and Ã are zero
    gaps: Array  # (blocks,): the largest diagonal entry of D, which is 0 for a perfect copy


def fixed_x(A: Array, Y: Array, sizes: Array, N: int, rng: np.random.Generator) -> Knockoffs:
    """The copies in 2p rows: those of A's span, and p that are drawn from the other N − p."""
    p = A.shape[1]
    basis, A = np.linalg.qr(A)
    inside = basis.conj().T @ Y
    _, lengths, axes = np.linalg.svd(Y - basis @ inside, full_matrices=False)
    rest = (lengths[:, None] * axes)[: N - p]
    rest = np.linalg.qr(gaussian(rng, (N - p, len(rest)), Y))[0] @ rest
    slopes, C, gaps = _recipe(A.conj().T @ A, sizes)
    knockoffs, Y = np.vstack([A - A @ slopes, C]), np.vstack([inside, rest[:p]])
    return Knockoffs(np.vstack([A, 0 * C]), knockoffs, Y, rest[p:], gaps)


def model_x(A: Array, Y: Array, sizes: Array, fixed: Array, rng: np.random.Generator) -> Knockoffs:
    """Gaussian copies, orthogonal like A to the orthonormal columns ``fixed``."""
    N = len(A) - fixed.shape[1]
    slopes, C, gaps = _recipe(covariance(A, N), sizes)
    change = A @ slopes
    # A row that is large in all columns, as under weights, must be so in the copies too.
    spread = (abs(change) ** 2 / gaps.repeat(sizes)).sum(axis=1, keepdims=True) + 1e-300
    E = gaussian(rng, A.shape, A) * np.sqrt(spread / spread.mean() / N)
    E -= fixed @ (fixed.conj().T @ E)
    knockoffs, p = A - change + E @ C, A.shape[1]
    if len(A) > 2 * p:
        R = np.linalg.qr(np.hstack([A, knockoffs, Y]), "r")
        A, knockoffs, Y = np.split(R, [p, 2 * p], axis=1)
    return Knockoffs(A[: 2 * p], knockoffs[: 2 * p], Y[: 2 * p], Y[2 * p :], gaps)


def _recipe(sigma: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Σ⁻¹D, C, and the gaps. Each block of D is a multiple of its covariance given the others."""
    from scipy.sparse import coo_array

    sigma = sigma + RIDGE * np.eye(len(sigma))
    precision = _inverse(np.linalg.cholesky(sigma))
    # In the coordinates A B, each block has the covariance I given the others.
    parts, rows, columns = [], [], []
    for at in by_size(sizes):
        row, column = np.broadcast_arrays(at[:, :, None], at[:, None])
        root = np.linalg.cholesky(precision[row, column])
        parts.append(np.stack([root, np.linalg.inv(root)]).reshape(2, -1))
        rows.append(row.ravel())
        columns.append(column.ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    B, back = (coo_array((values, places)).tocsr() for values in np.hstack(parts))
    shares = _most_entropy(B.conj().T @ sigma @ B, back @ precision @ back.conj().T, sizes)
    half = back.multiply(np.sqrt(shares.repeat(sizes))[:, None]).tocsr()  # D = halfᴴ half
    inner = 2 * np.eye(len(sigma)) - half @ precision @ half.conj().T
    D = half.conj().T @ half
    gaps = np.maximum.reduceat(D.diagonal().real, sizes.cumsum() - sizes)
    return precision @ D, np.linalg.cholesky(inner).conj().T @ half, gaps


def _most_entropy(sigma: Array, precision: Array, sizes: Array) -> Array:
    """The d_j that maximise Σ size_j ln d_j + ln det (2Σ − D), by Newton's method.

    The largest D would make [A Ã] singular, so that a fit could not tell a block from its copy.
    """

    def entropy(d: Array) -> tuple[float, Array]:
        try:
            root = np.linalg.cholesky(2 * sigma - np.diag(d.repeat(sizes)))
        except np.linalg.LinAlgError:
            return -np.inf, sigma
        return sizes @ np.log(d) + 2 * np.log(root.diagonal().real).sum(), root

    # This start is the answer where the correlations are small.
    squared = block_sums((abs(precision) ** 2).sum(axis=1), sizes) / sizes
    d = 1 / squared
    while (found := entropy(d))[0] == -np.inf:
        d = d / 2
    value, root = found
    for _ in range(NEWTON_STEPS):
        inverse = _inverse(root)
        slope = sizes / d - block_sums(inverse.diagonal().real, sizes)
        curvature = block_sums(block_sums(abs(inverse) ** 2, sizes), sizes, 1)
        step = np.linalg.solve(curvature + np.diag(sizes / d**2), slope)
        if step @ slope < SETTLED * len(sigma):
            break
        step *= min(1.0, 0.9 / max((-step / d).max(), 0.9))
        while (found := entropy(d + step))[0] < value:
            step /= 2
        d, (value, root) = d + step, found
    return np.asarray(d)


def _inverse(root: Array) -> Array:
    """The inverse of the matrix whose lower Cholesky factor is ``root``."""
    from scipy.linalg import get_lapack_funcs

    lower = get_lapack_funcs("potri", (root,))(root, lower=True)[0]
    return np.asarray(np.tril(lower) + np.tril(lower, -1).conj().T)
