"""All that the solvers need of A."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from msel._base.errors import NotApplicable
from msel._numerics.arrays import Array, chunks, column_energies

AT_HAND = 1 << 24  # entries, 128 MB: a matrix that is no larger may be formed whole
MAX_TAKEN = 1 << 26  # entries, 512 MB, in one request for columns that are not at hand
REMEMBERED = 1 << 23  # entries, 64 MB: several shortlists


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


class ColumnCache:
    """The columns used last. A chosen one is asked for again by each refit and check."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[np.generic], what: str) -> None:
        self._shape, self._dtype, self._what = shape, dtype, what
        self._known: dict[int, Array] = {}

    def take(self, columns: Array | slice, fetch: Callable[[Array], Array]) -> Array:
        """``fetch`` is given the sorted indices of the columns that are not remembered."""
        rows, known = self._shape[0], self._known
        wanted = range(self._shape[1])[columns] if isinstance(columns, slice) else columns.tolist()
        if rows * len(wanted) > MAX_TAKEN and len(wanted) > 64:
            raise NotApplicable(
                f"it needs {len(wanted):,} columns of A in memory at once "
                f"({rows * len(wanted) * self._dtype.itemsize / 1e9:,.1f} GB), and A is "
                f"{self._what}; use a method that needs only products with A, such as bomp."
            )
        found = {j: known.pop(j) for j in set(wanted) if j in known}
        if missing := sorted(set(wanted).difference(found)):
            found.update(zip(missing, map(np.array, fetch(np.array(missing)).T), strict=True))
        known.update(found)
        for j in list(known)[: -max(1, REMEMBERED // rows)]:
            del known[j]
        return np.array([found[j] for j in wanted], self._dtype).reshape(-1, rows).T
