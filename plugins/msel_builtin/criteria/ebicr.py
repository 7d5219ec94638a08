"""EBIC-R for block-sparse models."""

import math
from dataclasses import dataclass, field
from typing import Literal

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import CountsBlocks, check, misfit


@dataclass(frozen=True)
class EbicR(CountsBlocks):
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

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        N, L = problem.effective_measurements, problem.effective_responses
        rss0 = problem.raw_rss if self.baseline == "raw" else problem.null_rss
        per_block = 2 * self.zeta * math.log(self.searched(problem))

        def score(c: msel.Candidate) -> float:
            k, m = len(c.blocks), c.rank * L
            size = m * math.log(N * k / (2 * math.pi * c.rank)) if m else 0.0
            return misfit(problem, c) + size + (m + 2) * math.log(rss0 / c.rss) + k * per_block

        return msel.Choice.lowest(map(score, path.candidates))
