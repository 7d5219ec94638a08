"""Directions of arrival."""

from dataclasses import dataclass

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import check_snr, normal


@dataclass(frozen=True, kw_only=True)
class SensorArray:
    """Plane waves on a line of sensors half a wavelength apart, and a grid of directions.

    Column j of A is exp(iπ n sin θ_j) for the sensors n = 0, 1, …, with θ_j from −90° up to, but
    without, 90°, which the array cannot tell from −90°. The sources lie on the grid, and are
    circular Gaussian with power 1.
    """

    name = "sensor_array"
    sensors: int = option(10, "Rows N.")
    snapshots: int = option(100, "Responses L.")
    sources: int = option(2, "How many there are.")
    first_angle: float = option(10.0, "The direction of the first, in degrees from broadside.")
    separation: float = option(15.0, "Degrees from each source to the next.")
    grid_step: float = option(1.0, "Degrees between columns.")
    coherent: bool = option(False, "All sources send the same wave.")
    snr_db: float = option(10.0, "One source's power over the noise's, at a sensor, in decibels.")

    def __post_init__(self) -> None:
        check(2 <= self.sensors <= 10**4, "sensors must be from 2 to 10,000")
        check(1 <= self.snapshots <= 10**5, "snapshots must be from 1 to 100,000")
        check(0.01 <= self.grid_step <= 90, "grid_step must be from 0.01 to 90")
        check(
            0 <= self.sources <= 180 / self.grid_step, "sources must be from 0 to the grid's size"
        )
        check(self.sources < 2 or self.separation > 0, "separation must be above 0")
        check_snr(self.snr_db)
        for place in self._places():
            angle = f"the source at {place * self.grid_step - 90:g}°"
            check(0 <= place < 180 / self.grid_step, f"{angle} must lie from -90° to below 90°")
            check(abs(place - round(place)) < 1e-6, f"{angle} is off the grid; change grid_step")

    def _places(self) -> list[float]:
        angles = (self.first_angle + k * self.separation for k in range(self.sources))
        return [(angle + 90) / self.grid_step for angle in angles]

    def draw(self, rng: np.random.Generator) -> Sample:
        grid = np.deg2rad(np.arange(-90, 90 - 1e-9, self.grid_step))
        A = np.exp(1j * np.pi * np.arange(self.sensors)[:, None] * np.sin(grid))
        X = np.zeros((len(grid), self.snapshots), np.complex128)
        waves = normal(rng, 1 if self.coherent else self.sources, self.snapshots, True)
        X[[round(place) for place in self._places()]] = waves
        variance = 10 ** (-self.snr_db / 10)
        noise = np.sqrt(variance) * normal(rng, self.sensors, self.snapshots, True)
        return Sample.of(A, A @ X + noise, X, noise_variance=variance)
