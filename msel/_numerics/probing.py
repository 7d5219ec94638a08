"""Squared column norms of a matrix that can only be multiplied."""

from collections.abc import Callable

import numpy as np

from msel._numerics.arrays import Array, chunks, squares

PROBES = 64  # the standard error of a norm is then at most 1/√(2·64), or 9 %
OUTLYING = 6.0  # standard errors from the typical norm, beyond which an estimate stands alone
MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation


def probed_energies(left: Callable[[Array], Array], rows: int, columns: int) -> Array:
    """Estimates of ‖a‖² = E |zᵀa|² for random signs z, where ``left(V)`` is V @ A.

    Each is drawn toward the median by as much as its spread is due to chance. So equal norms, as
    in most transforms, come out nearly equal.
    """
    rng, unit = np.random.default_rng(0), 0.0
    first, second = np.zeros((2, columns))
    for part in chunks(np.arange(PROBES), rows + columns):
        samples = squares(left(rng.integers(2, size=(len(part), rows)) * 2.0 - 1))
        if not unit:  # keeps fourth powers within floating point
            unit = samples.max() or 1.0
        samples /= unit
        first += samples.sum(axis=0) / PROBES
        second += (samples**2).sum(axis=0) / PROBES
    live = np.flatnonzero(first > 1e-20 * first.max())
    if len(live):
        errors = np.maximum(second[live] / first[live] ** 2 - 1, 0) / PROBES + 1e-12
        gaps = np.log(first[live] / np.median(first[live]))
        real = max((MAD * np.median(abs(gaps))) ** 2 - np.median(errors), 0)
        near = gaps**2 < OUTLYING**2 * np.maximum(errors, np.median(errors))
        first[live] *= np.exp(-gaps * near * errors / (errors + real))
    return np.asarray(first * unit)
