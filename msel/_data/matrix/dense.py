"""A dense or memory-mapped design. No large one is copied."""

from collections.abc import Iterator

import numpy as np

from msel._data.matrix.protocol import Matrix
from msel._numerics.arrays import TILE, Array, column_energies, working_dtype
from msel._numerics.linalg import tall_triangle
from msel._numerics.threads import on_threads

THREADED = 1 << 21  # entries, from which a pass outlasts the start of a thread
WIDE = 1024  # columns, from which threads that share the rows each read long runs


class Dense(Matrix):
    """A 2-D array of any numeric type, order and alignment."""

    def __init__(self, array: Array) -> None:
        self.dtype = working_dtype(array)
        flags = array.flags
        self._direct = array.dtype == self.dtype and flags.aligned and flags.forc
        if not self._direct and array.size <= 8 * TILE:
            array, self._direct = np.array(array, dtype=self.dtype), True
        self._array = array
        self.shape: tuple[int, ...] = array.shape
        self.entries: int = array.size

    def _tiles(self) -> Iterator[tuple[slice, slice, Array]]:
        """Pieces that BLAS can read, in storage order. NumPy would convert all of it at once."""
        if self._direct:
            yield slice(None), slice(None), self._array
            return
        by_rows = abs(self._array.strides[0]) >= abs(self._array.strides[1])
        stored = self._array if by_rows else self._array.T
        width = min(stored.shape[1], 1024)
        height = TILE // width
        for i in range(0, stored.shape[0], height):
            for j in range(0, stored.shape[1], width):
                slow, fast = slice(i, i + height), slice(j, j + width)
                tile = np.array(stored[slow, fast], dtype=self.dtype)
                yield (slow, fast, tile) if by_rows else (fast, slow, tile.T)

    def left(self, V: Array) -> Array:
        if V.dtype.kind == "c" and self.dtype.kind != "c":
            parts = self.left(np.vstack([V.real, V.imag]))
            return parts[: len(V)] + 1j * parts[len(V) :]
        if self._direct:
            # BLAS's kernels for small products are fastest when both factors lie the same way.
            V = np.ascontiguousarray(V) if self._array.flags.c_contiguous else V
            return V @ self._array
        product = np.zeros((len(V), self.shape[1]), self.dtype)
        for rows, columns, tile in self._tiles():
            product[:, columns] += V[:, rows] @ tile
        return product

    def right(self, X: Array) -> Array:
        if X.dtype.kind == "c" and self.dtype.kind != "c":
            return self.right(X.real) + 1j * self.right(X.imag)
        if self._direct:
            return np.asarray(self._array @ X)
        product = np.zeros((self.shape[0], X.shape[1]), self.dtype)
        for rows, columns, tile in self._tiles():
            product[rows] += tile @ X[columns]
        return product

    def _energies(self, weights: Array | None) -> Array:
        if self._direct and self.entries >= THREADED and self.shape[1] >= WIDE:
            parts = on_threads(
                lambda at: column_energies(self._array[:, at], weights), self.shape[1]
            )
            return np.concatenate(parts)
        total = np.zeros(self.shape[1])
        for rows, columns, tile in self._tiles():
            total[columns] += column_energies(tile, None if weights is None else weights[rows])
        return total

    def triangle(self, M: Array, roots: Array | None) -> Array:
        return tall_triangle(M, self._array.__getitem__, roots)

    def _real_part(self) -> "Dense | None":
        return None if self._array.imag.any() else Dense(self._array.real)

    def take(self, columns: Array | slice) -> Array:
        array = self._array
        if isinstance(columns, slice) or not (self._direct and array.flags.c_contiguous):
            return array[:, columns].astype(self.dtype, copy=False)
        # Along rows this reads each cache line once, where indexing would go column by column.
        return array.take(columns, axis=1)

    def subset(self, columns: Array) -> "Dense":
        if self._direct and self._array.flags.c_contiguous:
            # These columns are in range, and checking each entry's takes a quarter of the time.
            return Dense(self._array.take(columns, axis=1, mode="wrap"))
        return Dense(self.take(columns))

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        count, firsts = 0, []
        for rows, columns, tile in self._tiles():
            bad = ~np.isfinite(tile)
            if bad.any():
                count += int(bad.sum())
                i, j = divmod(int(bad.argmax()), bad.shape[1])
                firsts.append((i + (rows.start or 0), j + (columns.start or 0)))
        return count, min(firsts, default=())
