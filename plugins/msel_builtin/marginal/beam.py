"""A beam search that adds, drops and swaps the blocks of a pool."""

import math
from collections.abc import Iterable

import msel
from msel_builtin._arrays import Support
from msel_builtin.marginal.likelihood import RidgeModel
from msel_builtin.marginal.pool import Pool, Ridge, lowest, swapped, toggled
from msel_builtin.marginal.prior import BatchPrior

# Caps on effort, set by judgement.
MAX_SWEEPS = 8  # up and down the sizes
MAX_SWAPS = 30  # in a row: on a fine grid, sources reach their places a step at a time
FULL_WIDTH = 6  # real columns: the beam narrows in proportion above this
CLOSE = 8.0  # by how much the ridge model may misjudge two supports of one size
FAR = 30.0  # the beam also narrows at sizes that score this much worse than a smaller one
RULED_OUT = 1e6  # the cost of a size that dense data has refuted


class Beam:
    """Ranks the supports of a pool, of ``fewest`` to ``longest`` blocks.

    ``found[k]`` maps supports of k blocks to their cost under the model and the prior.
    """

    def __init__(
        self,
        pool: Pool,
        model: RidgeModel,
        prior: msel.SupportPrior,
        fewest: int,
        longest: int,
        width: int,
    ) -> None:
        self._ridge = Ridge(pool, model, BatchPrior(prior, pool.blocks))
        self._fewest, self._widest = fewest, width
        self.found: list[dict[Support, float]] = [{} for _ in range(longest + 1)]
        self._least = [math.inf] * (longest + 1)
        self._moved: set[tuple[Support, int]] = set()
        self._blocks = len(pool.blocks)
        self._real_size = float(pool.design.sizes.mean()) * (2 if model.Z.dtype.kind == "c" else 1)

    def run(self, seeds: Iterable[Support]) -> None:
        """Sweep up and down the sizes, until the best of each have been grown and shrunk."""
        for seed in dict.fromkeys(seeds):
            self._score([seed])
        longest = len(self.found) - 1
        for _ in range(MAX_SWEEPS):
            moved = False
            for size in range(longest):
                moved |= self._move(size, size + 1)
                msel.report_progress(size + 1, len(self.found) - 1)
            # Hopeless sizes would change for ever. They are reached once, and then left.
            longest = min(longest, 1 + max(k for k in range(longest + 1) if self._lag(k) < 2 * FAR))
            for size in range(longest, 1, -1):
                moved |= self._move(size, size - 1)
            if not moved and not self.swap(self._least.index(min(self._least[1:]), 1)):
                break

    def swap(self, size: int) -> bool:
        """Replace single blocks of this size's best supports, and return whether that helped.

        A sweep cannot: what is left of a good support without one block is seldom good itself.
        """
        first = self._least[size]
        for _ in range(MAX_SWAPS if size > 1 and self.found[size] else 0):
            before = self._least[size]
            if not (parents := self._untried(self.contenders(size), size)):
                break
            guesses = self._ridge.swaps(parents)
            guesses += [[[self.found[size][parent]]] for parent in parents]
            guesses[guesses > before + CLOSE] = math.inf
            best = lowest(guesses, self.width(size) + size * len(parents))
            self._admit((swapped(parents, index, self._blocks) for index in best), size, len(best))
            if not self._least[size] < before:
                break
        return self._least[size] < first

    def contenders(self, size: int) -> list[Support]:
        """The best support of this size, and the few that an exact cost may yet prefer."""
        costs, limit = self.found[size], self._least[size] + CLOSE
        return [s for s in self.best(size, 1 + self.width(size) // 4) if costs[s] < limit]

    def best(self, size: int, count: int) -> list[Support]:
        return sorted(self.found[size], key=self.found[size].__getitem__)[:count]

    def width(self, size: int) -> int:
        """How many supports of this size are kept."""
        share = min(1, FULL_WIDTH / max(size * self._real_size, 1))
        return max(1, int(self._widest * share * (FAR / max(self._lag(size), FAR)) ** 2))

    def _lag(self, size: int) -> float:
        return self._least[size] - min(self._least[: size + 1]) if self.found[size] else 0.0

    def _untried(self, parents: list[Support], target: int) -> list[Support]:
        """Those of ``parents`` that have not yet been moved to this size. Now they have."""
        parents = [parent for parent in parents if (parent, target) not in self._moved]
        self._moved.update((parent, target) for parent in parents)
        return parents

    def _move(self, size: int, target: int) -> bool:
        """Score the most promising supports one block away from the best of this size.

        Returns whether there was anything to do at a size that may still win.
        """
        if not (parents := self._untried(self.best(size, self.width(size)), target)):
            return False
        guesses = (self._ridge.additions if target > size else self._ridge.removals)(parents)
        wanted = self.width(target) * (1 if self._ridge.is_exact else 2)
        best = lowest(guesses, 4 * wanted)  # several parents can share a child
        self._admit((toggled(parents, index, self._blocks) for index in best), target, wanted)
        return self._lag(target) < FAR

    def _admit(self, children: Iterable[Support], size: int, wanted: int) -> None:
        """Score the first ``wanted`` different children, where they are new."""
        distinct: dict[Support, None] = {}
        for child in children:
            distinct[child] = None
            if len(distinct) == wanted:
                break
        if new := [child for child in distinct if child not in self.found[size]]:
            self._score(new)

    def _score(self, supports: list[Support]) -> None:
        size = len(supports[0])
        costs = self._ridge.costs(supports) + RULED_OUT * (size < self._fewest)
        scored = zip(supports, costs.tolist(), strict=True)
        self.found[size].update((support, cost) for support, cost in scored if cost < math.inf)
        self._least[size] = min(self._least[size], float(costs.min()))
