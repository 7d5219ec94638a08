"""Echoes, seen in a frequency response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.dictionaries._axis import Bounded, periodogram, phase_origin, spacing, waves


@dataclass(frozen=True, kw_only=True)
class Delays(Bounded):
    """Echoes of unknown delay, in a complex response that is measured at the frequencies x.

    exp(−2πi x τ)

    By default τ covers one period, the inverse of the spacing of x. That starts one resolution
    cell below zero, so that a direct path is not reported as the longest delay.
    """

    name = "delays"

    def formula(self, x: Array) -> Callable[..., Array]:
        return lambda delay: waves(x, -delay)

    def family(self, x: Array, problem: msel.Problem) -> msel.AtomFamily:
        low = -1 / np.ptp(x) if self.low is None else self.low
        return msel.AtomFamily(
            {"delay": self.bounds(low, low + 1 / spacing(x))},
            origin=phase_origin(x),
            spectrum=lambda x, V, delays: periodogram(x, V, -delays),
        )
