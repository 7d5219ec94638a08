"""The prior on supports, as the search uses it. docs/evidence.md gives its reasons."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

import msel
from msel_builtin._arrays import Array, Support

DECISIVE = 20.0  # a difference of scores that chance gives about once in 20,000 trials


class Flat(msel.SupportPrior):
    """No preference for any support."""

    def size_cost(self, size: int) -> float:
        return 0.0


class BatchPrior:
    """The prior costs of many supports of one size, which number ``blocks`` from 0.

    ``extra`` is a further cost for each of those blocks. An impossible move costs infinity.
    """

    def __init__(
        self, prior: msel.SupportPrior, blocks: list[int], extra: Array | float = 0.0
    ) -> None:
        self._prior, self._blocks = prior, np.array(blocks)
        own = np.zeros(len(blocks)) if prior.block_costs is None else prior.block_costs[blocks]
        self._own: Array = own + extra

    def costs(self, supports: Sequence[Support], moved: int = 0) -> Array:
        """The cost of each support, as if its size were changed by ``moved``: (supports,)."""
        at = np.array(supports, dtype=np.intp)
        costs: Array = self._prior.size_cost(at.shape[1] + moved) + self._own[at].sum(axis=1)
        if self._prior.has_joint_costs:
            costs += [self._prior.joint_cost(support) for support in self._blocks[at].tolist()]
        return costs

    def additions(self, supports: Sequence[Support]) -> Array:
        """The cost of each support with each block added: (supports, blocks)."""
        at, prior = np.array(supports, dtype=np.intp), self._prior
        costs: Array = self.costs(supports, 1)[:, None] + self._own
        if prior.has_joint_costs:
            costs += [prior.joint_additions(s, self._blocks) for s in self._blocks[at].tolist()]
        costs[np.arange(len(at))[:, None], at] = np.inf
        return costs

    def removals(self, supports: Sequence[Support]) -> Array:
        """The cost of each support with each block dropped: (supports, blocks)."""
        at = np.array(supports, dtype=np.intp)
        if self._prior.has_joint_costs:
            dropped = self.costs([*_rests(supports)]).reshape(at.shape)
        else:
            dropped = self.costs(supports, -1)[:, None] - self._own[at]
        costs = np.full((len(at), len(self._own)), np.inf)
        costs[np.arange(len(at))[:, None], at] = dropped
        return costs

    def swaps(self, supports: Sequence[Support]) -> Array:
        """The change with each block in the place of each member: (supports, k, blocks)."""
        at = np.array(supports, dtype=np.intp)
        if self._prior.has_joint_costs:
            costs = self.additions([*_rests(supports)]).reshape(*at.shape, -1)
            changes: Array = costs - self.costs(supports)[:, None, None]
        else:
            changes = self._own - self._own[at][:, :, None]
        changes[np.arange(len(at))[:, None], :, at] = np.inf
        return changes


def _rests(supports: Iterable[Support]) -> Iterable[Support]:
    """Each support without each of its blocks."""
    return (s[:i] + s[i + 1 :] for s in supports for i in range(len(s)))


def fewest_blocks(scores: Mapping[Support, float], prior: msel.SupportPrior) -> int:
    """The size below which supports are ruled out. It is 0 unless the data is dense.

    The prior is strict so that each block must earn its place, but over dozens of blocks that adds
    up to more than a large support can gain. So where the scores fall again beyond a peak, a prior
    that is uniform over the sizes decides between the two sides.
    """
    least = {len(s): scores[s] for s in sorted(scores, key=scores.__getitem__, reverse=True)}
    best = peak = min(least, key=least.__getitem__)
    fewest, bar, total = 0, least[best] - DECISIVE, prior.total_blocks
    for size in sorted(size for size in least if size > best):
        peak = max(peak, size, key=least.__getitem__)
        uniform = 2 * (msel.log_choose(total, size) + math.log(total + 1))
        score = least[size] - prior.size_cost(size) + uniform
        if least[size] < least[peak] - DECISIVE and score < bar:
            fewest, bar = peak, score
    return fewest
