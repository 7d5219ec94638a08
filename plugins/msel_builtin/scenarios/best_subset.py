"""The simulations of Hastie, Tibshirani and Tibshirani (Statistical Science 35, 2020)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import matmul_toeplitz

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import autoregressive


@dataclass(frozen=True, kw_only=True)
class BestSubset:
    """The setting of Hastie, Tibshirani and Tibshirani (2020), with a validation sample of N rows.

    Rows of A are N(0, Σ) with Σᵢⱼ = ρ^|i−j|, and the noise variance is βᵀΣβ / snr. For s true
    columns, β is their beta-type 1 (``spaced``: s ones, evenly spread), 2 (``first``: s ones),
    3 (``falling``: s values from 10 down to 0.5) or 5 (``tail``: s ones, then ½, ¼, …). Only
    those s columns count as true, also under ``tail``.
    """

    name = "best_subset"
    measurements: int = option(100, "Rows N.")
    columns: int = option(10, "Columns p.")
    true_blocks: int = option(5, "True columns s.")
    design_correlation: float = option(0.35, "ρ.")
    pattern: Literal["spaced", "first", "falling", "tail"] = option("first", "The shape of β.")
    snr: float = option(1.0, "Signal-to-noise ratio, not in decibels.")

    def __post_init__(self) -> None:
        check(self.measurements >= 2, "measurements must be 2 or more")
        check(1 <= self.true_blocks <= self.columns, "true_blocks must be from 1 to columns")
        check(self.measurements * self.columns <= 10**10, "A must have at most 1e10 entries")
        check(abs(self.design_correlation) < 1, "design_correlation must lie between -1 and 1")
        check(1e-30 <= self.snr <= 1e30, "snr must be from 1e-30 to 1e30")

    def draw(self, rng: np.random.Generator) -> Sample:
        N, p, s = self.measurements, self.columns, self.true_blocks
        spaced = np.rint(np.linspace(1, p, s)).astype(int) - 1
        support = spaced if self.pattern == "spaced" else np.arange(s)
        beta = np.zeros((p, 1))
        beta[support, 0] = np.linspace(10, 0.5, s) if self.pattern == "falling" else 1
        if self.pattern == "tail":
            beta[s:, 0] = 0.5 ** np.arange(1, p - s + 1)
        by_lag = self.design_correlation ** np.arange(p)
        variance = float(np.vdot(beta, matmul_toeplitz(by_lag, beta))) / self.snr

        def rows() -> tuple[Array, Array]:
            A = autoregressive(rng.standard_normal((p, N)), self.design_correlation).T
            return A, A @ beta + math.sqrt(variance) * rng.standard_normal((N, 1))

        return Sample(
            *rows(),
            beta,
            tuple(support.tolist()),
            1,
            None,
            noise_variance=variance,
            column_covariance=by_lag,
            validation=rows(),
        )
