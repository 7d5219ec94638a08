"""The design as a `Batch` reads it: formed once where that pays, and without its height."""

import numpy as np

from msel._model.design import Normalize
from msel._model.problem import Problem
from msel._numerics.arrays import Array, squares
from msel._numerics.stacks import stack_energies

WIDE_TABLE = 1 << 22  # entries, 32 MB, up to which the reduced design is formed
TALL_TABLE = 1 << 24  # the same, 128 MB, for a tall one, whose rows it then saves at every step
TALL = 2  # rows per column
TIE = 1e-10  # scores this close, relatively, are equal but for rounding


class BatchDesign:
    """Products with stacks of residuals, of shape (problems, responses, ``rows``).

    A tall design's ``rows`` are coordinates in a basis of its span, and then one more for the
    length of what lies outside. So the cost of a step does not depend on N.
    """

    def __init__(self, problem: Problem, products: int) -> None:
        """``products`` is about how many vectors the design will multiply."""
        self._problem, design = problem, problem.design()
        n, p = len(problem.Y), len(design.scale)
        tall = n >= TALL * p
        fits = design.at_hand and n * p <= (TALL_TABLE if tall else WIDE_TABLE)
        self.rows, self._formed = n, fits and products >= min(n, p)
        self._span: Array | None = None
        self._tables: dict[Normalize, Array] = {}
        self._rough: dict[Normalize, Array] = {}
        if self._formed and tall:
            self._span = np.linalg.qr(design.columns(np.arange(problem.n_blocks)))[0]
            self.rows = p + 1

    def coordinates(self, M: Array) -> Array:
        """The reduced vectors M, (n, m), as a new array of shape (m, ``rows``)."""
        if self._span is None:
            return np.array(M.T, self._problem.Y.dtype, order="C")
        inside = self._span.conj().T @ M
        outside = np.linalg.norm(M - self._span @ inside, axis=0)
        return np.ascontiguousarray(np.vstack([inside, outside]).T, self._problem.Y.dtype)

    def _table(self, normalize: Normalize) -> Array:
        """All the columns, as rows."""
        if normalize not in self._tables:
            columns = self._problem.design(normalize).columns(np.arange(self._problem.n_blocks))
            self._tables[normalize] = self.coordinates(columns)
            if self._span is not None:
                self._tables[normalize][:, -1] = 0
        return self._tables[normalize]

    def unit_rows(self, blocks: Array, positions: Array) -> Array:
        """The unit columns at ``positions``, which are among those of ``blocks``, as new rows."""
        if self._formed:
            return np.asarray(self._table("columns").take(positions, axis=0))
        design, distinct = self._problem.design(), np.unique(blocks)
        rows = self.coordinates(design.columns(distinct))
        return np.asarray(rows[design.positions(distinct).searchsorted(positions)])

    def energies(self, R: Array, normalize: Normalize) -> Array:
        """‖A_jᴴR‖²_F for each problem and block."""
        design, flat = self._problem.design(normalize), R.reshape(-1, self.rows)
        if self._formed:
            product = flat.conj() @ self._table(normalize).T
        else:
            product = design.correlate(flat.T).T
        return design.block_sums(_summed_squares(product, len(R)))

    def leaders(self, R: Array, used: Array, normalize: Normalize) -> Array:
        """For each problem, the first best live block that is not in its row of ``used``."""
        design = self._problem.design(normalize)
        if self._formed:
            best, sure = self._rough_leaders(R, used, normalize)
            if sure.all():
                return best
            R, used = R[~sure], used[~sure]
        else:
            best, sure = np.zeros(len(R), np.intp), np.zeros(len(R), bool)
        scores = self.energies(R, normalize) / design.widths
        scores[:, ~design.live] = -1
        np.put_along_axis(scores, used, -1, axis=1)
        top = scores.max(axis=1, keepdims=True)
        best[~sure] = (scores >= top - TIE * abs(top)).argmax(axis=1)
        return best

    def _rough_leaders(self, R: Array, used: Array, normalize: Normalize) -> tuple[Array, Array]:
        """The leaders in single precision, and where a bound on its rounding error proves them."""
        design, each = self._problem.design(normalize), np.arange(len(R))
        single = np.complex64 if R.dtype.kind == "c" else np.float32
        if normalize not in self._rough:
            shares = design.widths.repeat(design.sizes) ** -0.5
            self._rough[normalize] = (self._table(normalize).T.conj() * shares).astype(single, "C")
        unit = np.empty(R.shape, single)
        np.multiply(R, (stack_energies(R)[:, None, None] + 1e-100) ** -0.5, out=unit)
        product = unit.reshape(-1, self.rows) @ self._rough[normalize]
        scores = design.block_sums(_summed_squares(product, len(R)))
        scores[each[:, None], used] = 0
        best = scores.argmax(axis=1)
        first, scores[each, best] = scores[each, best], 0
        second = scores[each, scores.argmax(axis=1)]
        # Twice the most that rounding can move the root of each of the two scores.
        terms = self.rows * (2 if R.dtype.kind == "c" else 1) + R.shape[1] + design.sizes.max()
        return best, np.sqrt(first) - np.sqrt(second) > 2 * (terms + 4) * 2.0**-23


def _summed_squares(product: Array, count: int) -> Array:
    """|product|², (count · L, p), summed over each problem's L rows. It may be overwritten."""
    stack = product.reshape(count, -1, product.shape[1])
    if stack.dtype.kind == "c":
        return np.asarray(squares(stack).sum(axis=1))
    if stack.shape[1] == 1:
        return np.asarray(np.square(product, out=product))
    return np.asarray(np.einsum("mlj,mlj->mj", stack, stack))
