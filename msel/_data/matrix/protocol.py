"""All that the solvers need of A."""

from typing import Any, Protocol

import numpy as np

from msel._numerics.arrays import Array


class RowMap(Protocol):
    """A linear map T from the N rows of A to n ``rows``: a projection, unless ``weighted``."""

    rows: int
    weighted: bool

    def apply(self, M: Array) -> Array:
        """T M, for M of shape (N, m)."""

    def pull_back(self, R: Array) -> Array:
        """RᴴT, for R of shape (n, m)."""


class Matrix(Protocol):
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
    at_hand: bool
    notes: tuple[str, ...]

    def left(self, V: Array) -> Array:
        """V @ A, for V of shape (m, N)."""

    def right(self, X: Array) -> Array:
        """A @ X, for X of shape (p, m)."""

    def take(self, columns: Array | slice) -> Array:
        """Some columns, dense and not to be written to."""

    def subset(self, columns: Array) -> "Matrix":
        """Some columns, stored compactly."""

    def energies(self, weights: Array | None) -> Array:
        """Σᵢ wᵢ |Aᵢⱼ|² for each column j. An operator may estimate it."""

    def energies_under(self, T: RowMap, guess: Array | None) -> Array:
        """‖T a‖² for each column a. ``guess`` is from `energies`, and NaN where it is unknown."""

    def triangle(self, M: Array, roots: Array | None) -> Array | None:
        """R of the QR factorisation of [M, diag(roots) A]; None if rows cannot be read."""

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        """How many entries are NaN or infinite, and where the first is."""

    def as_real(self) -> "Matrix | None":
        """The same values as a real matrix, or None if some are not real."""
