"""Squares and sums of arrays, and splitting work so that temporaries stay small."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

TILE = 1 << 17  # entries converted at a time: 1 MB, which stays in cache


def working_dtype(array: Any) -> np.dtype[Any]:
    """All arithmetic is in double precision."""
    return np.dtype(np.complex128 if array.dtype.kind == "c" else np.float64)


def squares(values: Array) -> Array:
    """|values|², entry by entry."""
    result: Array = values.real**2
    if values.dtype.kind == "c":
        result += values.imag**2
    return result


def energy(values: Array) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(values, values).real)


def column_energies(values: Array, weights: Array | None = None) -> Array:
    """Σᵢ wᵢ |valuesᵢⱼ|² for each column j, without a temporary of the input's size."""
    if values.dtype.kind == "c":
        result: Array = column_energies(values.real, weights)
        result += column_energies(values.imag, weights)
    elif weights is None:
        result = np.einsum("ij,ij->j", values, values)
    else:
        result = np.einsum("i,ij,ij->j", weights, values, values)
    return result


def chunks(items: Array, entries_each: int) -> Iterator[Array]:
    """Split ``items`` so that a dense copy of each part takes a few megabytes."""
    step = max(1, 4 * TILE // max(1, entries_each))
    for start in range(0, len(items), step):
        yield items[start : start + step]
