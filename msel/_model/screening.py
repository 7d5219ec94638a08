"""The best block of a small design in few calls, with a bound on rounding to prove it."""

from collections.abc import Callable

import numpy as np

from msel._data.matrix import Matrix
from msel._model.reduction import Reduction
from msel._numerics.arrays import Array, energy, squares

SINGLE = 1 << 17  # entries, from which single precision repays its copy
MIN_GAP = 1e-9  # between the roots of two scores, for unit R: closer ones may count as a tie


class Float32Screen:
    """See `BlockDesign.quick_look`. ``shares`` turn the matrix's squared products into scores.

    With them no column is longer than 1, so one error bound serves them all.
    """

    def __init__(
        self,
        matrix: Matrix,
        reduction: Reduction,
        source: Array | None,
        shares: Array,
        block_sums: Callable[[Array], Array],
    ) -> None:
        self._source, self._shares, self._block_sums = source, shares, block_sums
        self._fixed, self._whitening = reduction.basis, reduction.whitening
        self._table = matrix.take(slice(None))
        self._single = matrix.entries >= SINGLE and matrix.dtype.kind != "c"

    def __call__(self, R: Array, among: Array) -> int | None:
        if len(self._fixed):
            R = R - self._fixed.T.dot(self._fixed.conj().dot(R))
        V = self._whitening.adjoint(R)
        if not 0 < (length := energy(V) ** 0.5) < np.inf:
            return None
        V = V.conj().T / length
        real = V.dtype.kind != "c"
        if self._single and real:  # only now is the copy made
            self._table = self._table.astype(np.float32, copy=False)
            product, unit = V.astype(np.float32, "C").dot(self._table), 2.0**-23
        elif self._table.itemsize == 4:
            return None
        elif real or self._table.dtype.kind == "c":
            product, unit = np.ascontiguousarray(V).dot(self._table), 2.0**-51
        else:
            product, unit = np.vstack([V.real, V.imag]).dot(self._table), 2.0**-51
        product = squares(product) if product.dtype.kind == "c" else np.square(product, product)
        sums = product[0] if len(product) == 1 else product.sum(axis=0)
        sums = sums if self._source is None else sums[self._source]
        scores = self._block_sums(sums * self._shares)
        scores *= among
        best = int(scores.argmax())
        first, scores[best] = scores.item(best), 0
        # Twice the most that rounding can move the root of each of the two scores.
        slack = 2 * (sum(V.shape) + 4) * unit + MIN_GAP
        return best if first**0.5 - scores.item(scores.argmax()) ** 0.5 > slack else None
