"""Orthogonalisation of many small problems at once. A stack is (problems, vectors, length)."""

import numpy as np

from msel._numerics.arrays import Array, squares

MIN_PIVOT = 1e-8  # a squared length: two rounds of Cholesky QR are exact to rounding above it
ONE_ROUND = 0.2  # the least pivot at which one round keeps the basis orthonormal


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def stack_energies(stack: Array) -> Array:
    """The squared Frobenius norm of each matrix."""
    return np.asarray(np.einsum("mij,mij->m", stack.conj(), stack).real)


def _inverse_factors(G: Array) -> tuple[Array, Array]:
    """Lower triangular T with T G Tᴴ = I for each G, and the pivots, raised to `MIN_PIVOT`.

    Elimination on all of the stack at once: LAPACK is slower at this size, and fails as a whole.
    """
    count, width = G.shape[:2]
    work = np.zeros((width, 2 * width, count), G.dtype)
    work[:, :width], pivots = G.transpose(1, 2, 0), np.empty((width, count))
    for j in range(width):
        work[j, width + j], active = 1, slice(j + 1, width + j + 1)
        pivots[j] = np.maximum(work[j, j].real, MIN_PIVOT)
        work[j, active] *= (pivots[j] > MIN_PIVOT) / np.sqrt(pivots[j])
        work[j + 1 :, active] -= work[j, j + 1 : width, None].conj() * work[j, active]
    return np.ascontiguousarray(work[:, width:].transpose(2, 0, 1)), pivots.T


def extend_bases(Q: Array, B: Array, absent: Array) -> tuple[Array, Array, Array, Array]:
    """Orthonormal rows q = T (B − C Q) for what each B adds to the orthonormal rows Q.

    B's rows have unit length, or are zero where ``absent``; B is overwritten. Returns q, C, T and
    each row's pivot, which is the squared length that it adds.
    """

    def once(B: Array) -> tuple[Array, Array, Array, Array]:
        C = B @ adjoint(Q) if B.dtype.kind != "c" else (B.conj() @ Q.swapaxes(1, 2)).conj()
        if Q.shape[1]:
            B -= C @ Q
        if B.shape[1] == 1:
            pivots = np.maximum(stack_energies(B)[:, None] + absent, MIN_PIVOT)
            T = pivots[:, :, None] ** -0.5
            return T * B, C, T, pivots
        G = B @ adjoint(B)
        np.einsum("mii->mi", G)[:] += absent
        T, pivots = _inverse_factors(G)
        return T @ B, C, T, pivots

    q, C, T, pivots = once(B)
    if squares(T).sum(axis=2).max() > 1 / ONE_ROUND:
        q, _, again, _ = once(q)
        C += B @ adjoint(Q)  # all that the first round missed
        T = again @ T
    return q, C, T, pivots
