"""EBIC-R for block-sparse models."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from msel_builtin._fields import check
from msel_builtin._invariances import ALL
from msel_builtin.criteria._formula import Array, Fits, Formula, misfit
from msel_builtin.criteria._shared import CountsBlocks


@dataclass(frozen=True)
class EbicR(CountsBlocks, Formula):
    """Robust extended BIC (Gohain and Jansson, 2023): consistent as N or the SNR grows.

    n ln(RSS/n) + m ln(N / (2π·d/k)) + (m + 2) ln(RSS₀/RSS) + 2 ζ k ln p_B

    for k blocks of rank d, with n = N·L and m = d·L.
    """

    name = "ebicr"
    invariances = ALL
    zeta: float = field(default=1.0, metadata={"help": "Weight of the prior; 0 gives BIC-R."})
    baseline: Literal["centred", "raw"] = field(
        default="centred",
        metadata={"help": "RSS₀: what the intercept and kept blocks leave, or the raw ‖Y‖²."},
    )

    def __post_init__(self) -> None:
        check(self.zeta >= 0, "zeta must be 0 or more")

    def scores(self, fits: Fits) -> Array:
        problem, k = fits.problem, fits.sizes
        N, m = problem.effective_measurements, fits.rank * problem.effective_responses
        rss0 = fits.raw_rss if self.baseline == "raw" else fits.null_rss
        per_block = 2 * self.zeta * math.log(self.searched(problem))
        # Where the rank is 0 so is m, and any finite logarithm will do.
        size = m * np.log(N / (2 * math.pi) * np.maximum(k, 1) / np.maximum(fits.rank, 1))
        result: Array = misfit(fits) + size + (m + 2) * np.log(rss0 / fits.rss) + k * per_block
        return result
