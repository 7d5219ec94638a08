"""The eigenvectors of A Aᴴ, on which a dense background acts."""

import numpy as np

import msel
from msel_builtin._arrays import Array

# Caps on effort: the side of the matrix that is decomposed, the entries of its eigenvectors
# (240 MB), and the multiplications that form it.
MAX_SIDE, MAX_ENTRIES, MAX_WORK = 3000, 30_000_000, 2e11
ROUNDING = 1e-13  # an eigenvalue below this share of the largest


def spectrum(problem: msel.Problem) -> tuple[Array, Array]:
    """The eigenvectors, (n, r), and the r positive eigenvalues of A Aᴴ for ``problem.design()``."""
    check_cost(problem)
    design, n = problem.design(), len(problem.Y)
    blocks, p = np.arange(problem.n_blocks), len(design.scale)
    if p <= n:
        return principal_axes(design.columns(blocks))
    parts = np.array_split(blocks, min(1 + n * p // 2**19, len(blocks)))
    return _positive(np.asarray(sum(Z @ Z.conj().T for Z in map(design.columns, parts))))


def principal_axes(Z: Array) -> tuple[Array, Array]:
    """The same for Z Zᴴ, where Z is tall."""
    axes, values = _positive(Z.conj().T @ Z)
    return Z @ (axes / np.sqrt(values)), values


def _positive(gram: Array) -> tuple[Array, Array]:
    values, axes = np.linalg.eigh(gram)
    return axes[:, live := values > ROUNDING * values[-1]], values[live]


def check_cost(problem: msel.Problem) -> None:
    """Raise `NotApplicable` where the spectrum cannot be afforded."""
    design, n = problem.design(), len(problem.Y)
    side = min(n, p := len(design.scale))
    if not design.at_hand:
        raise msel.NotApplicable(
            "it needs every column of A, which so large an operator or Dask array cannot give."
        )
    if side > MAX_SIDE or n * side > MAX_ENTRIES or n * p * side > MAX_WORK:
        raise msel.NotApplicable(
            f"it would take too much time or memory for {n:,} rows and {p:,} columns."
        )
