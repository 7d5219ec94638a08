"""The design as methods see it: reduced, scaled, and ordered by block."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from msel._base.errors import NotApplicable
from msel._data.blocks import first_copies, has_repeats, spans
from msel._data.matrix import Dense, Matrix
from msel._model.reduction import Reduction
from msel._model.whitening import RowWeights
from msel._numerics.arrays import Array, chunks, energy, squares

Normalize: TypeAlias = Literal["columns", "blocks", "none"]
Blocks: TypeAlias = Sequence[int] | Array

SMALL = 1 << 19  # entries up to which a step's overhead matters, and a copy may be made
TALL = 4  # rows per column of [A Y], from which compressing them pays
MIN_ROWS = 2000  # below this, calls cost more than their arithmetic
MAX_COLUMNS = 2000  # compressing costs N p², which beyond this outweighs any search
SINGLE = 1 << 17  # entries, from which single precision repays its copy
MIN_GAP = 1e-9  # between the roots of two scores, for unit R: closer ones may count as a tie


class BlockDesign:
    """The free blocks of A, whitened, projected and scaled. Get one from `Problem.design`.

    The matrix is never formed: dense, sparse and memory-mapped designs are all read through the
    methods below. Columns are ordered block by block, and n is the number of rows of ``problem.Y``.

    Attributes
    ----------
    sizes, starts : (n_blocks,) int arrays
        Each block's column count, and the position of its first column.
    widths : (n_blocks,) int array
        The size that a block is charged for: ``sizes``, or its rank under ``"blocks"``.
    live : (n_blocks,) bool array
        False for a block that is all zero once reduced.
    scale : (p,) array
        What each column is multiplied by (before it is orthonormalised, under ``"blocks"``).
    source : (p,) int array
        The column of A at each position. Where groups overlap, it repeats the columns they share.
    overlaps : bool
        Whether it repeats any.
    entries : int
        The number of stored entries, which is the cost of one pass.
    at_hand : bool
        False for a large operator or Dask array, of which only a few `columns` can be read.
    """

    overlaps = False  # for designs that were pickled before groups could overlap

    def __init__(
        self,
        matrix: Matrix,
        reduction: Reduction,
        source: Array,
        sizes: Array,
        scale: Array,
        tolerance: Array,
        mixing: Any = None,
    ) -> None:
        self._matrix, self._reduction, self._source = matrix, reduction, source
        self._tolerance, self._mixing = tolerance, mixing
        self._in_order = len(source) == matrix.shape[1] and bool((source[1:] > source[:-1]).all())
        self.overlaps = not self._in_order and has_repeats(source)
        equal = len(sizes) and (sizes == sizes[0]).all()
        self._ones = np.ones(sizes[0], np.float32) if equal else None  # widens no operand
        self.sizes, self.scale, self.entries = sizes, scale, matrix.entries
        self.at_hand = matrix.at_hand
        self.starts: Array = sizes.cumsum() - sizes
        self.live: Array = self.block_sums(scale) > 0
        self._block_tolerance: Any = tolerance
        if len(sizes) < len(scale):
            self._block_tolerance = np.maximum.reduceat(tolerance, self.starts)
        self.widths: Array = sizes
        if mixing is not None:
            ranks = self.block_sums((abs(mixing).sum(axis=0) > 0).astype(int))
            self.widths = np.maximum(ranks, 1)
        for array in (self.sizes, self.scale, self.starts, self.live, self.widths):
            array.flags.writeable = False

    @property
    def source(self) -> Array:
        return self._source

    def distinct(self, blocks: Blocks) -> Array:
        """A mask over the `positions` of ``blocks``: false where an earlier one has that column."""
        columns = self._source[self.positions(blocks)]
        return first_copies(columns) if self.overlaps else np.ones(len(columns), bool)

    def added_widths(self, blocks: Blocks) -> Array:
        """`widths`, less the columns that each block shares with ``blocks``, and at least 1."""
        held = np.isin(self._source, self._source[self.positions(blocks)])
        result: Array = np.clip(self.block_sums((~held).astype(int)), 1, self.widths)
        return result

    def positions(self, blocks: Blocks) -> Array:
        """Where the columns of ``blocks`` stand among all p."""
        if len(self.sizes) == len(self.scale):
            return self.starts.take(blocks) if len(blocks) else self.starts[:0].copy()
        return spans(self.starts, self.sizes, blocks)

    def _index(self, blocks: Blocks) -> Array | slice:
        """`positions`, as a slice for the single block that most steps ask for."""
        if len(blocks) != 1:
            return self.positions(blocks)
        start = self.starts.item(blocks[0])
        return slice(start, start + self.sizes.item(blocks[0]))

    def columns(self, blocks: Blocks) -> Array:
        """A dense (n, columns) copy of ``blocks``, in the order given."""
        at = self._index(blocks)
        raw = self._matrix.take(at if self._in_order else self._source[at])
        dense = self._reduction.apply(raw) * self.scale[at]
        return dense if self._mixing is None else np.asarray(dense @ self._mixing[at][:, at])

    def tolerance(self, blocks: Blocks) -> float:
        """The singular value below which a direction among these unit columns is rounding error."""
        return max(map(self._block_tolerance.item, blocks), default=0.0)

    def correlate(self, R: Array) -> Array:
        """AᴴR, of shape (p, m) for R of shape (n, m), in one pass over A."""
        product = self._matrix.left(self._reduction.pull_back(R))
        if not self._in_order:
            product = product[:, self._source]
        product *= self.scale
        if self._mixing is not None:
            product = np.asarray(product @ self._mixing)
        return product.conj().T

    def combine(self, X: Array) -> Array:
        """A X, of shape (n, m) for X of shape (p, m), in one pass over A."""
        if self._mixing is not None:
            X = np.asarray(self._mixing @ X)
        full = np.zeros((self._matrix.shape[1], X.shape[1]), np.result_type(X, float))
        if self.overlaps:
            np.add.at(full, self._source, X * self.scale[:, None])
        else:
            full[self._source] = X * self.scale[:, None]
        return self._reduction.apply(self._matrix.right(full))

    def energies(self, R: Array) -> Array:
        """‖A_jᴴR‖²_F for every block j, in one pass over A.

        R of shape (n, m) gives (n_blocks,); a stack (s, n, m) gives (s, n_blocks).
        """
        m = R.shape[-1]
        product = self.correlate(R if R.ndim == 2 else np.hstack(tuple(R))).T
        product = product.reshape(*R.shape[:-2], m, len(self.scale))
        if product.dtype.kind == "c":
            return self.block_sums(squares(product).sum(axis=-2))
        return self.block_sums(np.einsum("...ij,...ij->...j", product, product))

    def quick_look(self) -> Callable[[Array, Array], int | None]:
        """A function ``leader(R, among)``, for loops that need only the best block of each R.

        For R of shape (n, m) and an (n_blocks,) mask, it returns the block with the largest
        ``energies(R) / widths``, if a quick product can prove it. None means that `energies` must
        decide: the race is close, or the design is not small and dense.
        """
        matrix = self._matrix
        dense = matrix.entries == matrix.shape[0] * matrix.shape[1] < SMALL
        if not dense or self._mixing is not None:
            return lambda R, among: None
        raw = matrix.energies(None)
        if not raw.max() < 1e24 or (raw.min() < 1e-24 and raw[raw < 1e-24].any()):
            return lambda R, among: None  # squares would leave single precision
        source = None if self._in_order else self._source
        shares = self.scale**2
        shares /= ((raw if source is None else raw[source]) * shares).max(initial=0) or 1
        if len(self.sizes) < len(shares):
            shares /= self.widths.repeat(self.sizes)
        return Float32Screen(matrix, self._reduction, source, shares, self.block_sums)

    def block_sums(self, values: Array) -> Array:
        """Add up the last axis, of length p, block by block."""
        if len(self.sizes) == values.shape[-1]:
            return values
        if self._ones is not None and values.dtype.kind == "f":
            # A product is several times as fast.
            sums: Array = values.reshape(-1, len(self._ones)).dot(self._ones)
            return sums.reshape(*values.shape[:-1], -1)
        return np.add.reduceat(values, self.starts, axis=-1)

    def restrict(self, blocks: Blocks) -> "BlockDesign":
        """A compact copy of ``blocks`` alone, renumbered from 0. Sparse stays sparse."""
        at = self.positions(blocks)
        columns, source = self._source[at], np.arange(len(at))
        if self.overlaps:
            columns, source = np.unique(columns, return_inverse=True)
        return BlockDesign(
            self._matrix.subset(columns),
            self._reduction,
            source,
            self.sizes[np.asarray(blocks, dtype=np.intp)],
            self.scale[at],
            self._tolerance[at],
            None if self._mixing is None else self._mixing[at][:, at],
        )

    def compressed(self, Y: Array) -> "tuple[BlockDesign, Array] | None":
        """This design and the reduced ``Y`` in p + L rows, if tall. See `Problem.compact`."""
        width = self._matrix.shape[1] + Y.shape[1]
        if len(Y) < max(TALL * width, MIN_ROWS) or width > MAX_COLUMNS:
            return None
        if (found := self._reduction.compress(self._matrix, Y)) is None:
            return None
        A, Y = found
        Y.flags.writeable = False
        nothing = Reduction(RowWeights(len(Y)), False, A[:, :0])
        parts = self._source, self.sizes, self.scale, self._tolerance, self._mixing
        return BlockDesign(Dense(A), nothing, *parts), Y

    def renormalized(self, how: Normalize) -> "BlockDesign":
        """This unit-column design under another normalisation."""
        scale, mixing = self.scale, None
        if how == "none":
            # One common factor changes no ranking, and keeps squares within floating point.
            scale = (scale > 0) * scale[scale > 0].min(initial=1e300)
        elif len(self.sizes) < len(scale):
            from scipy.sparse import coo_array

            if not self.at_hand:
                raise NotApplicable(
                    "orthonormal blocks need every column of A, which is too many for an operator "
                    "or a Dask array of this size; use normalize=columns."
                )
            values, rows, columns = map(np.concatenate, zip(*self._whiteners(), strict=True))
            mixing = coo_array((values, (rows, columns)), shape=(len(scale),) * 2).tocsr()
        parts = self._matrix, self._reduction, self._source, self.sizes
        return BlockDesign(*parts, scale, self._tolerance, mixing)

    def _whiteners(self) -> Iterator[tuple[Array, Array, Array]]:
        """Entries, rows and columns of the block-diagonal T that makes each A_j T_j orthonormal."""
        for size in np.unique(self.sizes).tolist():
            for part in chunks(np.flatnonzero(self.sizes == size), size * self._matrix.shape[0]):
                at = self.positions(part).reshape(-1, size)
                stack = self.columns(part).reshape(-1, len(part), size).transpose(1, 0, 2)
                _, values, right = np.linalg.svd(np.linalg.qr(stack, "r"), full_matrices=False)
                keep = values > self._tolerance[at].max(axis=1, keepdims=True)
                T = right.conj() * (keep / np.where(keep, values, 1))[:, :, None]
                rows, columns = np.broadcast_arrays(at[:, None, :], at[:, : T.shape[1], None])
                yield T.ravel(), rows.ravel(), columns.ravel()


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
