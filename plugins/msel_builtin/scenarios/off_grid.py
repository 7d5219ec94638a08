"""Signals whose sources lie anywhere."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import msel
from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import check_snr, normal

# For each signal: the dictionary, its parameter, the parameter's range, the least distance between
# two sources, and the error up to which a source counts as found.
SIGNALS = {
    "directions": ("directions", "angle", (-60, 60), 8, 1),
    "tones": ("sinusoids", "frequency", (3 / 128, 60 / 128), 2 / 128, 0.25 / 128),
    "echoes": ("delays:low=0,high=32", "delay", (0.5, 31), 1.5, 0.3),
    "chord": ("sinusoids:harmonics=5,low=125,high=730", "frequency", (130, 700), 8, 3),
    "peaks": ("peaks", "center", (15, 185), 14, 1.5),
}


@dataclass(frozen=True, kw_only=True)
class OffGrid:
    """Sources with continuous parameters, which a method must count and locate by a dictionary.

    The directions reach 16 sensors half a wavelength apart. The tones have 128 even samples. The
    echoes are seen on 64 of 256 subcarriers. The chord has notes of five harmonics, in 400 samples
    at 8 kHz. The peaks are Gaussian, with σ = 4, in 200 samples.
    """

    name = "off_grid"
    signal: Literal["directions", "tones", "echoes", "chord", "peaks"] = option(
        "tones", "What is measured."
    )
    sources: int = option(3, "How many there are.")
    snapshots: int = option(30, "Responses L, for directions.")
    coherent: bool = option(False, "All directions carry the same wave.")
    snr_db: float = option(10.0, "Signal-to-noise ratio in decibels.")

    def __post_init__(self) -> None:
        check(0 <= self.sources <= 10, "sources must be from 0 to 10")
        check(1 <= self.snapshots <= 10**5, "snapshots must be from 1 to 100,000")
        check_snr(self.snr_db)

    def draw(self, rng: np.random.Generator) -> Sample:
        spec, parameter, (low, high), apart, tolerance = SIGNALS[self.signal]
        shifts = apart * np.arange(self.sources)
        truth = np.sort(rng.uniform(low, high - shifts.max(initial=0), self.sources)) + shifts
        x, clean = self._clean(rng, truth)
        variance = float(np.mean(abs(clean) ** 2)) / 10 ** (self.snr_db / 10) or 1.0
        noise = normal(rng, len(x), clean.shape[1], np.iscomplexobj(clean))
        return Sample.of(
            x,
            clean + np.sqrt(variance) * noise,
            dictionary=spec,
            components=[msel.Component(spec.split(":")[0], (), {parameter: v}) for v in truth],
            tolerances={parameter: tolerance},
            noise_variance=variance,
        )

    def _clean(self, rng: np.random.Generator, truth: Array) -> tuple[Array, Array]:
        """The values of x, and the (N, L) signal there."""
        K = len(truth)
        sizes, phases = rng.uniform(0.5, 1, (K, 1)), np.exp(2j * np.pi * rng.random((K, 5)))
        if self.signal == "peaks":
            x = np.arange(200.0)
            return x, np.exp(-((x[:, None] - truth) ** 2) / 32) @ sizes
        if self.signal == "directions":
            x, waves = np.arange(16) / 2, normal(rng, K, self.snapshots, True)
            waves = phases[:, :1] * waves[:1] if self.coherent else waves
            return x, _waves(x, np.sin(np.radians(truth))) @ waves
        if self.signal == "echoes":
            x = np.sort(rng.permutation(256)[:64]) / 256
            return x, _waves(x, -truth) @ (sizes * phases[:, :1])
        x = np.arange(128.0) if self.signal == "tones" else np.arange(400) / 8000
        orders = np.arange(1, 2 if self.signal == "tones" else 6)
        weights = (phases[:, : len(orders)] * 0.8**orders).reshape(-1, 1)
        return x, (_waves(x, np.outer(truth, orders)) @ weights).real


def _waves(x: Array, frequencies: Array) -> Array:
    return np.asarray(np.exp(2j * np.pi * np.outer(x, frequencies)))
