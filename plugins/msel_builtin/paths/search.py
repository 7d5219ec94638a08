"""The best support of each size, by a beam search that can undo its mistakes."""

import heapq
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import check
from msel_builtin.marginal.likelihood import RidgeModel, marginal_of, prior_cost
from msel_builtin.marginal.spectra import Array, Support, adjoint, spectra_of
from msel_builtin.paths._beam import Beam, Pool
from msel_builtin.paths.bomp import Bomp

WINDOW = 12.0  # a support that costs this much more than the best has 1/400 of its weight
TIE = 1e-9  # costs this close, relatively, are equal but for rounding


@dataclass(frozen=True)
class Search:
    """The best support of each size, by a beam search that adds, drops and swaps blocks.

    It starts from the path of `bomp`, so no size is worse than there. "Best" is by the marginal
    likelihood of the `evidence` criterion, or by RSS. The path need not be nested, and its
    ``details["visited"]`` lists the runners-up too.
    """

    name = "search"
    rank: Literal["evidence", "rss"] = field(
        default="evidence", metadata={"help": "What is best; rss makes it a best-subset search."}
    )
    beam: int = field(
        default=32, metadata={"help": "Supports kept per size; fewer above 6 columns."}
    )
    shortlist: int = field(
        default=500, metadata={"help": "Columns searched in one round; more on long paths."}
    )
    rounds: int = field(
        default=3, metadata={"help": "Most rounds, each with a new shortlist and a refitted prior."}
    )

    def __post_init__(self) -> None:
        for option in ("beam", "shortlist", "rounds"):
            check(getattr(self, option) >= 1, f"{option} must be 1 or more")

    @property
    def invariances(self) -> frozenset[str]:
        return ALL if self.rank == "rss" else ALL - {"complex-embedding"}

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        greedy = Bomp().generate(problem, max_blocks)
        if len(greedy.candidates) == 1:
            return greedy
        record = _Record(self, problem, greedy, max_blocks)
        for _ in range(self.rounds):
            before = record.standing()
            record.explore()
            if record.standing() == before:
                break
        candidates = record.refits()
        return msel.ModelPath(problem, candidates, details={"visited": tuple(record.costs)})


