"""Directions of arrival at a line of sensors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check
from msel_builtin.dictionaries._axis import Bounded, periodogram, phase_origin, waves


@dataclass(frozen=True, kw_only=True)
class Directions(Bounded):
    """Plane waves from unknown angles, in degrees, at sensors whose places x are in wavelengths.

    exp(2πi x sin θ)

    The response is complex, with one column for each snapshot. By default θ runs from −90 to 90.
    """

    name = "directions"

    def __post_init__(self) -> None:
        low, high = self.bounds(-90, 90)
        check(-90 <= low < high <= 90, "low must be below high, and both from -90 to 90 degrees")

    def formula(self, x: Array) -> Callable[..., Array]:
        return lambda sine: waves(x, sine)

    def family(self, x: Array, problem: msel.Problem) -> msel.AtomFamily:
        low, high = np.sin(np.radians(self.bounds(-90, 90)))
        return msel.AtomFamily(
            {"angle": (low, high)},
            origin=phase_origin(x),
            spectrum=periodogram,
            reported=lambda sine: np.degrees(np.arcsin(sine.clip(-1, 1))),
        )
