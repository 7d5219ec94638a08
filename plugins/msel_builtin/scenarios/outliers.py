"""A few rows with gross errors."""

from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Faulty

SLIP = 10.0  # the responses' level, and the factor of a slipped decimal point


@dataclass(frozen=True, kw_only=True)
class Outliers(Faulty):
    """Some rows have far larger noise. The SNR is that of the other rows."""

    name = "outliers"
    outlier_share: float = option(0.05, "The share of rows with gross errors, in whole rows.")
    slips: int = option(0, "Rows whose responses, which then lie around 10, are ten times too big.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(0 <= self.slips <= self.measurements, "slips must be from 0 to measurements")

    def draw(self, rng: np.random.Generator) -> Sample:
        sample = self.noisy(self.clean().sample(rng), self.white(rng), rng)
        if not self.slips:
            return sample
        Y = sample.Y + SLIP
        Y[rng.permutation(len(Y))[: self.slips]] *= SLIP
        return replace(sample, Y=Y, intercept=SLIP)
