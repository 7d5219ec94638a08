"""A design in a Dask array. Its chunks stay on the workers; only thin products travel."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._data.matrix.dense import Dense
from msel._data.matrix.protocol import AT_HAND, ColumnCache, Matrix, RowMap
from msel._numerics.arrays import Array, working_dtype
from msel._numerics.linalg import stacked_triangle

PIECE = 1 << 22  # entries, 32 MB, of a chunk that msel cuts for itself
FAN_IN = 8  # partial results that one task joins


class Cluster(Matrix):
    """A 2-D Dask array, computed by Dask's current scheduler. Each method is one round trip.

    Nothing is persisted: a chunk is read again at each pass, unless the user has persisted A, and
    a lost worker costs only its chunks of the present pass.
    """

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise MselError("A is a Dask array of unknown size; call A.compute_chunk_sizes().")
        if array.ndim != 2 or 0 in array.shape or array.dtype.kind not in "biufc":
            raise MselError(
                f"A is a Dask array of {array.dtype} with shape {array.shape}; it must be a matrix "
                "of numbers, with a row per measurement and a column per variable."
            )
        self._array, self.dtype = array, working_dtype(array)
        self.shape: tuple[int, ...] = tuple(map(int, array.shape))
        self.entries: int = self.shape[0] * self.shape[1]
        self.at_hand = self.entries <= AT_HAND
        self._cache = ColumnCache(self.shape, self.dtype, "a Dask array")

    def _sums(self, work: Callable[..., Array], operand: Array | None, axis: int = 0) -> Array:
        """``work(chunk, its part of operand)``, added up along ``axis`` and joined along the other.

        The last axis of ``operand`` runs along ``axis`` of A.
        """
        edges = np.cumsum(self._array.chunks[axis])[:-1]
        parts = [None] * (len(edges) + 1) if operand is None else np.split(operand, edges, axis=-1)
        shared = [_task(part, traverse=False) for part in parts]  # sent once, however often used
        lines = np.moveaxis(self._array.to_delayed(), axis, 1)
        totals = [_tree(sum, list(map(_task(_on(work)), line, shared))) for line in lines]
        return np.concatenate(_compute(totals), axis=-1)

    def left(self, V: Array) -> Array:
        return self._sums(Dense.left, V)

    def right(self, X: Array) -> Array:
        return self._sums(_right, X.T, axis=1).T

    def _energies(self, weights: Array | None) -> Array:
        return self._sums(Dense.energies, weights)

    def energies_under(self, T: RowMap, guess: Array | None) -> Array:
        if guess is not None and np.isnan(guess).sum() * self.shape[0] <= PIECE:
            return super().energies_under(T, guess)
        whole = self._array.rechunk((-1, max(1, PIECE // self.shape[0]))).to_delayed()[0]
        work, shared = _task(_on(Dense.energies_under)), _task(T, traverse=False)
        return np.concatenate(_compute([work(chunk, shared, None) for chunk in whole]))

    def _fetch(self, columns: Array) -> Array:
        (fetched,) = _compute([self._array[:, columns]])
        return _dense(fetched).take(slice(None))

    def take(self, columns: Array | slice) -> Array:
        return self._cache.take(columns, self._fetch)

    def subset(self, columns: Array) -> Matrix:
        if len(columns) * self.shape[0] <= AT_HAND:
            return Dense(self.take(columns))
        return Cluster(self._array[:, columns])

    def triangle(self, M: Array, roots: Array | None) -> Array:
        array = self._array
        if array.numblocks[1] > 1:
            array = array.rechunk((max(1, PIECE // self.shape[1]), -1))
        work = _task(_on(Dense.triangle))
        tasks = [
            work(chunk, M[rows], None if roots is None else roots[rows])
            for chunk, rows in zip(array.to_delayed()[:, 0], _spans(array.chunks[0]), strict=True)
        ]
        return np.asarray(_compute([_tree(stacked_triangle, tasks)])[0])

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        found = _compute(list(map(_task(_on(Dense.nonfinite)), self._array.to_delayed().flat)))
        down, across = ([span.start for span in _spans(sizes)] for sizes in self._array.chunks)
        corners = [(i, j) for i in down for j in across]
        firsts = [
            (i + at[0], j + at[1]) for (n, at), (i, j) in zip(found, corners, strict=True) if n
        ]
        return sum(count for count, _ in found), min(firsts, default=())

    def _real_part(self) -> "Cluster | None":
        return None if _compute([self._array.imag.any()])[0] else Cluster(self._array.real)


def _dense(chunk: Any) -> Dense:
    if hasattr(chunk, "toarray"):
        chunk = chunk.toarray()
    if np.ma.is_masked(chunk):  # refused like any NaN
        chunk = chunk.astype(working_dtype(chunk)).filled(np.nan)
    return Dense(np.asarray(chunk))


def _on(method: Callable[..., Any]) -> Callable[..., Any]:
    def msel_chunk(chunk: Any, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # the client reports what is not finite
            return method(_dense(chunk), *arguments)

    return msel_chunk


def _right(chunk: Dense, rows: Array) -> Array:
    return chunk.right(rows.T).T


def _spans(sizes: tuple[int, ...]) -> Iterator[slice]:
    ends = np.cumsum(sizes).tolist()
    return map(slice, [0, *ends], ends)


def _task(value: Any, traverse: bool = True) -> Any:
    from dask import delayed

    return delayed(value, traverse=traverse)


def _tree(join: Callable[[Any], Any], tasks: list[Any]) -> Any:
    while len(tasks) > 1:
        tasks = [_task(join)(tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)]
    return tasks[0]


def _compute(tasks: list[Any]) -> tuple[Any, ...]:
    from dask import compute

    try:
        with warnings.catch_warnings():
            # The residuals are new at each step, so no advice to scatter them applies.
            warnings.filterwarnings("ignore", "Sending large graph")
            return tuple(compute(*tasks))
    except Exception as error:
        raise MselError(
            f"Dask could not compute A ({type(error).__name__}: {error}); check that every worker "
            "has msel, can read the data and has memory for a few chunks."
        ) from error
