"""Confounding."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import Faulty


@dataclass(frozen=True, kw_only=True)
class HiddenFactors(Faulty):
    """A few unseen factors F move every column of A, and the noise too.

    A = Z + loading · F B and W ∝ √(1 − h) E + √(h / factors) F C, where h is ``hidden_share`` and
    B, C, E and F have independent N(0, 1) entries. The SNR counts all of W as noise.
    """

    name = "hidden_factors"
    factors: int = option(3, "How many there are.")
    loading: float = option(0.7, "The standard deviation of a factor's weight in a column.")
    hidden_share: float = option(0.75, "The factors' expected share of the noise variance.")
    clusters: bool = option(False, "Each factor is a cluster, and each row is in one of them.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check(1 <= self.factors <= self.measurements, "factors must be from 1 to measurements")
        check(0 <= self.loading <= 1e100, "loading must be from 0 to 1e100")
        check(0 <= self.hidden_share <= 1, "hidden_share must be from 0 to 1")

    def draw(self, rng: np.random.Generator) -> Sample:
        sample, share = self.clean().sample(rng), self.hidden_share
        F = self.normal(rng, self.measurements, self.factors)
        if self.clusters:  # with the mean square of the Gaussian F
            F = math.sqrt(self.factors) * np.eye(self.factors)[abs(F).argmax(axis=1)]
        B = self.loading * self.normal(rng, self.factors, self.columns)
        C = math.sqrt(share / self.factors) * self.normal(rng, self.factors, self.responses)
        noise = math.sqrt(1 - share) * self.white(rng) + F @ C
        sample = replace(sample, A=sample.A + F @ B, column_covariance=None)
        return self.noisy(sample, noise, rng)
