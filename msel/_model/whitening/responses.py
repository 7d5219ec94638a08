"""Putting the responses on one footing, so that rows can be compared."""

import numpy as np

from msel._numerics.arrays import Array, column_energies, energy, squares

ROWS_EACH = 4  # rows for each response, from which their covariance is worth inverting
_DEPENDENT = 1e-10  # an eigenvalue of the responses' correlations that is rounding error


class Sphering:
    """The map that gives residuals unit variance, and no correlation between responses.

    With too few rows for that, it only scales each response, and counts them as fewer.

    Parameters
    ----------
    values : (n, L) array
    spare : int
        Their degrees of freedom: n less the columns that were fitted.
    floor : float or (L,) array
        The sum of squares at which a response is rounding error, and is left out.

    Attributes
    ----------
    freedom : float
        How many independent real numbers a row is worth: up to L, or 2 L for complex data.
    deviations : (L,) array
        The standard deviation of each response, and 0 for one that is left out.
    log_variance : float
        The logarithm of the variance, averaged over the directions of the map.

    Examples
    --------
    >>> twice = np.array([[1.0, 10.0], [-1.0, -10.0]] * 4)
    >>> Sphering(twice, 8).freedom
    1.0
    """

    def __init__(self, values: Array, spare: int, floor: Array | float = 0.0) -> None:
        totals, spare = column_energies(values), max(spare, 1)
        live = totals > floor
        self.deviations: Array = np.sqrt(live * totals / spare)
        self._live, self._turn = slice(None) if live.all() else live, None
        self._scale = 1 / self.deviations[self._live]
        L, parts = len(self._scale), 2.0 if values.dtype.kind == "c" else 1.0
        self.freedom, self.log_variance = parts * L, -2 * np.log(self._scale).sum() / max(L, 1)
        if L < 2:
            return
        Z = self(values)
        if spare >= ROWS_EACH * L:
            variances, axes = np.linalg.eigh(Z.conj().T @ Z / spare)
            variances, axes = variances[real := variances > _DEPENDENT], axes[:, real]
            self._turn, self.freedom = axes / np.sqrt(variances), parts * len(variances)
            self.log_variance += np.log(variances).mean()
        else:  # of unit rows, so that one loud row does not pass for a factor
            Z = Z / np.sqrt(squares(Z).sum(axis=1, keepdims=True) + 1e-300)
            overlap = energy(Z.conj().T @ Z if len(Z) > L else Z @ Z.conj().T) / len(Z) ** 2
            self.freedom = parts / min(max(overlap - 1 / spare, 1 / L), 1)

    def __call__(self, values: Array) -> Array:
        """Any (m, L) array under the map. It may have fewer columns."""
        scaled: Array = values[:, self._live] * self._scale
        return scaled if self._turn is None else scaled @ self._turn

    @property
    def matrix(self) -> Array:
        """T of shape (L, at most L), such that the map is ``values @ T``."""
        return self(np.eye(len(self.deviations)))

    def energies(self, values: Array) -> Array:
        """The mean square of each row under the map: about χ² of ``freedom``, with mean 1."""
        Z = self(values)
        return np.asarray(column_energies(Z.T) / max(Z.shape[1], 1))
