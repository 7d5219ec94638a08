"""What a whitening is, how two combine, and the most general one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from msel._numerics.arrays import Array, column_energies
from msel._numerics.linalg import RANK_TOLERANCE

_BATCH = 64  # rows of a sparse map that are rotated together; fewer would cost more calls


class Whitening(ABC):
    """A linear map W of full row rank, from N rows of data to n ≤ N rows of white noise.

    It is only ever applied to a few vectors at a time, so A is never copied. A subclass sets
    ``shape``, and writes `apply` and `adjoint`.

    Attributes
    ----------
    shape : (n, N)
    gains : (N,) array, or None for all ones
        About the diagonal of WᴴW. It says how large the rounding error of W M is.
    is_diagonal : bool
        Whether W only scales rows and leaves some out, so that WᴴW is ``diag(gains)``.
    redundant : int
        How many rows were found to follow exactly from the others, and are not counted.
    """

    shape: tuple[int, int]
    gains: Array | None = None
    is_diagonal: bool = False
    redundant: int = 0

    @abstractmethod
    def apply(self, M: Array) -> Array:
        """W M, for M of shape (N, m). The result may be M itself."""

    @abstractmethod
    def adjoint(self, V: Array) -> Array:
        """Wᴴ V, for V of shape (n, m). The result may be V itself."""

    @property
    def rows(self) -> Array | None:
        """The row of the data that each of the n rows is, or None where W mixes rows."""
        if not self.is_diagonal:
            return None
        return np.arange(self.shape[1]) if self.gains is None else np.flatnonzero(self.gains)

    def sparse(self) -> Any:
        """W as a SciPy sparse array, or None if it is not sparse."""
        return None

    def then(self, after: "Whitening") -> "Whitening":
        """The map that applies this one, and then ``after``, whose shape is (m, n)."""
        first, second = self.sparse(), after.sparse()
        both = _Chain(self, after) if first is None or second is None else MatrixMap(second @ first)
        both.redundant = self.redundant
        return both

    def split(self, held: Array) -> "tuple[Whitening, Whitening]":
        """Two maps whose squared norms add up to this one's, the first blind to the rows ``held``.

        The second gives what is new in those rows, given the others. Unless W is sparse, both are
        dense.
        """
        if (W := self.sparse()) is not None:
            return _split_sparse(W, held)
        W = self.adjoint(np.eye(self.shape[0])).conj().T
        turn, rank = _rotation(W[:, held])
        turned = turn @ W
        turned[rank:, held] = 0  # rounding error, which a wild value there would magnify
        return MatrixMap(turned[rank:]), MatrixMap(turned[:rank])


class MatrixMap(Whitening):
    """A whitening given as an (n, N) array, dense or SciPy sparse.

    Examples
    --------
    >>> differences = MatrixMap(np.diff(np.eye(3), axis=0))
    >>> differences.apply(np.array([[1.0], [4.0], [9.0]])).ravel().tolist()
    [3.0, 5.0]
    """

    def __init__(self, W: Any) -> None:
        if hasattr(W, "tocsr"):
            from scipy.sparse import csr_array

            W = csr_array(W)
            self.gains = np.bincount(W.indices, abs(W.data) ** 2, W.shape[1])
        else:
            W = np.asarray(W)
            self.gains = column_energies(W)
        self._W, self._back, self.shape = W, W.conj().T, (W.shape[0], W.shape[1])

    def apply(self, M: Array) -> Array:
        return np.asarray(self._W @ M)

    def adjoint(self, V: Array) -> Array:
        return np.asarray(self._back @ V)

    def sparse(self) -> Any:
        return None if isinstance(self._W, np.ndarray) else self._W


class _Chain(Whitening):
    def __init__(self, first: Whitening, second: Whitening) -> None:
        self._first, self._second = first, second
        self.shape, self.gains = (second.shape[0], first.shape[1]), first.gains
        if second.gains is not None:
            self.gains = np.ones(first.shape[1]) if first.gains is None else first.gains.copy()
            if (rows := first.rows) is None:
                self.gains *= np.median(second.gains)
            else:
                self.gains[rows] *= second.gains

    def apply(self, M: Array) -> Array:
        return self._second.apply(self._first.apply(M))

    def adjoint(self, V: Array) -> Array:
        return self._first.adjoint(self._second.adjoint(V))

    def split(self, held: Array) -> tuple[Whitening, Whitening]:
        if (rows := self._first.rows) is None:
            return super().split(held)
        blind, new = self._second.split(np.flatnonzero(np.isin(rows, held)))
        return _Chain(self._first, blind), _Chain(self._first, new)


def _rotation(B: Array) -> tuple[Array, int]:
    """A unitary T and the rank r of B, such that only the first r rows of T B are not zero."""
    lengths = np.sqrt(column_energies(B))
    left, values, _ = np.linalg.svd(B / np.where(lengths > 0, lengths, 1))
    return left.conj().T, int((values > RANK_TOLERANCE).sum())


def _separate(touched: Any) -> Iterator[Array]:
    """The rows of a sparse array that are not empty, in small batches that share no column."""
    from scipy.sparse.csgraph import connected_components

    rows = np.flatnonzero(np.diff(touched.indptr))
    pattern = abs(touched[rows]).sign()
    labels = connected_components(pattern @ pattern.T, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    cuts = starts[np.flatnonzero(np.diff(starts // _BATCH)) + 1]
    yield from np.split(rows[order], cuts) if len(rows) else ()


def _split_sparse(W: Any, held: Array) -> tuple[Whitening, Whitening]:
    """Rotate only among the rows that share a held row, which keeps the maps sparse."""
    from scipy.sparse import csr_array, vstack

    touched = W[:, held]
    touched.eliminate_zeros()
    blind, new = [W[np.diff(touched.indptr) == 0]], [W[:0]]
    for rows in _separate(touched):
        part = touched[rows]
        turn, rank = _rotation(part[:, np.unique(part.indices)].toarray())
        turned = csr_array(turn) @ W[rows]
        new.append(turned[:rank])
        blind.append(turned[rank:])
    training = csr_array(vstack(blind, format="csr"))
    training.data[np.isin(training.indices, held)] = 0
    training.eliminate_zeros()
    return MatrixMap(training), MatrixMap(vstack(new, format="csr"))
