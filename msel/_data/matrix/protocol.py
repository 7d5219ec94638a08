"""All that the solvers need of A."""

from typing import Any, Protocol

import numpy as np

from msel._numerics.arrays import Array


class Matrix(Protocol):
    """An N × p design, however it is stored. Results are in double precision.

    Attributes
    ----------
    shape : (N, p)
    dtype : float64 or complex128
    entries : int
        The cost of one pass, in stored numbers.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    entries: int

    def left(self, V: Array) -> Array:
        """V @ A, for V of shape (m, N)."""

    def energies(self, weights: Array | None) -> Array:
        """Σᵢ wᵢ |Aᵢⱼ|² for each column j."""

    def take(self, columns: Array | slice) -> Array:
        """Some columns, dense. A slice may give a view."""

    def subset(self, columns: Array) -> "Matrix":
        """Some columns, stored compactly."""

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        """How many entries are NaN or infinite, and where the first is."""

    def as_real(self) -> "Matrix | None":
        """The same values as a real matrix, or None if some are not real."""

    def single(self) -> Array | None:
        """A copy in single precision, where that is cheap and safe."""
