"""The keys that most scenarios have, and the steps that most of them take."""

import math
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from msel.study import Sample, Scenario
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option

MAX_DB = 300


@dataclass(frozen=True, kw_only=True)
class Sparse:
    """A Gaussian design with some true blocks, which a scenario then alters."""

    measurements: int = option(100, "Rows N.")
    columns: int = option(200, "Columns p.")
    responses: int = option(1, "Columns L of Y.")
    block_size: int = option(1, "Columns a block.")
    true_blocks: int = option(5, "Blocks that are not zero, placed at random.")
    coefficients: Literal["signs", "shared", "gaussian"] = option(
        "signs", "Independent ±1, one ±1 vector for all responses, or N(0, 1)."
    )
    design_correlation: float = option(0.0, "ρ^|i−j| between columns i and j.")
    complex: bool = option(False, "Draw circular complex data.")

    def __post_init__(self) -> None:
        self.clean()  # which checks the keys

    def clean(self) -> Scenario:
        """The Gaussian scenario with these keys, and no noise."""
        return Scenario(**{f.name: getattr(self, f.name) for f in fields(Sparse)}, snr_db=math.inf)

    def normal(self, rng: np.random.Generator, rows: int, columns: int) -> Array:
        return normal(rng, rows, columns, self.complex)

    def white(self, rng: np.random.Generator) -> Array:
        """(N, L) noise of variance 1."""
        return self.normal(rng, self.measurements, self.responses)


@dataclass(frozen=True, kw_only=True)
class Noisy(Sparse):
    snr_db: float = option(10.0, "Signal-to-noise ratio in decibels.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_snr(self.snr_db)


@dataclass(frozen=True, kw_only=True)
class Faulty(Noisy):
    """Faults that can come on top of any other."""

    outlier_share: float = option(0.0, "The share of rows with gross errors, in whole rows.")
    outlier_scale: float = option(30.0, "Their noise's deviation over that of the others.")
    unit_spread: float = option(1.0, "The last response's unit over the first's.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(0 <= self.outlier_share <= 1, "outlier_share must be from 0 to 1")
        check(0 <= self.outlier_scale <= 1e100, "outlier_scale must be from 0 to 1e100")
        check(1e-100 <= self.unit_spread <= 1e100, "unit_spread must be above 0")

    def noisy(self, sample: Sample, noise: Array, rng: np.random.Generator) -> Sample:
        """`with_noise`, and these faults. The SNR is that of the rows without gross errors."""
        N = self.measurements
        scales, units = np.ones((N, 1)), np.geomspace(1, self.unit_spread, self.responses)
        scales[rng.permutation(N)[: round(self.outlier_share * N)]] = self.outlier_scale
        variance = float(np.mean(scales**2) * np.mean(units**2))
        sample = with_noise(sample, scales * noise, self.snr_db, variance)
        return replace(sample, Y=sample.Y * units, X=sample.X * units)


def check_snr(snr_db: float) -> None:
    check(abs(snr_db) <= MAX_DB, f"snr_db must be from -{MAX_DB} to {MAX_DB}")


def normal(rng: np.random.Generator, rows: int, columns: int, is_complex: bool) -> Array:
    """Independent entries of variance 1."""
    if is_complex:
        return rng.normal(0, math.sqrt(0.5), (rows, 2 * columns)).view(np.complex128)
    return rng.standard_normal((rows, columns))


def autoregressive(white: Array, rho: float) -> Array:
    """A stationary AR(1) series down each column, with the variance of ``white``."""
    series = white.copy()
    series[1:] *= math.sqrt(1 - rho**2)
    for row in range(1, len(series)):
        series[row] += rho * series[row - 1]
    return series


def with_noise(sample: Sample, noise: Array, snr_db: float, variance: float = 1.0) -> Sample:
    """``sample`` with Y = A X + σ ``noise``, where σ² is the signal's power over the SNR.

    Without a signal σ is 1. ``variance`` is the expected mean square of ``noise``.
    """
    signal = sample.A @ sample.X
    level = float(np.mean(abs(signal) ** 2)) / 10 ** (snr_db / 10) if sample.support else 1.0
    return replace(sample, Y=signal + math.sqrt(level) * noise, noise_variance=level * variance)
