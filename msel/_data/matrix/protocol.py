"""All that the solvers need of A."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from msel._numerics.arrays import Array, chunks, column_energies


class RowMap(Protocol):
    """A linear map T from the N rows of A to n ``rows``: a projection, unless ``weighted``."""

    rows: int
    weighted: bool

    def apply(self, M: Array) -> Array:
        """T M, for M of shape (N, m)."""

    def pull_back(self, R: Array) -> Array:
        """RᴴT, for R of shape (n, m)."""


class Matrix(ABC):
    """An N × p design, however it is stored. Results are in double precision.

    Attributes
    ----------
    shape : (N, p)
    dtype : float64 or complex128
    entries : int
        The cost of one pass, in stored numbers.
    at_hand : bool
        Whether `take` can go through all columns. Not so for a large operator or Dask array.
    notes : tuple of str
        What the result should say about the matrix.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    entries: int
    at_hand = True
    notes: tuple[str, ...] = ()
    _unweighted: Array | None = None

    @abstractmethod
    def left(self, V: Array) -> Array:
        """V @ A, for V of shape (m, N)."""

    @abstractmethod
    def right(self, X: Array) -> Array:
        """A @ X, for X of shape (p, m)."""

    @abstractmethod
    def take(self, columns: Array | slice) -> Array:
        """Some columns, dense and not to be written to."""

    @abstractmethod
    def subset(self, columns: Array) -> "Matrix":
        """Some columns, stored compactly."""

    def energies(self, weights: Array | None) -> Array:
        """Σᵢ wᵢ |Aᵢⱼ|² for each column j. An operator may estimate it."""
        if weights is not None:
            return self._energies(weights)
        if self._unweighted is None:
            self._unweighted = self._energies(None)
        return self._unweighted

    @abstractmethod
    def _energies(self, weights: Array | None) -> Array:
        """`energies`, computed afresh."""

    def energies_under(self, T: RowMap, guess: Array | None) -> Array:
        """‖T a‖² for each column a. ``guess`` is from `energies`, and NaN where it is unknown."""
        result = np.full(self.shape[1], np.nan) if guess is None else guess
        for part in chunks(np.flatnonzero(np.isnan(result)), self.shape[0]):
            result[part] = column_energies(T.apply(self.take(part)))
        return result

    @abstractmethod
    def triangle(self, M: Array, roots: Array | None) -> Array | None:
        """R of the QR factorisation of [M, diag(roots) A]; None if rows cannot be read."""

    @abstractmethod
    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        """How many entries are NaN or infinite, and where the first is."""

    def as_real(self) -> "Matrix | None":
        """The same values as a real matrix, or None if some are not real."""
        return self._real_part() if self.dtype.kind == "c" else self

    def _real_part(self) -> "Matrix | None":
        """`as_real` of a complex matrix. None also where the entries cannot be read."""
        return None
