"""Rows that follow each other in time."""

from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Noisy, autoregressive, with_noise


@dataclass(frozen=True, kw_only=True)
class DependentRows(Noisy):
    """A time series: the noise and each column of A are stationary AR(1) down the rows."""

    name = "dependent_rows"
    row_correlation: float = option(0.9, "ρ^|i−j| between the noise of rows i and j.")
    design_row_correlation: float | None = option(None, "That of A, if it is another.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in "row_correlation", "design_row_correlation":
            check(abs(getattr(self, key) or 0) < 1, f"{key} must lie between -1 and 1")

    def draw(self, rng: np.random.Generator) -> Sample:
        sample, rho = self.clean().sample(rng), self.design_row_correlation
        A = autoregressive(sample.A, self.row_correlation if rho is None else rho)
        noise = autoregressive(self.white(rng), self.row_correlation)
        return with_noise(replace(sample, A=A), noise, self.snr_db)
