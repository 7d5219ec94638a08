"""Rows that follow each other in time."""

from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Faulty, autoregressive


@dataclass(frozen=True, kw_only=True)
class DependentRows(Faulty):
    """A time series: the noise and each column of A are autoregressive down the rows.

    They are stationary AR(1), unless ``lags`` gives the coefficients of another series. That one
    starts from 0, and is scaled to a mean square of 1.
    """

    name = "dependent_rows"
    row_correlation: float = option(0.9, "ρ^|i−j| between the noise of rows i and j.")
    design_row_correlation: float | None = option(None, "That of A, if it is another.")
    lags: tuple[float, ...] = option((), "φ₁ … φ_q, in place of both; [1] is a random walk.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in "row_correlation", "design_row_correlation":
            check(abs(getattr(self, key) or 0) < 1, f"{key} must lie between -1 and 1")
        numbers = isinstance(self.lags, tuple) and all(type(x) in (int, float) for x in self.lags)
        check(numbers and bool(np.isfinite(self.lags).all()), "lags must be a list of numbers")
        check(
            abs(np.roots(self._taps())).max(initial=0) < 1.001, "these lags make a series explode"
        )

    def _taps(self) -> Array:
        return np.append(1.0, np.negative(self.lags))

    def _series(self, white: Array, rho: float) -> Array:
        if not self.lags:
            return autoregressive(white, rho)
        from scipy.signal import lfilter

        series = lfilter([1], self._taps(), white, axis=0)
        return np.asarray(series / np.sqrt(np.mean(abs(series) ** 2)))

    def draw(self, rng: np.random.Generator) -> Sample:
        sample, rho = self.clean().sample(rng), self.design_row_correlation
        A = self._series(sample.A, self.row_correlation if rho is None else rho)
        noise = self._series(self.white(rng), self.row_correlation)
        return self.noisy(replace(sample, A=A), noise, rng)
