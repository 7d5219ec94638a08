"""Exponential decays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.dictionaries._axis import Bounded, origin


@dataclass(frozen=True, kw_only=True)
class Decays(Bounded):
    """Exponential decays of unknown rate, at the times x.

    exp(−r x)

    By default r runs from 0 to the rate that falls by a factor e in one of the first steps of x.
    """

    name = "decays"

    def formula(self, x: Array) -> Callable[..., Array]:
        return lambda rate: np.exp(-rate * x)

    def family(self, x: Array, problem: msel.Problem) -> msel.AtomFamily:
        step = np.diff(np.unique(x)[:4]).mean()
        return msel.AtomFamily({"rate": self.bounds(0, 1 / step)}, origin=origin(x, 30 * step))
