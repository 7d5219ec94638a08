"""A few rows with gross errors."""

from dataclasses import dataclass

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Noisy, with_noise


@dataclass(frozen=True, kw_only=True)
class Outliers(Noisy):
    """Some rows have far larger noise. The SNR is that of the other rows."""

    name = "outliers"
    outlier_share: float = option(0.05, "The share of rows, rounded to whole rows.")
    outlier_scale: float = option(30.0, "Their noise's deviation over that of the others.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(0 <= self.outlier_share <= 1, "outlier_share must be from 0 to 1")
        check(0 <= self.outlier_scale <= 1e100, "outlier_scale must be from 0 to 1e100")

    def draw(self, rng: np.random.Generator) -> Sample:
        sample, N = self.clean().sample(rng), self.measurements
        scales = np.ones((N, 1))
        scales[rng.permutation(N)[: round(self.outlier_share * N)]] = self.outlier_scale
        return with_noise(sample, scales * self.white(rng), self.snr_db, float(np.mean(scales**2)))
