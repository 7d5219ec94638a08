"""What a whitening is, and the most general one."""

from abc import ABC, abstractmethod

import numpy as np

from msel._numerics.arrays import Array, column_energies
from msel._numerics.linalg import RANK_TOLERANCE


class Whitening(ABC):
    """A linear map W of full row rank, from the N rows of the data to n ≤ N rows of white noise.

    It is only ever applied to a few vectors at a time, so A is never copied.

    Attributes
    ----------
    shape : (n, N)
    gains : (N,) array, or None for all ones
        About the diagonal of WᴴW. It says how large the rounding error of W M is.
    is_diagonal : bool
        Whether WᴴW is exactly ``diag(gains)``.
    """

    shape: tuple[int, int]
    gains: Array | None = None
    is_diagonal: bool = False

    @abstractmethod
    def apply(self, M: Array) -> Array:
        """W M, for M of shape (N, m). The result may be M itself."""

    @abstractmethod
    def adjoint(self, V: Array) -> Array:
        """Wᴴ V, for V of shape (n, m). The result may be V itself."""

    def split(self, held: Array) -> "tuple[Whitening, Whitening]":
        """Two maps whose squared norms add up to this one's, the first blind to the rows ``held``.

        The second gives what is new in those rows, given the others.
        """
        W = self.adjoint(np.eye(self.shape[0])).conj().T
        touched = W[:, held]
        lengths = np.sqrt(column_energies(touched))
        left, values, _ = np.linalg.svd(touched / np.where(lengths > 0, lengths, 1))
        rank = int((values > RANK_TOLERANCE).sum())
        turned = left.conj().T @ W
        turned[rank:, held] = 0  # rounding error, which a wild value there would magnify
        return MatrixMap(turned[rank:]), MatrixMap(turned[:rank])


class MatrixMap(Whitening):
    """A whitening given as a dense (n, N) matrix."""

    def __init__(self, W: Array) -> None:
        self._W, self.shape, self.gains = W, (W.shape[0], W.shape[1]), column_energies(W)

    def apply(self, M: Array) -> Array:
        return np.asarray(self._W @ M)

    def adjoint(self, V: Array) -> Array:
        return np.asarray(V.conj().T @ self._W).conj().T
