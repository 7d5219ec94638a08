"""Peaks, such as the lines of a spectrum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.dictionaries._axis import Bounded, spread


@dataclass(frozen=True, kw_only=True)
class Peaks(Bounded):
    """Peaks and dips of unknown center and width, at the positions x.

    exp(−z²/2) or 1/(1 + z²), for z = (x − center)/width

    The width is σ for a Gaussian, and the half width at half height for a Lorentzian. The
    amplitude is the height. By default the center lies within the data.
    """

    name = "peaks"
    shape: Literal["gaussian", "lorentzian"] = option("gaussian", "The profile of a peak.")
    min_width: float | None = option(None, "The least width; by default the median step of x.")
    max_width: float | None = option(None, "The largest width; by default half the span of x.")

    def __post_init__(self) -> None:
        check(self.min_width is None or self.min_width > 0, "min_width must be positive")

    def formula(self, x: Array) -> Callable[..., Array]:
        return lambda center, width: self._profile((x - center) / width)

    def family(self, x: Array, problem: msel.Problem) -> msel.AtomFamily:
        least = self.min_width or float(np.median(np.diff(np.unique(x))))
        most = max(np.ptp(x) / 2, 2 * least) if self.max_width is None else self.max_width
        ranges = {"center": self.bounds(x.min(), x.max()), "width": (least, most)}
        return msel.AtomFamily(ranges, spectrum=self._spectrum)

    def _profile(self, z: Array) -> Array:
        # Far tails are raised, since arithmetic on numbers near underflow is very slow.
        return np.asarray(
            np.exp(-0.5 * np.minimum(z * z, 400)) if self.shape == "gaussian" else 1 / (1 + z * z)
        )

    def _spectrum(self, x: Array, V: Array, centers: Array, width: float) -> Array:
        """A convolution, on a lattice of three points for each width."""
        start, kernel = min(x.min(), centers[0]), self._profile(np.arange(-60, 61) / 3)
        places, wanted = (x - start) * 3 / width, (centers - start) * 3 / width
        size = int(max(places.max(), wanted.max())) + 2
        sums = [np.convolve(spread(places, v, size), kernel)[60:-60] for v in V.T]
        power = (abs(np.array(sums)) ** 2).sum(axis=0)
        return np.asarray(np.interp(wanted, np.arange(size), power))
