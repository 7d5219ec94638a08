"""The prior on supports."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from msel._base.errors import MselError
from msel._numerics.arrays import Array

# The extra cost of any support but the empty one. Set by simulation, so that pure noise seldom
# yields a selection.
NON_EMPTY = 3.0


@dataclass(frozen=True, eq=False)
class SupportPrior:
    """The prior on supports, as a cost: −2 ln of a support's prior odds against the empty one.

    A support S of k ≥ 1 blocks costs

        2 k ln(total_blocks) − ln k! + 3  +  Σ block_costs[j]  +  Σ pair_costs[i, j],

    where the sums run over the blocks in S and over the listed pairs within S. An infinite cost
    forbids the support. For a rule that pairs cannot express, write a subclass that overrides
    both `joint_cost` and `joint_additions`.

    Parameters
    ----------
    total_blocks : int
        The number of blocks that the support was chosen from, before any screening.
    block_costs : (n_blocks,) array, optional
        An extra cost for each free block, which may be negative.
    pair_costs : mapping from (i, j) to float, optional
        An extra cost when both blocks are in the support. List each pair once. A negative cost
        favours neighbours in a run, or an interaction beside its main effect; ``math.inf`` makes
        two blocks exclude each other.

    Examples
    --------
    >>> import math
    >>> prior = SupportPrior(100, pair_costs={(0, 1): -5.0, (0, 2): math.inf})
    >>> round(prior.cost([0]), 2)
    12.21
    >>> prior.additions([0], range(4)).round(2)
    array([ inf, 3.52,  inf, 8.52])
    """

    total_blocks: int
    block_costs: Array | None = field(default=None, kw_only=True)
    pair_costs: Mapping[tuple[int, int], float] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if self.block_costs is not None:
            costs = np.array(self.block_costs, dtype=float)
            if costs.ndim != 1 or not (costs > -np.inf).all():
                raise MselError("block_costs must hold one number for each block, or +inf.")
            object.__setattr__(self, "block_costs", costs)
        if not all(i != j and cost > -math.inf for (i, j), cost in self.pair_costs.items()):
            raise MselError("pair_costs must map pairs of different blocks to a number, or +inf.")

    def cost(self, support: Sequence[int]) -> float:
        """The cost of ``support``, a sequence of distinct free blocks."""
        own = 0.0 if self.block_costs is None else sum(map(self.block_costs.item, support))
        return self.size_cost(len(support)) + own + self.joint_cost(support)

    def additions(self, support: Sequence[int], blocks: Sequence[int] | Array) -> Array:
        """The change of cost if one of ``blocks`` joins an allowed ``support``: (len(blocks),).

        It is infinite for a block that may not be added, such as one that is already there.
        """
        blocks, size = np.asarray(blocks, dtype=np.intp), len(support)
        step = self.size_cost(size + 1) - self.size_cost(size)
        changes = step + self.joint_additions(support, blocks)
        if self.block_costs is not None:
            changes += self.block_costs[blocks]
        changes[(blocks == np.array(support, dtype=np.intp)[:, None]).any(axis=0)] = np.inf
        return changes

    def removals(self, support: Sequence[int]) -> Array:
        """The change of cost if one block leaves an allowed ``support``: (len(support),).

        It is infinite for a block that may not be dropped.
        """
        rests = ([*support[:i], *support[i + 1 :]] for i in range(len(support)))
        return np.asarray(np.array([self.cost(rest) for rest in rests]) - self.cost(support))

    def size_cost(self, size: int) -> float:
        """The part of the cost that depends only on the number of blocks."""
        if not size:
            return 0.0
        return 2 * size * math.log(self.total_blocks) - math.lgamma(size + 1) + NON_EMPTY

    def joint_cost(self, support: Sequence[int]) -> float:
        """The part of the cost that depends on which blocks occur together."""
        if not self.pair_costs:
            return 0.0
        held = set(support)
        return sum(cost for i in support for j, cost in self._partners[i] if j in held) / 2

    def joint_additions(self, support: Sequence[int], blocks: Array) -> Array:
        """The change of `joint_cost` if one of ``blocks``, an int array, joins ``support``."""
        if not self.pair_costs:
            return np.zeros(len(blocks))
        changes = np.zeros(int(blocks.max(initial=0)) + 1)
        for i in support:
            for j, cost in self._partners[i]:
                if j < len(changes):
                    changes[j] += cost
        return changes[blocks]

    @property
    def has_joint_costs(self) -> bool:
        """False where `joint_cost` is always 0, so that a search need not call it."""
        return bool(self.pair_costs) or type(self).joint_cost is not SupportPrior.joint_cost

    @cached_property
    def _partners(self) -> dict[int, list[tuple[int, float]]]:
        """For each block, the blocks that it is paired with, and the pairs' costs."""
        partners = defaultdict(list)
        for (i, j), cost in self.pair_costs.items():
            partners[i].append((j, cost))
            partners[j].append((i, cost))
        return partners
