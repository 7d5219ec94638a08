"""The user's design as it is stored: dense, memory-mapped or sparse. No large one is copied."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_TILE = 1 << 17  # entries converted at a time: 1 MB, which stays in cache
_SMALL = 1 << 19  # entries up to which a copy in single precision may be made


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


class Dense:
    """A 2-D array of any numeric type, order and alignment."""

    def __init__(self, array: Array) -> None:
        self.dtype = working_dtype(array)
        flags = array.flags
        self._direct = array.dtype == self.dtype and flags.aligned and flags.forc
        if not self._direct and array.size <= 8 * _TILE:
            array, self._direct = np.array(array, dtype=self.dtype), True
        self.array = array
        self.shape: tuple[int, ...] = array.shape
        self.entries: int = array.size
        self._unweighted: Array | None = None

    def _tiles(self) -> Iterator[tuple[slice, slice, Array]]:
        """Pieces that BLAS can read, in storage order. NumPy would convert all of it at once."""
        if self._direct:
            yield slice(None), slice(None), self.array
            return
        by_rows = abs(self.array.strides[0]) >= abs(self.array.strides[1])
        stored = self.array if by_rows else self.array.T
        width = min(stored.shape[1], 1024)
        height = _TILE // width
        for i in range(0, stored.shape[0], height):
            for j in range(0, stored.shape[1], width):
                slow, fast = slice(i, i + height), slice(j, j + width)
                tile = np.array(stored[slow, fast], dtype=self.dtype)
                yield (slow, fast, tile) if by_rows else (fast, slow, tile.T)

    def left(self, V: Array) -> Array:
        """V @ A, for V of shape (m, N)."""
        if V.dtype.kind == "c" and self.dtype.kind != "c":
            parts = self.left(np.vstack([V.real, V.imag]))
            return parts[: len(V)] + 1j * parts[len(V) :]
        if self._direct:
            # BLAS's kernels for small products are fastest when both factors lie the same way.
            V = np.ascontiguousarray(V) if self.array.flags.c_contiguous else V
            return V @ self.array
        product = np.zeros((len(V), self.shape[1]), self.dtype)
        for rows, columns, tile in self._tiles():
            product[:, columns] += V[:, rows] @ tile
        return product

    def energies(self, weights: Array | None) -> Array:
        """Σᵢ wᵢ |Aᵢⱼ|² for each column j."""
        if weights is None and self._unweighted is not None:
            return self._unweighted
        total = np.zeros(self.shape[1])
        for rows, columns, tile in self._tiles():
            total[columns] += column_energies(tile, None if weights is None else weights[rows])
        if weights is None:
            self._unweighted = total
        return total

    def single(self) -> Array | None:
        """A copy in single precision, if A is small and real, and its squares are in that range."""
        if self.entries >= _SMALL or self.dtype.kind == "c":
            return None
        energies = self.energies(None)
        if not energies.max() < 1e24 or energies.min(initial=1, where=energies > 0) < 1e-24:
            return None
        return self.array.astype(np.float32)

    def take(self, columns: Array | slice) -> Array:
        """Some columns, dense. A slice may give a view."""
        return self.array[:, columns].astype(self.dtype, copy=False)

    def subset(self, columns: Array) -> "Dense":
        """Some columns, stored compactly."""
        return Dense(self.take(columns))

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        """How many entries are NaN or infinite, and where the first is."""
        count, firsts = 0, []
        for rows, columns, tile in self._tiles():
            bad = ~np.isfinite(tile)
            if bad.any():
                count += int(bad.sum())
                i, j = divmod(int(bad.argmax()), bad.shape[1])
                firsts.append((i + (rows.start or 0), j + (columns.start or 0)))
        return count, min(firsts, default=())


class Sparse:
    """A SciPy sparse matrix, held by columns. The methods are those of `Dense`."""

    def __init__(self, array: Any) -> None:
        from scipy.sparse import csc_array

        self.dtype = working_dtype(array)
        self.array = csc_array(array, dtype=self.dtype)
        if not self.array.has_canonical_format:
            self.array = self.array.copy()
            self.array.sum_duplicates()
        self.shape: tuple[int, ...] = array.shape
        self.entries: int = self.array.nnz

    def left(self, V: Array) -> Array:
        return np.asarray(self.array.T @ V.T).T

    def energies(self, weights: Array | None) -> Array:
        A = self.array
        squared = type(A)((squares(A.data), A.indices, A.indptr), shape=A.shape)
        return np.asarray(squared.T @ (np.ones(A.shape[0]) if weights is None else weights))

    def single(self) -> Array | None:
        return None

    def take(self, columns: Array | slice) -> Array:
        return np.asarray(self.array[:, columns].toarray())

    def subset(self, columns: Array) -> "Sparse":
        return Sparse(self.array[:, columns])

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        A = self.array.tocoo()
        bad = ~np.isfinite(A.data)
        places = zip(A.row[bad].tolist(), A.col[bad].tolist(), strict=True)
        return int(bad.sum()), min(places, default=())


Matrix: TypeAlias = Dense | Sparse


def chunks(items: Array, entries_each: int) -> Iterator[Array]:
    """Split ``items`` so that a dense copy of each part takes a few megabytes."""
    step = max(1, 4 * _TILE // max(1, entries_each))
    for start in range(0, len(items), step):
        yield items[start : start + step]
