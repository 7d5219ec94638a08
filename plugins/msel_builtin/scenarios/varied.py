"""Departures from the Gaussian scenario in the blocks, the coefficients and the noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Noisy, autoregressive, with_noise


@dataclass(frozen=True, kw_only=True)
class Varied(Noisy):
    """Unequal blocks, fading or low-rank coefficients, long tails, or responses that differ."""

    name = "varied"
    block_sizes: tuple[int, ...] = option((), "Sizes to repeat in turn, in place of block_size.")
    decay: float = option(1.0, "Each true block's amplitude over that of the one before.")
    rank: int | None = option(None, "Make X a product of two Gaussian factors of this rank.")
    tail_degrees: float | None = option(None, "Student's t noise, with these degrees of freedom.")
    skew: float | None = option(None, "Log-normal noise, whose logarithm has this deviation.")
    response_correlation: float = option(0.0, "ρ^|i−j| between the noise of responses i and j.")
    response_spread: float = option(1.0, "The last response's noise level over the first's.")

    def __post_init__(self) -> None:
        super().__post_init__()
        sizes = self.block_sizes
        whole = isinstance(sizes, tuple) and all(type(n) is int and n > 0 for n in sizes)
        check(whole, "block_sizes must be a list of whole numbers above 0")
        check(not sizes or self.block_size == 1, "give block_size or block_sizes, not both")
        check(self.true_blocks <= self._owners()[-1] + 1, "true_blocks is more than there are")
        check(0 < self.decay <= 1, "decay must be above 0, and at most 1")
        check(self.rank is None or self.rank >= 1, "rank must be 1 or more")
        check(self.tail_degrees is None or self.tail_degrees > 2, "tail_degrees must be above 2")
        check(self.skew is None or 0 < self.skew <= 3, "skew must be above 0, and at most 3")
        check(not (self.skew and self.complex), "skew needs real data")
        check(abs(self.response_correlation) < 1, "response_correlation must lie between -1 and 1")
        check(1e-100 <= self.response_spread <= 1e100, "response_spread must be above 0")

    def _owners(self) -> Array:
        ends = np.cumsum(np.resize(self.block_sizes or self.block_size, self.columns))
        return np.searchsorted(ends, np.arange(self.columns), side="right")

    def draw(self, rng: np.random.Generator) -> Sample:
        p, L, owners = self.columns, self.responses, self._owners()
        full = replace(self.clean(), true_blocks=p // self.block_size).sample(rng)
        X = full.X
        if self.rank:
            X = self.normal(rng, p, self.rank) @ self.normal(rng, self.rank, L)
        support = rng.permutation(owners[-1] + 1)[: self.true_blocks]
        amplitudes = np.zeros(owners[-1] + 1)
        amplitudes[support] = self.decay ** np.arange(self.true_blocks)
        sample = replace(full, X=X * amplitudes[owners, None], support=tuple(sorted(support)))
        if self.block_sizes:
            sample = replace(sample, block_size=None, groups=owners)
        return with_noise(sample, self._noise(rng), self.snr_db)

    def _noise(self, rng: np.random.Generator) -> Array:
        noise = self.white(rng)
        if self.skew:
            noise = np.expm1(self.skew * noise - self.skew**2 / 2) / math.expm1(self.skew**2) ** 0.5
        if degrees := self.tail_degrees:
            noise /= np.sqrt(rng.chisquare(degrees, noise.shape) / (degrees - 2))
        noise = autoregressive(noise.T, self.response_correlation).T
        levels = np.geomspace(1, self.response_spread, self.responses)
        return noise * levels / math.sqrt(np.mean(levels**2))
