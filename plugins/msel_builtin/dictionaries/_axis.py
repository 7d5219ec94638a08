"""What the dictionaries of one variable x share: its sampling, and sums over it by the FFT."""

from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import option

MAX_SPARSITY = 64  # lattice points for each sample, beyond which x counts as irregular
OVERSAMPLING = 3  # of the FFT: spreading x on its lattice then loses under 10 % of an amplitude


@dataclass(frozen=True, kw_only=True)
class Bounded(msel.ParametricDictionary):
    """A dictionary whose first parameter the user may bound."""

    low: float | None = option(None, "The first parameter's lower bound; by default from the data.")
    high: float | None = option(None, "Its upper bound; by default from the data.")

    def bounds(self, low: float, high: float) -> tuple[float, float]:
        """The user's bounds, with these as their defaults."""
        return low if self.low is None else self.low, high if self.high is None else self.high


def spacing(x: Array) -> float:
    """The step of the lattice that x lies on, even with holes; or else its median step."""
    steps = np.diff(np.unique(x))
    ratios = steps / steps.min()
    if ratios.sum() <= MAX_SPARSITY * len(steps) and abs(ratios - ratios.round()).max() < 1e-4:
        return float(steps.sum() / ratios.round().sum())
    return float(np.median(steps))


def origin(x: Array, near: float) -> float:
    """Zero if the data starts ``near`` it. Further off, a formula about zero loses its digits."""
    return 0.0 if abs(x.min()) <= near else float(x.min())


def phase_origin(x: Array) -> float:
    return origin(x, 10 * np.ptp(x))


def waves(x: Array, frequencies: Array) -> Array:
    """exp(2πi f x), for frequencies whose last axis has length 1."""
    return np.asarray(np.exp(2j * np.pi * frequencies * x))


def periodogram(x: Array, V: Array, frequencies: Array) -> Array:
    """About ‖Σᵢ exp(−2πi f xᵢ) Vᵢ‖² at each frequency, for any spacing of x, by one FFT."""
    from scipy import fft

    middle, band = (frequencies.max() + frequencies.min()) / 2, np.ptp(frequencies)
    size = fft.next_fast_len(OVERSAMPLING * len(frequencies))
    step = OVERSAMPLING * band / size
    power = np.zeros(size)
    for column in (V * waves(x, -middle)[:, None]).T:
        power += abs(fft.fft(spread((x - x.min()) * (step * size), column, size))) ** 2
    places = (frequencies - middle) / step + size // 2
    return np.asarray(np.interp(places, np.arange(size), fft.fftshift(power)))


def spread(places: Array, values: Array, size: int) -> Array:
    """The values on a circle of ``size`` points, each shared between the two nearest its place."""
    left = np.floor(places).astype(int)
    result = np.zeros(size, values.dtype)
    np.add.at(result, left % size, values * (left + 1 - places))
    np.add.at(result, (left + 1) % size, values * (places - left))
    return result
