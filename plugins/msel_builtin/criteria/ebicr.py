"""EBIC-R for block-sparse models."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin.criteria._shared import CountsBlocks, Fits, FormulaCriterion, misfit


@dataclass(frozen=True)
class EbicR(CountsBlocks, FormulaCriterion):
    """Robust extended BIC (Gohain and Jansson, 2023): consistent as N or the SNR grows.

    n ln(RSS/n) + m ln(N / (2π·d/k)) + (m + 2) ln(RSS₀/RSS) + 2 ζ k ln p_B

    for k blocks of rank d, with n = N·L and m = d·L. For classes and counts, the deviance D
    replaces n ln(RSS/n), and (1 + D₀)/(1 + D) replaces RSS₀/RSS. That form is msel's own extension.
    """

    name = "ebicr"
    zeta: float = option(1.0, "Weight of the prior; 0 gives BIC-R.")
    baseline: Literal["centred", "raw"] = option(
        "centred", "RSS₀: what the intercept and kept blocks leave, or the raw ‖Y‖²."
    )

    def __post_init__(self) -> None:
        check(self.zeta >= 0, "zeta must be 0 or more")

    def scores(self, fits: Fits) -> Array:
        problem, k = fits.problem, fits.sizes
        N: float = problem.effective_measurements
        m = fits.rank * problem.effective_responses
        if problem.family is None:
            ratio = (fits.raw_rss if self.baseline == "raw" else fits.null_rss) / fits.rss
        else:  # the 1 keeps it finite where the classes separate
            N, ratio = problem.likelihood.count, (1 + fits.null_rss) / (1 + fits.rss)
        per_block = 2 * self.zeta * math.log(self.searched(problem))
        # Where the rank is 0 so is m, and any finite logarithm will do.
        size = m * np.log(N / (2 * math.pi) * np.maximum(k, 1) / np.maximum(fits.rank, 1))
        return np.asarray(misfit(fits) + size + (m + 2) * np.log(ratio) + k * per_block)
