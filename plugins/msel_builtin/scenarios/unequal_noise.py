"""Rows of different precision."""

from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Faulty


@dataclass(frozen=True, kw_only=True)
class UnequalNoise(Faulty):
    """Each row's noise has its own log-normal scale. The SNR is over all rows together."""

    name = "unequal_noise"
    row_spread: float = option(1.0, "The standard deviation of the scales' logarithm.")
    scaled_design: bool = option(True, "The rows of A have those scales too, and so betray them.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(0 <= self.row_spread <= 20, "row_spread must be from 0 to 20")

    def draw(self, rng: np.random.Generator) -> Sample:
        sample = self.clean().sample(rng)
        scales = np.exp(self.row_spread * rng.standard_normal((self.measurements, 1)))
        scales /= np.sqrt(np.mean(scales**2))
        if self.scaled_design:
            sample = replace(sample, A=scales * sample.A)
        return self.noisy(sample, scales * self.white(rng), rng)
