"""The search for the best support of each size: beams propose, and exact costs decide."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

import msel
from msel_builtin._arrays import Array, Support, residual
from msel_builtin.marginal import starts
from msel_builtin.marginal.beam import Beam
from msel_builtin.marginal.likelihood import Marginal, RidgeModel, scores_of
from msel_builtin.marginal.pool import Pool, shortlist
from msel_builtin.marginal.posterior import HEAD
from msel_builtin.marginal.prior import Flat, fewest_blocks
from msel_builtin.marginal.spectra import spectra_of

TIE = 1e-9  # costs this close, relatively, are equal but for rounding
HIDDEN = 8  # a cap on effort: the blocks among which swaps seek a signal that passed for noise


@dataclass(frozen=True)
class Effort:
    """The options of `search`, which describes them."""

    beam: int = 32
    shortlist: int = 500
    rounds: int = 3
    by_rss: bool = False


class Record:
    """The supports that have been given their exact cost, starting with ``seeds``.

    Attributes
    ----------
    costs : dict from support to cost
        `scores_of`, or ln RSS. A support that the prior forbids costs infinity.
    sizes : list of lists
        The same supports by their size, up to ``longest``.
    """

    def __init__(
        self,
        problem: msel.Problem,
        seeds: Iterable[Support],
        longest: int,
        prior: msel.SupportPrior,
        effort: Effort,
    ) -> None:
        self.problem, self.design = problem.compact(), problem.compact().design()
        self.marginal, self.longest, self.effort = problem.cached(Marginal), longest, effort
        self._prior = Flat(problem.total_blocks) if effort.by_rss else prior
        self._scores_of = partial(scores_of, problem, prior=prior)
        self.costs: dict[Support, float] = {}
        self.sizes: list[list[Support]] = [[] for _ in range(longest + 1)]
        self._fewest, self._started = 0, False
        self._seeds = [(), *seeds]
        self._score(self._seeds)

    def search(self) -> None:
        """Run beams until the best support stands still."""
        self._settle()
        if not self.effort.by_rss and not self.marginal.is_white(before := self._best_of_all()):
            self._explore_as_white()
            if self._best_of_all() != before:
                self._settle()

    def best(self, supports: list[Support]) -> Support:
        """The support of least cost; among equals, the one with the lowest blocks."""
        least = min(map(self.costs.__getitem__, supports))
        return min(s for s in supports if self.costs[s] <= least + TIE * abs(least))

    def _score(self, supports: list[Support]) -> None:
        new = sorted(set(supports).difference(self.costs), key=lambda s: (len(s), s))
        marginal = self.marginal
        if self.effort.by_rss:
            batches = spectra_of(self.design, marginal.Y, new, marginal.floor)
            costs = [cost for batch in batches for cost in np.log(batch.rss).tolist()]
            self.costs.update(zip(new, costs, strict=True))
        else:
            self.costs |= self._scores_of(new)
        for support in new:
            self.sizes[len(support)].append(support)
        self._winners = [self.best(supports) for supports in self.sizes if supports]
        if not self.effort.by_rss:
            self._fewest = fewest_blocks({s: self.costs[s] for s in self._winners}, self._prior)

    def _best_of_all(self, first: int = 0) -> Support:
        return min(self._winners[first:], key=lambda s: (len(s) < self._fewest, self.costs[s]))

    def _leader(self) -> Support:
        """The best non-empty support."""
        return self._best_of_all(first=1)

    def _settle(self) -> None:
        for _ in range(self.effort.rounds):
            before = self._winners if self.effort.by_rss else self._leader()
            self._explore()
            if before == (self._winners if self.effort.by_rss else self._leader()):
                break

    def _explore(self) -> None:
        """Run a beam on a shortlist, under the leader's fitted prior, and score its best finds."""
        leader, by_rss = self._leader(), self.effort.by_rss
        model = (
            RidgeModel(self.marginal.Y, np.inf, 1, 0) if by_rss else self.marginal.frozen(leader)
        )
        pool = self._pool(model.Z, leader, [])
        jumps = starts.paired(pool, pool.inside(self._best_of_all()), self.longest)
        if not self._started:
            jumps += starts.backward(self.problem, pool, self.longest)
        self._started = True
        beam = Beam(pool, model, self._prior, self._fewest, self.longest, self.effort.beam)
        beam.run([*map(pool.inside, self._winners), *jumps])
        # The leader's model can be far from that of a jump, and so misjudge it.
        self._score([*map(pool.outside, [*jumps, *self._finds(beam)])])
        if not by_rss and len(self.marginal.factors):
            self._score(self._unmasked(self._leader()))

    def _explore_as_white(self) -> None:
        """Look for blocks that the leader's model takes for correlated noise, and so mutes.

        Their signal spans at most L dimensions, so a beam of about that length finds them.
        """
        leader, Y = self._leader(), self.marginal.Y
        hidden = max(int(2 * self.marginal.L / self.design.sizes.mean()), HIDDEN)
        winners = [support for support in self._winners if len(support) <= len(leader) + hidden]
        longest = min(self.longest, len(leader) + hidden)
        # The winners may have been chosen for hiding in that noise. The seeds were not.
        seeds = [support for support in self._seeds if len(support) <= longest]
        model, spans = self.marginal.frozen(max(seeds, key=len), True), starts.signal_spans(Y)
        pool = self._pool(model.Z, leader, spans)
        winners += [seed for seed in seeds if all(block in pool.places for block in seed)]
        beam = Beam(pool, model, self._prior, self._fewest, longest, self.effort.beam)
        beam.run(map(pool.inside, winners))
        for size in range(2, min(longest, HIDDEN) + 1):
            beam.swap(size)
        self._score([*map(pool.outside, self._finds(beam))])

    def _finds(self, beam: Beam) -> list[Support]:
        """The best of each size, and the runners-up that carry the inclusion probabilities."""
        sizes = range(1, len(beam.found))
        finds = [support for size in sizes for support in beam.contenders(size)]
        if finds and not self.effort.by_rss:
            costs = {support: cost for size in sizes for support, cost in beam.found[size].items()}
            top = min(costs, key=costs.__getitem__)
            rivals = heapq.nsmallest(4 * beam.width(len(top)), costs, key=costs.__getitem__)
            finds += [support for support in rivals if costs[support] < costs[top] + HEAD]
        return finds

    def _unmasked(self, leader: Support) -> list[Support]:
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

    def _pool(self, Z: Array, leader: Support, spans: list[Array]) -> Pool:
        """The winners' blocks, and those that best match a span or a residual on the way."""
        design, held = self.design, list(set().union(*self._winners))
        columns = self.marginal.parts * design.sizes.mean()
        count = max(int(self.effort.shortlist / columns), len(held) + self.longest)
        if count >= design.live.sum():
            return Pool(design, np.union1d(np.flatnonzero(design.live), held), Z)
        fit, targets = msel.Projection(self.problem), []
        for step in sorted({self._winners.index(leader) * i // 3 for i in range(4)}):
            fit.move_to(self._winners[step])
            targets.append(residual(Z, fit.basis))
        blocks = shortlist(design, np.array(targets), held, count)
        for span in spans:
            blocks = np.union1d(blocks, shortlist(design, span[None], [], span.shape[1] + HIDDEN))
        return Pool(design, blocks, Z)
