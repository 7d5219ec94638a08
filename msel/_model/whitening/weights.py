"""Independent rows of known precision."""

from typing import Any

import numpy as np

from msel._model.whitening.base import Whitening
from msel._numerics.arrays import Array


class RowWeights(Whitening):
    """Row i times √wᵢ, without the rows of weight zero.

    Parameters
    ----------
    rows : int
        N, the number of rows that it is applied to.
    weights : (N,) array, optional
        The precisions wᵢ ≥ 0. None makes the map the identity.

    Examples
    --------
    >>> RowWeights(3, np.array([4.0, 0.0, 1.0])).apply(np.ones((3, 1))).ravel().tolist()
    [2.0, 1.0]
    """

    is_diagonal = True

    def __init__(self, rows: int, weights: Array | None = None) -> None:
        self.shape = rows, rows
        if weights is not None:
            self.gains = weights = np.asarray(weights, float)
            used = np.flatnonzero(weights)
            self._used = slice(None) if len(used) == rows else used
            self._root = np.sqrt(weights[self._used])[:, None]
            self.shape = len(used), rows

    def apply(self, M: Array) -> Array:
        return M if self.gains is None else M[self._used] * self._root

    def adjoint(self, V: Array) -> Array:
        if self.gains is None:
            return V
        full = np.zeros((self.shape[1], V.shape[1]), np.result_type(V, float))
        full[self._used] = V * self._root
        return full

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        n, used = self.shape[0], self.rows
        root = np.ones(n) if self.gains is None else self._root[:, 0]
        return csr_array((root, used, np.arange(n + 1)), shape=self.shape)

    def then(self, after: Whitening) -> Whitening:
        if self.gains is None:
            return after
        if not isinstance(after, RowWeights):
            return super().then(after)
        weights = self.gains.copy()
        weights[self._used] *= 1 if after.gains is None else after.gains
        both = RowWeights(len(weights), weights)
        both.redundant = self.redundant
        return both

    def split(self, held: Array) -> tuple[Whitening, Whitening]:
        rows = self.shape[1]
        weights, out = np.ones(rows) if self.gains is None else self.gains, np.zeros(rows, bool)
        out[held] = True
        return RowWeights(rows, weights * ~out), RowWeights(rows, weights * out)