class _Record:
    """The supports that have been given their exact cost. A `Beam` only proposes them."""

    def __init__(
        self, options: Search, problem: msel.Problem, greedy: msel.ModelPath, longest: int
    ) -> None:
        self.options, self.problem, self.design = options, problem, problem.design()
        self.marginal, self.by_rss = marginal_of(problem), options.rank == "rss"
        self.greedy = {c.blocks: c for c in greedy.candidates}
        # Nothing beyond an exact fit can be chosen.
        self.longest = len(greedy.candidates) - 1 if greedy.candidates[-1].exact else longest
        self.costs: dict[Support, float] = {}
        self.sizes: list[list[Support]] = [[] for _ in range(self.longest + 1)]
        self.score(list(self.greedy))

    def prior(self, size: int) -> float:
        return 0.0 if self.by_rss else prior_cost(size, self.problem.n_blocks)

    def score(self, supports: list[Support]) -> None:
        new = sorted(set(supports).difference(self.costs), key=lambda s: (len(s), s))
        marginal = self.marginal
        if self.by_rss:
            batches = spectra_of(self.design, marginal.Y, new, marginal.floor)
            costs = [cost for batch in batches for cost in np.log(batch.rss).tolist()]
            self.costs.update(zip(new, costs, strict=True))
        else:
            self.costs |= marginal.costs(new)
        for support in new:
            self.sizes[len(support)].append(support)

    def best(self, supports: list[Support]) -> Support:
        """The support of least cost; among equals, the one with the lowest blocks."""
        least = min(map(self.costs.__getitem__, supports))
        return min(s for s in supports if self.costs[s] <= least + TIE * abs(least))

    def winners(self) -> list[Support]:
        return [self.best(supports) for supports in self.sizes if supports]

    def leader(self) -> Support:
        """The best non-empty support."""
        return min(self.winners()[1:], key=lambda s: self.costs[s] + self.prior(len(s)))

    def standing(self) -> object:
        """What another round has to change to be worth a further one."""
        return self.winners() if self.by_rss else self.leader()

    def explore(self) -> None:
        """Run a beam on a shortlist, under the leader's fitted prior, and score its best finds."""
        leader, winners, Y = self.leader(), self.winners(), self.marginal.Y
        model = RidgeModel(Y, np.inf, 1, 0) if self.by_rss else self.marginal.frozen(leader)
        pool = Pool(self.design, self.shortlist(model.Z, winners, len(leader)), model.Z)
        place = {block: i for i, block in enumerate(pool.blocks)}
        beam = Beam(pool, model, self.longest, self.options.beam, self.prior)
        beam.run(tuple(place[block] for block in support) for support in winners)
        sizes = range(1, self.longest + 1)
        finds = [s for size in sizes for s in beam.contenders(size)]
        if not self.by_rss:  # the runners-up carry the inclusion probabilities
            costs = {s: cost for size in sizes for s, cost in beam.found[size].items()}
            top = min(costs, key=costs.__getitem__)
            rivals = heapq.nsmallest(4 * beam.width(len(top)), costs, key=costs.__getitem__)
            finds += [s for s in rivals if costs[s] < costs[top] + WINDOW]
        self.score([tuple(pool.blocks[i] for i in support) for support in finds])
        if not self.by_rss and len(self.marginal.factors):
            self.score(self.unmasked(self.leader()))

    def unmasked(self, leader: Support) -> list[Support]:
        """The leader with the blocks that best match the loudest directions of its residual.

        With many responses, a missing block can pass for a noise factor, which the beam then mutes.
        """
        fit, count = msel.Projection(self.problem), len(self.marginal.factors)
        fit.move_to(leader)
        loudest = np.linalg.svd(fit.residual, full_matrices=False)[0][:, :count]
        match = self.design.energies(loudest) / np.sqrt(self.design.sizes)
        order = np.argsort(-match, kind="stable")[:count].tolist()
        blocks = [block for block in order if match[block] > TIE and block not in leader]
        added = [*([block] for block in blocks), *(blocks[:k] for k in range(2, len(blocks) + 1))]
        supports = [tuple(sorted((*leader, *more))) for more in added]
        return [support for support in supports if len(support) <= self.longest]

    def shortlist(self, Z: Array, winners: list[Support], size: int) -> Array:
        """The winners' blocks, and those that best match a residual on the way to ``size``."""
        design, live = self.design, self.design.live
        held = list(set().union(*winners))
        columns = self.marginal.parts * design.sizes.mean()
        count = max(int(self.options.shortlist / columns), len(held) + self.longest)
        if count >= live.sum():
            return np.flatnonzero(live)
        fit, best = msel.Projection(self.problem), np.full(len(live), -np.inf)
        for step in sorted({size * i // 3 for i in range(4)}):
            fit.move_to(winners[step])
            energies = design.energies(Z - fit.basis @ (adjoint(fit.basis) @ Z)) / design.sizes
            # In standard deviations, up to a factor, so that residuals and block sizes compare.
            excess = energies / (energies[live].mean() + 1e-300) - 1
            best = np.maximum(best, excess * np.sqrt(design.sizes))
        best[held], best[~live] = np.inf, -np.inf
        return np.sort(np.argsort(-best, kind="stable")[:count])

    def refits(self) -> list[msel.Candidate]:
        """Each size's best support among those that fit the rows and hold no idle block."""
        fit, chosen = msel.Projection(self.problem), []
        for supports in map(list, self.sizes):
            while supports:
                supports.remove(support := self.best(supports))
                if (candidate := self.greedy.get(support)) is None:
                    fit.move_to(support)
                    candidate = fit.candidate()
                    if fit.rank >= self.problem.effective_measurements or self.idles(candidate):
                        del self.costs[support]
                        continue
                chosen.append(candidate)
                break
        return chosen

    def idles(self, candidate: msel.Candidate) -> bool:
        """Whether some block adds no rank. The prior alone would reward a strong block's twin."""
        blocks = candidate.blocks
        if candidate.rank == self.design.sizes[list(blocks)].sum():
            return False
        columns, tolerance = self.design.columns(blocks), self.design.tolerance(blocks)
        R = np.asarray(np.linalg.qr(columns, "r"))
        owners = np.repeat(blocks, self.design.sizes[list(blocks)])
        ranks = (np.linalg.matrix_rank(R[:, owners != block], tolerance) for block in blocks)
        return len(blocks) > 1 and any(rank >= candidate.rank for rank in ranks)
