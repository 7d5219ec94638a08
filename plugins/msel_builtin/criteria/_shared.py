"""What several criteria have in common."""

from dataclasses import dataclass, field

import msel

LIKELIHOOD = frozenset({"likelihood"})  # what a criterion supports if it scores classes and counts


@dataclass(frozen=True)
class CountsBlocks:
    """The option of every criterion whose formula holds p_B."""

    total_blocks: int | None = field(
        default=None,
        kw_only=True,
        metadata={"help": "The number of blocks before they were screened down to these."},
    )

    def searched(self, problem: msel.Problem) -> int:
        """p_B, which also counts the blocks that a dictionary considered and did not offer."""
        if self.total_blocks is None:
            return problem.total_blocks
        if self.total_blocks < problem.n_blocks:
            raise msel.MselError(
                f"total_blocks is {self.total_blocks}, but the data has {problem.n_blocks} blocks; "
                "give the number before screening."
            )
        return max(self.total_blocks, problem.total_blocks)


def discoveries(
    path: msel.ModelPath,
    ranked: list[int],
    warnings: list[msel.Caveat],
    inclusion: dict[int, float] | None = None,
) -> msel.Choice:
    """The choice of the blocks ``ranked``, surest first, as far as the path's limits allow."""
    problem, fit = path.problem, msel.Projection(path.problem.compact())
    for block in ranked:
        fit.add(block)
        if fit.rank >= problem.effective_measurements:
            fit.truncate(len(fit.blocks) - 1)
            message = (
                f"Only the surest {len(fit.blocks)} of {len(ranked)} discoveries can be fitted to "
                f"{problem.effective_measurements} rows; lower q, or add rows."
            )
            warnings = [*warnings, msel.Caveat("clipped", message)]
            break
    # Weak blocks are listed on purpose, and the path's length sets no limit.
    covers = ("no-signal", "idle-block", "path-end", "correlated-noise")
    return msel.Choice(support=fit.blocks, inclusion=inclusion, warnings=warnings, covers=covers)
