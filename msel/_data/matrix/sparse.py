"""A sparse design."""

from typing import Any

import numpy as np

from msel._numerics.arrays import Array, squares, working_dtype


class Sparse:
    """A SciPy sparse matrix, held by columns."""

    def __init__(self, array: Any) -> None:
        from scipy.sparse import csc_array

        self.dtype = working_dtype(array)
        self._array = csc_array(array, dtype=self.dtype)
        if not self._array.has_canonical_format:
            self._array = self._array.copy()
            self._array.sum_duplicates()
        self.shape: tuple[int, ...] = array.shape
        self.entries: int = self._array.nnz

    def left(self, V: Array) -> Array:
        return np.asarray(self._array.T @ V.T).T

    def energies(self, weights: Array | None) -> Array:
        A = self._array
        squared = type(A)((squares(A.data), A.indices, A.indptr), shape=A.shape)
        return np.asarray(squared.T @ (np.ones(A.shape[0]) if weights is None else weights))

    def single(self) -> Array | None:
        return None

    def as_real(self) -> "Sparse | None":
        if self.dtype.kind != "c":
            return self
        return None if self._array.data.imag.any() else Sparse(self._array.real)

    def take(self, columns: Array | slice) -> Array:
        return np.asarray(self._array[:, columns].toarray())

    def subset(self, columns: Array) -> "Sparse":
        return Sparse(self._array[:, columns])

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        A = self._array.tocoo()
        bad = ~np.isfinite(A.data)
        places = zip(A.row[bad].tolist(), A.col[bad].tolist(), strict=True)
        return int(bad.sum()), min(places, default=())
