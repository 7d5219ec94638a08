"""Stability selection on complementary pairs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL, check, option
from msel_builtin.criteria._shared import discoveries, rerun_of


@dataclass(frozen=True)
class Stability:
    """The blocks that the generator keeps finding in random halves of the rows.

    The stability selection of Meinshausen and Bühlmann (2010), on the complementary pairs of Shah
    and Samworth (2013). Each half contributes its path's best candidate of at most q blocks, and
    the blocks in a share π or more of the halves are chosen. If the false blocks are exchangeable
    and the generator is no worse than guessing, then

    E[false selections] ≤ q² / ((2π − 1) p_B)

    The inclusion values are these shares of the halves, not posterior probabilities.
    """

    name = "stability"
    specialised = True
    invariances = ALL - {"row-order", "complex-embedding"}
    threshold: float = option(0.75, "π, the share of the halves that must select a block.")
    errors: float = option(1.0, "The bound on the expected false selections, which sets q.")
    size: int | None = option(None, "q, the blocks that each half selects, in place of errors.")
    pairs: int = option(50, "How many times the rows are split in two.")
    seed: int = option(0, "Seed of the splits.")

    def __post_init__(self) -> None:
        check(0.5 < self.threshold <= 1, "threshold must be above 0.5, and at most 1")
        check(self.errors > 0, "errors must be above 0")
        check(self.size is None or self.size >= 1, "size must be 1 or more")
        check(self.pairs >= 1, "pairs must be 1 or more")
        check(self.seed >= 0, "seed must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        if len(path.candidates) == 1:
            return msel.Choice([None], preferred=[0])
        generator, rows = rerun_of(path)
        if problem.expansion is not None:
            raise msel.NotApplicable(
                "its bound does not hold for blocks built from all the rows; use evidence."
            )
        scale = (2 * self.threshold - 1) * problem.total_blocks
        wanted = self.size or max(1, math.isqrt(int(self.errors * scale + 1e-9)))
        counts, size = np.zeros(problem.n_blocks, int), 0
        for done, half in enumerate(self._halves(problem, rows), 1):
            found = msel.generate_path(half, generator, max_blocks=wanted).candidates
            blocks = min(found, key=lambda c: (-len(c.blocks), c.rss)).blocks
            counts[list(blocks)] += 1
            size = max(size, len(blocks))
            msel.report_progress(done, 2 * self.pairs)
        shares = counts / (2 * self.pairs)
        ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
        stable = [block for block in ranked if shares[block] >= self.threshold]
        note = (
            f"Each of {2 * self.pairs} halves of the rows selected up to {size} block(s), so the "
            f"expected number of false selections is at most {size**2 / scale:.2g}. A block's "
            "probability is the share of the halves that selected it."
        )
        message = (
            f"All {size} block(s) that a half may select are stable, so more may matter; "
            "raise stability's errors or size."
        )
        full = len(stable) >= wanted and wanted < problem.n_blocks
        warnings = [msel.Caveat("path-end", message)] * full
        choice = discoveries(path, stable, warnings, {b: shares.item(b) for b in ranked})
        return replace(choice, notes=[note])

    def _halves(self, problem: msel.Problem, rows: Array) -> Iterator[msel.Problem]:
        rng, half = np.random.default_rng(self.seed), len(rows) // 2
        for _ in range(self.pairs):
            shuffled = rng.permutation(rows)
            for held in shuffled[half:], shuffled[: len(rows) - half]:
                try:
                    training = problem.hold_out(np.sort(held)).training
                except msel.MselError as error:
                    raise msel.NotApplicable(f"half of the rows is too few: {error}") from error
                yield training
