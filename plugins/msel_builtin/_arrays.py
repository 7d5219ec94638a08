"""The types and the small array operations that the built-in methods share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Support: TypeAlias = tuple[int, ...]

TINY = 1e-300  # keeps 0/0 at 0


def squares(values: Array) -> Array:
    """|values|², entry by entry."""
    result: Array = values.real**2 + values.imag**2 if values.dtype.kind == "c" else values**2
    return result


def energy(values: Array) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(values, values).real)


def column_energies(values: Array) -> Array:
    result: Array = np.einsum("ij,ij->j", values.conj(), values).real
    return result


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def unit(M: Array) -> Array:
    """M with columns of unit length. A zero column stays zero."""
    return np.asarray(M / np.linalg.norm(M, axis=0).clip(1e-300))


def residual(M: Array, basis: Array) -> Array:
    """M less its projection on the orthonormal columns of ``basis``."""
    return np.asarray(M - basis @ (basis.conj().T @ M))


def orthonormal(M: Array, basis: Array | None = None) -> Array:
    """An orthonormal basis of the columns of M, or of what they add to an orthonormal ``basis``."""
    M = unit(M) if basis is None else residual(unit(M), basis)
    values, axes = np.linalg.eigh(M.conj().T @ M)
    return np.asarray(M @ (axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])))
