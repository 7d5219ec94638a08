"""Orthonormal bases with a numerical rank.

The hot loops call `dot`, which on small matrices has far less overhead than the @ operator.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import lapack

from msel._numerics.arrays import Array, energy

EPS = float(np.finfo(float).eps)
# Among unit columns, a direction with a smaller singular value is rounding error.
RANK_TOLERANCE = 1e-10
MILDER = 2.0  # columns that keep 1/2 of their energy need projecting only once
MAX_GRAM_CONDITION = 1e4  # up to which a Cholesky factor keeps twelve digits
PANEL = 1024  # rows factored at a time: with some dozens of columns they stay in cache


def project_off(basis: Array, M: Array) -> Array:
    """M less its projection on the orthonormal rows of ``basis``; twice, for full accuracy."""
    if len(basis):
        conjugate = basis.conj()
        M = M - basis.T.dot(conjugate.dot(M))
        M -= basis.T.dot(conjugate.dot(M))
    return M


def _inverse_factor(G: Array) -> Array | None:
    """R⁻¹ for the triangular R with RᴴR = G, or None where G is singular."""
    if len(G) < 64:
        # NumPy's wrappers cost more than such work; larger work would wake SciPy's own threads.
        real = G.dtype.kind != "c"
        R, failed = (lapack.dpotrf if real else lapack.zpotrf)(G)
        return None if failed else (lapack.dtrtri if real else lapack.ztrtri)(R)[0]
    try:
        return np.linalg.inv(np.linalg.cholesky(G)).conj().T
    except np.linalg.LinAlgError:
        return None


def orthonormalizer(B: Array, tolerance: float) -> tuple[Array, bool]:
    """T such that B @ T is an orthonormal basis of B's span, and whether B is well conditioned.

    B's columns have at most unit length. T has one column per unit of rank, and T (B T)ᴴ is the
    pseudo-inverse of B.
    """
    width = B.shape[1]
    if width == 1:
        length = energy(B) ** 0.5
        return (np.array([[1 / length]]) if length > tolerance else np.empty((1, 0))), True
    # Cholesky is several times as fast as the SVD, and as accurate for so mild a block.
    T = _inverse_factor(B.conj().T.dot(B)) if width <= len(B) else None
    if T is not None and energy(T.T) < 30 * width:  # Tᵀ is row-major, and so not copied
        return T, True
    R = np.asarray(np.linalg.qr(B, "r")) if len(B) > PANEL else B  # spares the left vectors
    _, values, right = np.linalg.svd(R, full_matrices=False)
    keep = values > tolerance
    return right[keep].conj().T / values[keep], False


def orthonormalize(B: Array, tolerance: float, basis: Array) -> Array:
    """Orthonormal rows for what B's columns add to the span of the rows of ``basis``.

    The columns have at most unit length.
    """
    if B.shape[1] == 1:
        return _orthonormalize_one(B[:, 0], tolerance, basis)
    conjugate = basis.conj()
    B = B - basis.T.dot(conjugate.dot(B)) if len(basis) else B
    T, mild = orthonormalizer(B, tolerance)
    if len(basis) and not (mild and energy(T.T) < MILDER * len(T)):
        B -= basis.T.dot(conjugate.dot(B))
        T, mild = orthonormalizer(B, tolerance)
    Q: Array = T.T.dot(B.T)
    if not mild and len(Q):  # T has magnified the rounding errors
        Q = np.linalg.qr(project_off(basis, Q.T))[0].T
    return Q


def _orthonormalize_one(column: Array, tolerance: float, basis: Array) -> Array:
    """The commonest case, in the fewest calls. A column that loses much is projected again."""
    conjugate = basis.conj()
    for _ in range(2):
        column = column - conjugate.dot(column).dot(basis)
        if (left := float(np.vdot(column, column).real)) > 1 / MILDER:
            break
    if left**0.5 <= tolerance:
        return column[None][:0]
    return np.asarray(column[None] * left**-0.5)


def least_squares(B: Array, Y: Array, tolerance: float) -> Array:
    """The shortest X that minimises ‖Y − B X‖."""
    if not B.shape[1]:
        return np.zeros((0, Y.shape[1]), Y.dtype)
    T, _ = orthonormalizer(B, tolerance)
    adjoint = (B @ T).conj().T
    X: Array = T @ (adjoint @ Y)
    X += T @ (adjoint @ (Y - B @ X))  # one refinement restores what conditioning cost
    return X


def stacked_triangle(pieces: Iterable[Array]) -> Array:
    """The square R of the QR factorisation of ``pieces``, stacked. One piece is held at a time."""
    R: Any = None
    for piece in pieces:
        width = piece.shape[1]
        if R is None:
            R = np.zeros((width, width), piece.dtype, order="F")
        update = lapack.ztpqrt if R.dtype.kind == "c" else lapack.dtpqrt
        R = update(0, min(width, 16), R, piece, overwrite_a=True)[0]
    return np.asarray(R)


def tall_triangle(M: Array, read: Callable[[slice], Array], roots: Array | None) -> Array:
    """R of the QR factorisation of [M, diag(roots) A], where ``read(rows)`` is A[rows]."""

    def pieces(height: int) -> Iterator[Array]:
        for start in range(0, len(M), height):
            rows = slice(start, start + height)
            part = read(rows) if roots is None else read(rows) * roots[rows, None]
            yield np.hstack([M[rows], part])

    # The Gram matrix costs a fraction of the reflections, but squares the condition number.
    with np.errstate(all="ignore"):
        gram: Any = sum(piece.conj().T @ piece for piece in pieces(PANEL))
        lengths = np.sqrt(gram.diagonal().real)
        gram /= lengths * lengths[:, None]
    with suppress(np.linalg.LinAlgError):
        R, real = np.linalg.cholesky(gram).conj().T, gram.dtype.kind != "c"
        inverse_condition = (lapack.dpocon if real else lapack.zpocon)(R, 1.0)[0]
        if inverse_condition * MAX_GRAM_CONDITION > 1 and np.isfinite(R).all():
            return np.asarray(R * lengths)
    return stacked_triangle(pieces(PANEL))
