"""The covariance of A's rows, estimated from fewer rows than it has entries.

Model-X knockoffs are only as valid as this estimate. Three kinds of structure are taken in turn:
a few factors that all columns share, each column's few close neighbours, and what is left.
"""

import math

import numpy as np

from msel_builtin._arrays import Array

GAP = 1.3  # the ratio to the next eigenvalue that sets a factor apart from a smooth spectrum
MAX_NEIGHBOURS = 10
MIN_VARIANCE = 1e-6  # of a column given the others, which keeps twins invertible


def covariance(A: Array, N: int) -> Array:
    """A positive definite estimate of E[AᴴA], for unit columns with N degrees of freedom."""
    from scipy.linalg import solve_triangular

    scores = _factors(A, N)
    loadings = scores.conj().T @ A
    rest, N = A - scores @ loadings, N - len(loadings)
    T = _innovations(rest, N)
    root = solve_triangular(T, np.eye(len(T)))
    weight, new = _shrinkage(rest @ T, N), rest
    low = np.vstack([loadings, math.sqrt(1 - weight) * new])
    return np.asarray(weight * root.conj().T @ root + low.conj().T @ low)


def _factors(A: Array, N: int) -> Array:
    """The leading left singular vectors, up to the last clear gap above the range of chance."""
    n, p = A.shape
    values, vectors = np.linalg.eigh(A @ A.conj().T if n <= p else A.conj().T @ A)
    values, vectors = values[::-1][: min(N, p) // 5 + 1], vectors[:, ::-1]
    chance = (1 + math.sqrt(p / N)) ** 2
    clear = np.flatnonzero(values[:-1] > GAP * np.maximum(values[1:], chance))
    count = clear[-1] + 1 if len(clear) else 0
    return vectors[:, :count] if n <= p else A @ vectors[:, :count] / np.sqrt(values[:count])


def _innovations(A: Array, N: int) -> Array:
    """An upper triangular T: column j of A T is what a few earlier columns leave of column j.

    They are chosen greedily, for as long as the best of them is beyond chance.
    """
    p, gram = A.shape[1], A.conj().T @ A
    T = np.zeros_like(gram)
    for j in range(p):
        near, rows = list[int](), gram[:0, : j + 1]
        cross, left = gram[j, : j + 1].copy(), gram.diagonal()[: j + 1].real + MIN_VARIANCE
        while len(near) < min(j, MAX_NEIGHBOURS, N // 4):
            gains = abs(cross[:j]) ** 2 / left[:j]
            gains[near] = 0
            best = int(gains.argmax())
            if gains[best] / left[j] < 1 - math.exp(-(2 * math.log(p) + 2) / (N - len(near))):
                break
            row = (gram[best, : j + 1] - rows[:, best].conj() @ rows) / math.sqrt(left[best])
            cross -= row[j].conjugate() * row
            left = np.maximum(left - abs(row) ** 2, MIN_VARIANCE)
            near, rows = [*near, best], np.vstack([rows, row])
        inner = gram[np.ix_(near, near)] + MIN_VARIANCE * np.eye(len(near))
        T[near, j], T[j, j] = -np.linalg.solve(inner, gram[near, j]), 1
        T[:, j] /= math.sqrt(left[j])
    return T


def _shrinkage(Z: Array, N: int) -> float:
    """The share of the squared correlations of Z's columns that chance alone would give."""
    p = Z.shape[1]
    small = Z @ Z.conj().T if len(Z) <= p else Z.conj().T @ Z
    found = float((abs(small) ** 2).sum() - ((abs(Z) ** 2).sum(axis=0) ** 2).sum())
    chance = p * (p - 1) / N
    return chance / found if found > chance else 1.0
