"""Blocks whose edges a method is not told."""

from dataclasses import dataclass

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import check_snr, with_noise


@dataclass(frozen=True, kw_only=True)
class Runs:
    """A Gaussian design, and runs of adjacent coefficients ±1. Blocks ignore their edges."""

    name = "runs"
    measurements: int = option(100, "Rows N.")
    columns: int = option(400, "Columns p.")
    responses: int = option(1, "Columns L of Y.")
    runs: int = option(4, "How many there are. They lie anywhere, and do not touch.")
    shortest: int = option(3, "The length of the shortest run.")
    longest: int = option(15, "That of the longest. The others are evenly spaced in between.")
    block_size: int = option(1, "Of the blocks that a method is given. It must divide columns.")
    snr_db: float = option(20.0, "Signal-to-noise ratio in decibels.")

    def __post_init__(self) -> None:
        check(min(self.measurements, self.responses, self.runs) >= 1, "sizes must be 1 or more")
        check(1 <= self.shortest <= self.longest, "shortest must be from 1 to longest")
        check(self.runs * (self.longest + 1) <= self.columns, "the runs must fit in the columns")
        check(
            self.block_size >= 1 and not self.columns % self.block_size,
            "block_size must divide columns",
        )
        check_snr(self.snr_db)

    def draw(self, rng: np.random.Generator) -> Sample:
        lengths = rng.permutation(np.linspace(self.shortest, self.longest, self.runs).round())
        zeros = self.columns - int(lengths.sum())
        places = rng.permutation(zeros + 1)[: self.runs].repeat(lengths.astype(int))
        used = np.insert(np.zeros(zeros), places, 1)
        X = used[:, None] * rng.choice([-1, 1], (self.columns, self.responses))
        A = rng.standard_normal((self.measurements, self.columns))
        noise = rng.standard_normal((self.measurements, self.responses))
        return with_noise(Sample.of(A, A @ X, X, block_size=self.block_size), noise, self.snr_db)
