"""Block orthogonal matching pursuit."""

from dataclasses import dataclass

import msel
from msel_builtin._pursuit import pursue
from msel_builtin.paths._normalized import Normalized


@dataclass(frozen=True)
class Bomp(Normalized):
    """Block orthogonal matching pursuit: greedy, nested and fast.

    Each step adds the unused block with the largest ‖A_jᴴR‖²_F / (its column count), and projects
    Y off all chosen blocks to get the next residual R. A block that adds no rank is passed over.
    Where groups overlap, the count leaves out the columns that the chosen blocks already hold.
    """

    name = "bomp"

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        return pursue(problem, (), max_blocks, self.normalize)

    def generate_further(self, path: msel.ModelPath, max_blocks: int) -> msel.ModelPath:
        """Go on from a shorter path of this generator."""
        return pursue(path.problem, path.order, max_blocks, self.normalize)

    def generate_each(self, batch: msel.Batch, max_blocks: int) -> None:
        while not batch.done:
            batch.add(batch.leaders(self.normalize))
