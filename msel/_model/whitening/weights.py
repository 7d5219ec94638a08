"""Independent rows of known precision."""

import numpy as np

from msel._model.whitening.base import Whitening
from msel._numerics.arrays import Array


class RowWeights(Whitening):
    """Row i times √wᵢ, without the rows of weight zero. No ``weights`` make it the identity."""

    is_diagonal = True

    def __init__(self, rows: int, weights: Array | None = None) -> None:
        self.gains, self.shape = weights, (rows, rows)
        if weights is not None:
            self._used = np.flatnonzero(weights)
            self._root = np.sqrt(weights[self._used])[:, None]
            self.shape = len(self._used), rows

    def apply(self, M: Array) -> Array:
        return M if self.gains is None else M[self._used] * self._root

    def adjoint(self, V: Array) -> Array:
        if self.gains is None:
            return V
        full = np.zeros((self.shape[1], V.shape[1]), V.dtype)
        full[self._used] = V * self._root
        return full

    def split(self, held: Array) -> tuple[Whitening, Whitening]:
        rows = self.shape[1]
        weights, out = np.ones(rows) if self.gains is None else self.gains, np.zeros(rows, bool)
        out[held] = True
        return RowWeights(rows, weights * ~out), RowWeights(rows, weights * out)
