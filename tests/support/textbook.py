"""The methods as they are printed, with no regard for speed, and sharing no code with msel."""

import numpy as np
from scipy.linalg import orth


def columns_of(groups, blocks):
    return np.flatnonzero(np.isin(groups, list(blocks)))


def residual(A, Y):
    return Y - A @ np.linalg.lstsq(A, Y, rcond=None)[0] if A.shape[1] else Y


def rss(A, Y):
    return np.linalg.norm(residual(A, Y)) ** 2


def scaled_blocks(A, groups, normalize="columns"):
    blocks = [A[:, groups == j] for j in range(groups.max() + 1)]
    if normalize == "columns":
        return [B / np.linalg.norm(B, axis=0) for B in blocks]
    return [orth(B) for B in blocks] if normalize == "blocks" else blocks


def bomp(A, Y, groups, steps, normalize="columns"):
    """The order of entry, with a pass over A and a fresh solve at every step."""
    blocks, order, R = scaled_blocks(A, groups, normalize), [], Y
    for _ in range(steps):
        scores = np.array([np.linalg.norm(B.conj().T @ R) ** 2 / B.shape[1] for B in blocks])
        scores[order] = -1
        order.append(int(scores.argmax()))
        R = residual(np.hstack([blocks[j] for j in order]), Y)
    return order


def block_lasso(blocks, Y, lam, tol=1e-11):
    """Each block's coefficients, by accelerated proximal gradient with restarts."""
    A, sizes = np.hstack(blocks), np.array([B.shape[1] for B in blocks])
    starts, step = sizes.cumsum() - sizes, 1 / np.linalg.norm(A, 2) ** 2
    X = V = np.zeros((A.shape[1], Y.shape[1]), Y.dtype)
    momentum = 0
    for _ in range(200_000):
        U = V + step * A.conj().T @ (Y - A @ V)
        norms = np.sqrt(np.add.reduceat((abs(U) ** 2).sum(axis=1), starts))
        new = U * np.maximum(1 - step * lam * np.sqrt(sizes) / norms, 0).repeat(sizes)[:, None]
        if np.linalg.norm(new - V) <= tol * step * lam:
            return np.split(new, starts[1:])
        momentum = 0 if np.vdot(V - new, new - X).real > 0 else momentum + 1
        X, V = new, new + momentum / (momentum + 3) * (new - X)
    raise AssertionError("the reference solver did not converge")


def assert_lasso_optimal(blocks, Y, lam, support, coef, tol=1e-6):
    """The Karush-Kuhn-Tucker conditions, for coefficients stacked in the order of ``support``."""
    parts = np.split(coef, np.cumsum([blocks[j].shape[1] for j in support]))
    X = dict(zip(support, parts, strict=False))
    R = Y - sum(blocks[j] @ X[j] for j in support)
    for j, B in enumerate(blocks):
        pull = B.conj().T @ R / (lam * np.sqrt(B.shape[1]))
        if j in X:
            np.testing.assert_allclose(pull, X[j] / np.linalg.norm(X[j]), atol=tol)
        else:
            assert np.linalg.norm(pull) <= 1 + tol
