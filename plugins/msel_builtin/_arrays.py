"""The types and the small array operations that the built-in methods share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Support: TypeAlias = tuple[int, ...]

TINY = 1e-300  # keeps 0/0 at 0


def squares(values: Array) -> Array:
    """|values|², entry by entry."""
    result: Array = (values * values.conj()).real
    return result


def energy(values: Array) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(values, values).real)


def column_energies(values: Array) -> Array:
    result: Array = np.einsum("ij,ij->j", values.conj(), values).real
    return result


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)
