"""Tones and cycles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.dictionaries._axis import (
    Bounded,
    origin,
    periodogram,
    phase_origin,
    spacing,
    waves,
)


@dataclass(frozen=True, kw_only=True)
class Sinusoids(Bounded):
    """Sinusoids of unknown frequency, in cycles per unit of x, at any spacing of x.

    cos 2πfx and sin 2πfx, or exp(2πi f x) for a complex response

    By default f runs from a quarter of a cycle over the data to the Nyquist frequency, or between
    both Nyquist frequencies for a complex response. With harmonics, the highest stays below it.
    """

    name = "sinusoids"
    harmonics: int = option(1, "The partials of each block, at f, 2f and so on.")
    damped: bool = option(False, "Multiply each block by exp(−rate · x).")

    def __post_init__(self) -> None:
        check(self.harmonics >= 1, "harmonics must be 1 or more")

    def formula(self, x: Array, is_complex: bool) -> Callable[..., Array]:
        def atoms(frequency: Array, rate: Array | None = None) -> Array:
            partials = [first := waves(x, frequency)]
            for _ in range(1, self.harmonics):
                partials.append(partials[-1] * first)
            if not is_complex:
                partials = [z.real for z in partials] + [z.imag for z in partials]
            block = np.stack(partials, axis=1)
            return block if rate is None else block * np.exp(-rate * x)[:, None]

        return atoms

    def family(self, x: Array, problem: msel.Problem) -> msel.AtomFamily:
        step, is_complex = spacing(x), problem.is_complex
        top = 0.5 / step / self.harmonics
        ranges = {
            "frequency": self.bounds(-top if is_complex else min(0.25 / np.ptp(x), top / 2), top)
        }
        return msel.AtomFamily(
            ranges | ({"rate": (0, 0.5 / step)} if self.damped else {}),
            origin=origin(x, 10 * step) if self.damped else phase_origin(x),
            settings={"is_complex": is_complex},
            oscillates=True,
            spectrum=self._spectrum,
        )

    def _spectrum(self, x: Array, V: Array, frequencies: Array, rate: float = 0.0) -> Array:
        V, orders = V * np.exp(-rate * x)[:, None], range(1, self.harmonics + 1)
        return np.asarray(sum(periodogram(x, V, order * frequencies) for order in orders))
