"""Many problems on one design, whose nested paths grow side by side."""

import numpy as np

from msel._base.errors import MethodError
from msel._model.design import Normalize
from msel._model.problem import Problem
from msel._numerics.arrays import Array, squares
from msel._numerics.linalg import EPS, project_off
from msel._numerics.stacks import MIN_PIVOT, adjoint, extend_bases, stack_energies

WILD = 1e4  # a unit column's coefficient, for unit Y, that only near dependence can call for
WIDE_TABLE = 1 << 22  # entries, 32 MB, up to which the reduced design is formed
TALL_TABLE = 1 << 24  # the same, 128 MB, for a tall one, whose rows it then saves at every step
TALL = 2  # rows per column
TIE = 1e-10  # scores this close, relatively, are equal but for rounding


class Batch:
    """M problems that differ only in Y, each with a path that grows by one block a step.

    `select_each` hands one to a generator's optional ``generate_each(batch, max_blocks)``, which
    calls `add` for each step, and then to a criterion's optional ``choose_each(batch)``. A problem
    that meets dependent columns is taken out and solved alone, so neither need think of that.

    Attributes
    ----------
    problem : Problem
        For the design, N, L and p_B. Its Y and RSS belong to no problem of the batch.
    null_rss, raw_rss : (M, 1) arrays
        As in `Problem`.
    order : (M, K) int array
        The blocks of the K steps so far.
    sizes : (K + 1,) int array
        0 … K.
    rank, rss, log_det : (M, K + 1) arrays
        For the first 0 … K blocks: as in `Candidate`, and ln det(A_SᴴA_S) in the user's units.
    lengths : (M,) int array
        Where each path ends: at K, or at an exact fit. Later entries are valid but meaningless.
    exact, irregular : (M,) bool arrays
        The paths that have reached an exact fit, and the problems that will be solved alone.
    """

    def __init__(self, problem: Problem, Y: Array, longest: int, shared: "BatchDesign") -> None:
        """``Y`` is (M, responses, the user's rows)."""
        self.problem, self._design, self._shared = problem, problem.design(), shared
        count, L, rows = Y.shape
        given = Y.reshape(-1, rows).T
        whitened = problem.whitening.apply(given)
        R = shared.coordinates(project_off(problem.reduction.basis, whitened)).reshape(count, L, -1)
        null, gross = stack_energies(R), problem.reduction.gross(given).reshape(-1, L).sum(axis=1)
        self._floor = np.maximum(1e-24 * null + (8 * EPS) ** 2 * gross, 1e-300)
        self._null = np.maximum(null, self._floor)
        raw = np.maximum(stack_energies(whitened.T.reshape(count, L, -1)), self._floor)
        self.null_rss, self.raw_rss = self._null[:, None], raw[:, None]
        self._R = R / np.sqrt(self._null)[:, None, None]

        self._width = int(self._design.sizes.max())
        self._basis = np.empty((count, longest * self._width, R.shape[2]), R.dtype)
        self._steps: list[tuple[Array, Array, Array, Array]] = []
        self._order = np.zeros((count, longest), np.intp)
        self._rank = np.zeros((count, longest + 1), np.intp)
        self._rss, self._log_det = np.zeros((2, count, longest + 1))
        self._rss[:, 0] = self._null
        self.lengths: Array = np.zeros(count, np.intp)
        self.exact: Array = null <= self._floor
        self.irregular: Array = np.zeros(count, bool)
        tolerance = self._design.tolerance(np.arange(problem.n_blocks))
        self._least_pivot = max(MIN_PIVOT, (100 * tolerance) ** 2)

    @property
    def sizes(self) -> Array:
        return np.arange(len(self._steps) + 1)

    @property
    def order(self) -> Array:
        return self._order[:, : len(self._steps)]

    @property
    def rank(self) -> Array:
        return self._rank[:, : len(self._steps) + 1]

    @property
    def rss(self) -> Array:
        return self._rss[:, : len(self._steps) + 1]

    @property
    def log_det(self) -> Array:
        return self._log_det[:, : len(self._steps) + 1]

    @property
    def done(self) -> bool:
        """Whether no path can grow."""
        return len(self._steps) == self._order.shape[1] or bool((self.exact | self.irregular).all())

    def energies(self, normalize: Normalize = "columns") -> Array:
        """‖A_jᴴR‖²_F / ``null_rss``, (M, n_blocks), for the residual R of each path so far."""
        return self._shared.energies(self._R, normalize)

    def leaders(self, normalize: Normalize = "columns") -> Array:
        """Each path's unused block with the most `energies` for its width; of equals, the first.

        It is several times as fast as `energies`, for it mostly needs only single precision.
        """
        return self._shared.leaders(self._R, self.order, normalize)

    def add(self, blocks: Array) -> None:
        """Take one step, with the free block ``blocks[m]`` for problem m."""
        design, k, width, blocks = self._design, len(self._steps), self._width, np.asarray(blocks)
        shaped = blocks.shape == self.lengths.shape and blocks.dtype.kind in "iu"
        if not (shaped and blocks.min() >= 0 and blocks.max() < len(design.sizes)):
            raise MethodError("Batch.add takes one block for each problem.")
        if k == self._order.shape[1]:
            return
        # Narrow blocks and dead columns are padded with rows of zeros.
        offsets, sizes = np.arange(width), design.sizes[blocks, None]
        at = design.starts[blocks, None] + np.minimum(offsets, sizes - 1)
        scale = design.scale[at] * (offsets < sizes)
        B, absent = self._shared.unit_rows(blocks, at), scale == 0
        B[absent] = 0
        q, C, T, pivots = extend_bases(self._basis[:, : k * width], B, absent)
        rank = self._rank[:, k] + width - absent.sum(axis=1)
        useful = (rank > self._rank[:, k]) & (rank < self.problem.effective_measurements)
        sound = useful & (pivots.min(axis=1) > self._least_pivot)
        self.irregular |= ~(sound | self.exact)
        growing = ~(self.exact | self.irregular)
        q[~growing], T[~growing] = 0, 0
        self._basis[:, k * width : (k + 1) * width] = q
        z = self._R @ adjoint(q)
        self._R -= z * q if width == 1 else z @ q
        self._steps.append((np.where(absent, -1, at), C, T, z))

        rss = stack_energies(self._R) * self._null
        self._order[:, k], self._rss[:, k + 1] = blocks, np.maximum(rss, self._floor)
        self._rank[:, k + 1] = np.where(growing, rank, self._rank[:, k])
        logs = np.log(pivots) - 2 * np.log(scale + absent)
        self._log_det[:, k + 1] = self._log_det[:, k] + logs.sum(axis=1)
        self.lengths += growing
        self.exact |= growing & (rss <= self._floor)

    def coefficients(self, sizes: Array) -> tuple[Array, Array]:
        """Least squares on the first ``sizes[m]`` blocks of each path. The core's own.

        Returns positions in the design, (M, d) and padded with −1, and the coefficients of those
        unit columns, (M, responses, d). A problem where they are wild becomes ``irregular``.
        """
        (count, L, _), width, steps = self._R.shape, self._width, self._steps[: sizes.max()]
        X = np.zeros((count, L, len(steps) * width), self._R.dtype)
        positions = np.empty((count, X.shape[2]), np.intp)
        for k, (at, C, T, z) in reversed(list(enumerate(steps))):
            here, used = slice(k * width, (k + 1) * width), (k < sizes)[:, None]
            # Until its turn, a step's part of X holds what the later steps take from its z.
            X[:, :, here] = (z + X[:, :, here]) @ T * used[:, None]
            X[:, :, : here.start] -= X[:, :, here] @ C
            positions[:, here] = np.where(used, at, -1)
        self.irregular |= abs(X).max(axis=(1, 2), initial=0) > WILD
        return positions, X * np.sqrt(self._null)[:, None, None]


class BatchDesign:
    """The design, formed once where that pays, for stacks of shape (problems, L, ``rows``).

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
        best, sure = np.zeros(len(R), np.intp), np.zeros(len(R), bool)
        if self._formed:
            best, sure = self._rough_leaders(R, used, normalize)
        if sure.all():
            return best
        scores = self.energies(R[~sure], normalize) / design.widths
        scores[:, ~design.live] = -1
        np.put_along_axis(scores, used[~sure], -1, axis=1)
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
