"""A sparse design."""

from typing import Any

import numpy as np

from msel._data.matrix.protocol import Matrix
from msel._numerics.arrays import Array, squares, working_dtype
from msel._numerics.linalg import tall_triangle


class Sparse(Matrix):
    """A SciPy sparse matrix, held by columns."""

    def __init__(self, array: Any) -> None:
        from scipy.sparse import csc_array

        self.dtype = working_dtype(array)
        # Repeated entries add up in the given type, as in `toarray`: True and True make True.
        stored = csc_array(array)
        if not stored.has_canonical_format:
            stored = stored.copy()
            stored.sum_duplicates()
        self._array = stored.astype(self.dtype, copy=False)
        self.shape: tuple[int, ...] = array.shape
        self.entries: int = self._array.nnz

    def beside(self, columns: Array) -> "Sparse":
        """This matrix with dense ``columns`` on its right."""
        from scipy.sparse import csc_array, hstack

        return Sparse(hstack([self._array, csc_array(columns)]))

    def left(self, V: Array) -> Array:
        return np.asarray(self._array.T @ V.T).T

    def right(self, X: Array) -> Array:
        return np.asarray(self._array @ X)

    def _energies(self, weights: Array | None) -> Array:
        A = self._array
        squared = type(A)((squares(A.data), A.indices, A.indptr), shape=A.shape)
        return np.asarray(squared.T @ (np.ones(A.shape[0]) if weights is None else weights))

    def triangle(self, M: Array, roots: Array | None) -> Array:
        by_rows = self._array.tocsr()
        return tall_triangle(M, lambda rows: by_rows[rows].toarray(), roots)

    def _real_part(self) -> "Sparse | None":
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
