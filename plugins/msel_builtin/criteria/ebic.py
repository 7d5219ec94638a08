"""The extended BIC."""

import math
from dataclasses import dataclass, field
from typing import Literal

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import CountsBlocks, check, misfit


@dataclass(frozen=True)
class Ebic(CountsBlocks):
    """Extended BIC (Chen and Chen, 2008) on the vectorised model.

    n ln(RSS/n) + m ln n + 2 γ ln C(p_B, k)

    for k blocks of rank d, with n = N·L and m = d·L.
    """

    name = "ebic"
    invariances = ALL
    gamma: float = field(default=1.0, metadata={"help": "Weight of the prior; 0 gives BIC."})
    prior: Literal["binomial", "power"] = field(
        default="binomial", metadata={"help": "ln C(p_B, k), or k ln p_B in its place."}
    )

    def __post_init__(self) -> None:
        check(self.gamma >= 0, "gamma must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        L, blocks = problem.effective_responses, self.searched(problem)
        per_rank = L * math.log(problem.effective_measurements * L)

        def score(c: msel.Candidate) -> float:
            k = len(c.blocks)
            models = k * math.log(blocks) if self.prior == "power" else msel.log_choose(blocks, k)
            return misfit(problem, c) + c.rank * per_rank + 2 * self.gamma * models

        return msel.Choice.lowest(map(score, path.candidates))
