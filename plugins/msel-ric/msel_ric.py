"""The risk inflation criterion for msel."""

import math
from dataclasses import dataclass, field

import msel


@dataclass(frozen=True)
class Ric:
    """Risk inflation criterion: each parameter costs 2 ln p_B.

    n ln(RSS/n) + 2 weight m ln p_B

    for blocks of rank d among p_B, with n = N·L and m = d·L.
    """

    name = "ric"
    invariances = frozenset(
        {"response-scale", "column-scale", "response-rotation", "row-order", "block-order"}
    )
    weight: float = field(default=1.0, metadata={"help": "Multiplies the penalty."})
    total_blocks: int | None = field(
        default=None, metadata={"help": "p_B, if the blocks were screened down to these."}
    )

    def __post_init__(self) -> None:
        if self.weight < 0:
            raise ValueError("weight must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        blocks = problem.n_blocks if self.total_blocks is None else self.total_blocks
        if blocks < problem.n_blocks:
            raise msel.MselError(f"total_blocks must be at least {problem.n_blocks}.")
        L = problem.effective_responses
        n = problem.effective_measurements * L
        price = 2 * self.weight * math.log(blocks)
        return msel.Choice.lowest(
            n * math.log(c.rss / n) + price * c.rank * L for c in path.candidates
        )


@msel.hookimpl
def msel_criteria() -> list[type]:
    return [Ric]
