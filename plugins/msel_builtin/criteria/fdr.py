"""Discoveries at a stated Bayesian false discovery rate."""

from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._fields import SCALES, check, option
from msel_builtin.criteria._shared import CountsBlocks, discoveries
from msel_builtin.spike_slab import mean, sampler

MIN_PROBABILITY = 0.5  # sure finds would otherwise pay for padding the list with noise
# A Gaussian slab expects many weak true blocks. Where there are none, the rate is a fifth too high.
CAUTION = 0.8
UNSETTLED = 0.2  # the sampler's error above which the list may change with the seed
_PRIOR = (
    "The probabilities of fdr assume Gaussian coefficients, many of them too small to detect. If "
    "all true effects are of one size, those below one half are too high."
)


@dataclass(frozen=True)
class Fdr(CountsBlocks):
    """The longest list of blocks whose expected share of false ones is at most q.

    Blocks are ranked by their posterior probabilities P_j, from `msel.sample_inclusion`, and the
    list is the longest whose mean of 1 − P_j is at most 0.8 q, with no block below 0.5. The rate
    holds on average over the prior, whose sparsity and effect size are learned from the data. The
    path only gives the sampler a start, so the list need not be on it.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((80, 200))
    >>> msel.select(A, A[:, :3].sum(axis=1) + rng.standard_normal(80), criterion="fdr").blocks
    (0, 1, 2)
    """

    name = "fdr"
    specialised = True
    # The others hold only up to the sampler's error.
    invariances = SCALES | {"row-order"}
    q: float = option(0.1, "The false discovery rate to keep to.")
    sweeps: int = option(200, "The most sweeps of the sampler.")
    seed: int = option(0, "Seed of the sampler.")

    # What `msel.sample_inclusion` and the posterior estimate call.
    inclusion = staticmethod(sampler.inclusion)
    posterior_mean = staticmethod(mean.posterior_mean)

    def __post_init__(self) -> None:
        check(0 < self.q < 1, "q must lie between 0 and 1")
        check(self.sweeps >= 1, "sweeps must be 1 or more")
        check(self.seed >= 0, "seed must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        total = self.total_blocks and self.searched(path.problem)
        P, error = self.inclusion(path, self.sweeps, self.seed, total)
        ranked = np.argsort(-P, kind="stable")
        share = np.cumsum(1 - P[ranked]) / np.arange(1, len(P) + 1)
        listed = ranked[(share <= CAUTION * self.q) & (P[ranked] >= MIN_PROBABILITY)]
        warnings = []
        if error > UNSETTLED:
            message = (
                f"The sampler's probabilities are uncertain by up to {error:.2f}, so the "
                f"list may change with the seed; try fdr:sweeps={10 * self.sweeps}."
            )
            warnings.append(msel.Caveat("not-converged", message))
        inclusion = {int(block): float(P[block]) for block in np.flatnonzero(P > 1e-3)}
        return replace(discoveries(path, listed.tolist(), warnings, inclusion), notes=[_PRIOR])
