"""The posterior over supports: exact on those that were scored, and estimated around them.

Where several blocks each have stand-ins, the likely supports are the product of their numbers,
far too many to score. So each of the best supports also stands for a *family*: all the supports
that arise when each of its blocks is replaced independently, by the odds of a single swap.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np

import msel
from msel_builtin._arrays import Array, Support, adjoint
from msel_builtin.marginal.likelihood import Marginal, scores_of
from msel_builtin.marginal.pool import Pool, Ridge, lowest, shortlist, swapped, toggled
from msel_builtin.marginal.prior import BatchPrior, fewest_blocks

# Differences of scores, set by the posterior weight that they leave out.
NEAR = 20.0  # supports that score this much worse than the best take no part in families and sets
HEAD = 11.0  # only those within this head a family: 1/250 of the best one's weight
RIVAL = 6.0  # a neighbour that is guessed to be within this is scored exactly
SETTLED = 0.02  # a round that adds less to the weight of all scored supports is the last
MIN_COVER = 1e-4  # a family counts for no more than 10,000 times its head
# Caps on effort, set by judgement.
MAX_NEAR, MIN_HEADS, MAX_HEADS, MAX_ROUNDS = 2000, 4, 40, 6
COLUMNS = 240  # of all heads together, and of the neighbours scored in one round
MAX_WEAK = 6  # blocks of a head that are tried in pairs
ENUMERATED = 8  # blocks, of which all supports are scored
STAND_INS = 500  # single columns that families draw on; of larger blocks, far fewer stand a chance
FETCHED = 100  # the same for an operator or a Dask array, where each column is dear
PROBES = 2  # one random vector would match some of a million different blocks by chance
SAME = 1e-10  # two blocks' lengths along a unit probe differ by no more than rounding


@dataclass(frozen=True)
class Mixture:
    """The posterior over the blocks of a pool, as a weighted sum of families.

    A single support is a family with no choices. Its weight is what the families do not already
    give it, and so may be negative.
    """

    weights: Array  # (m,) of the families
    places: Array  # (m, k, blocks): the probability of each block in each place; padded with 0
    single_weights: Array  # (s,)
    members: Array  # (s, blocks) of 0 and 1


class Posterior:
    """p(S | Y) over supports of at most ``longest`` blocks, explored from ``supports``.

    Of identical blocks only the first is used, with the prior weight of them all.

    Attributes
    ----------
    scores : dict from support to −2 ln [p(Y | S) p(S)]
    fewest : int
        See `fewest_blocks`.
    twins, copies : (n_blocks,) int arrays
        Each block's first twin, and how many blocks each stands for.
    inclusion : (n_blocks,) array
    pool : Pool
    mixture : Mixture
    """

    def __init__(
        self,
        problem: msel.Problem,
        supports: Iterable[Support],
        longest: int,
        prior: msel.SupportPrior,
    ) -> None:
        self._problem, self._longest, self._prior = problem, longest, prior
        self._marginal = problem.cached(Marginal)
        design = self._marginal.design
        self.twins = first_twins(design, len(self._marginal.Y), prior)
        self.copies = np.bincount(self.twins, minlength=problem.n_blocks) * design.live
        self._plain = bool((self.copies == 1).all())
        self.scores: dict[Support, float] = {}
        self.fewest = 0
        self._score(supports := sorted(supports))
        if len(firsts := np.flatnonzero(self.copies).tolist()) <= ENUMERATED:
            self._score(s for k in range(longest + 1) for s in combinations(firsts, k))
        self.fewest = fewest_blocks(self.scores, prior)
        self.scores = {s: score for s, score in self.scores.items() if len(s) >= self.fewest}

        # Where the prior has forbidden every given support, one of them still shows the model.
        leader = min(filter(None, self.scores), key=self.scores.__getitem__, default=supports[-1])
        model = self._marginal.frozen(leader)
        self.pool = Pool(design, self._stand_ins(leader, model.Z, model.g), model.Z)
        copies = self.copies[self.pool.blocks]
        bonus = np.where(copies, -2 * np.log(np.maximum(copies, 1)), np.inf)
        self.ridge = Ridge(self.pool, model, BatchPrior(prior, self.pool.blocks, bonus))
        self._swaps: dict[Support, Array] = {}
        self._room = max(COLUMNS // int(design.sizes[list(leader)].sum()), MIN_HEADS)
        expanded: set[Support] = set()
        for _ in range(MAX_ROUNDS):
            before = self._log_weight()
            fresh = [s for s in self._in_pool(self._within(HEAD)) if s not in expanded]
            expanded.update(heads := self._heads(fresh))
            self._score(self._neighbours(heads))
            if self._log_weight() < before + SETTLED:
                break
        self.inclusion, self.mixture = self._weigh()

    def _score(self, supports: Iterable[Support]) -> None:
        if not self._plain:
            supports = (tuple(sorted(self.twins[list(s)].tolist())) for s in supports)
            supports = [s for s in supports if len({*s}) == len(s) and self.copies[list(s)].all()]
        new = [s for s in supports if s not in self.scores and len(s) >= self.fewest]
        for support, score in scores_of(self._problem, new, self._prior).items():
            ways = 0 if self._plain else np.log(self.copies[list(support)]).sum()
            if score < math.inf:
                self.scores[support] = score - 2 * ways

    def _within(self, window: float) -> list[Support]:
        """The supports that score within ``window`` of the best, the best first."""
        limit = min(self.scores.values()) + window
        near = [support for support, score in self.scores.items() if score < limit]
        return sorted(near, key=self.scores.__getitem__)[:MAX_NEAR]

    def _stand_ins(self, leader: Support, Z: Array, g: float) -> Array:
        """The near supports' blocks, and those that match what one of the leader's explains."""
        design = self._marginal.design
        held = list({*leader}.union(*self._within(NEAR)))
        count = len(held) + int(
            (STAND_INS if design.at_hand else FETCHED) / design.sizes.mean() ** 1.5
        )
        if count >= design.live.sum():
            return np.flatnonzero(design.live)
        A, sizes = design.columns(leader), design.sizes[list(leader)]
        X = np.linalg.solve(adjoint(A) @ A + np.eye(A.shape[1]) * (1 / g + 1e-9), adjoint(A) @ Z)
        residual, cuts = Z - A @ X, sizes.cumsum()[:-1]
        parts = zip(np.hsplit(A, cuts), np.vsplit(X, cuts), strict=True)
        targets = [residual, *(residual + columns @ coef for columns, coef in parts)]
        return shortlist(design, np.array(targets), held, count + 1)

    def _in_pool(self, supports: list[Support]) -> list[Support]:
        return [s for s in supports if all(block in self.pool.places for block in s)]

    def _log_weight(self) -> float:
        return float(np.logaddexp.reduce(-np.fromiter(self.scores.values(), float) / 2))

    def _heads(self, near: list[Support]) -> list[Support]:
        """The first of ``near``, and the first of each size, whose family may be large."""
        firsts = {len(support): support for support in reversed(near)}
        return list(dict.fromkeys([*near[: min(self._room, MAX_HEADS)], *firsts.values()]))

    def _by_size(self, supports: list[Support]) -> Iterable[tuple[int, list[Support]]]:
        return ((size, list(group)) for size, group in groupby(sorted(supports, key=len), key=len))

    def _swaps_of(self, group: list[Support]) -> Array:
        """`Ridge.swaps` of supports of one size, each computed once."""
        if new := [support for support in group if support not in self._swaps]:
            inside = [*map(self.pool.inside, new)]
            self._swaps.update(zip(new, self.ridge.swaps(inside), strict=True))
        return np.array([self._swaps[support] for support in group])

    def _neighbours(self, heads: list[Support]) -> list[Support]:
        """Supports one move away that may rival the best, and the best way to grow each size."""
        ridge, blocks = self.ridge, len(self.pool.blocks)
        limit, sure, guessed = min(self.scores.values()) + RIVAL, [], dict[Support, float]()
        for size, group in self._by_size(heads):
            inside = [*map(self.pool.inside, group)]
            scores = np.array([self.scores[support] for support in group])[:, None]
            offsets = scores - ridge.costs(inside)[:, None]
            moves = []
            if size < min(self._longest, blocks):
                grown = ridge.additions(inside) + offsets
                sure += [toggled(inside, index, blocks) for index in lowest(grown, 1)]
                moves.append((grown, toggled))
            if size:
                shrunk = ridge.removals(inside) + offsets
                moves += [(shrunk, toggled), (self._swaps_of(group) + scores[:, :, None], swapped)]
            for guesses, child in moves:
                guesses[guesses > limit] = np.inf
                for index in lowest(guesses, (size + 4) * len(group) + 2 * self._room):
                    guessed[child(inside, index, blocks)] = guesses.item(index)
        ranked = map(self.pool.outside, sorted(guessed, key=guessed.__getitem__))
        new = [support for support in ranked if support not in self.scores][: 2 * self._room]
        return [*map(self.pool.outside, sure), *new]

    def _separable(self, group: list[Support]) -> list[Support]:
        """Those without two blocks that cover for each other, which cannot both be replaced."""
        if len(group[0]) < 2:
            return group
        inside = [*map(self.pool.inside, group)]
        costs = self.ridge.costs(inside)
        losses = self.ridge.removals(inside) - costs[:, None]
        pairs = [
            (i, pair)
            for i, support in enumerate(inside)
            for pair in combinations([b for b in support if losses[i, b] < HEAD][:MAX_WEAK], 2)
        ]
        if not pairs:
            return group
        joint = self.ridge.costs([tuple(b for b in inside[i] if b not in two) for i, two in pairs])
        tangled = {
            i
            for (i, pair), cost in zip(pairs, joint, strict=True)
            if cost - costs[i] > losses[i, list(pair)].sum() + RIVAL
        }
        return [support for i, support in enumerate(group) if i not in tangled]

    def _members(self, supports: Sequence[Support]) -> Array:
        members = np.zeros((len(supports), len(self.pool.blocks)))
        rows = [row for row, support in enumerate(supports) for _ in support]
        members[rows, [self.pool.places[block] for support in supports for block in support]] = 1
        return members

    def _weigh(self) -> tuple[Array, Mixture]:
        best = min(self.scores.values())
        weights = {support: math.exp((best - score) / 2) for support, score in self.scores.items()}
        near, best_few = (self._in_pool(self._within(window)) for window in (NEAR, HEAD))
        groups = self._by_size(self._heads(best_few))
        heads = [head for _, group in groups for head in self._separable(group)]
        members, sizes = self._members(near), np.array([len(support) for support in near])
        is_head = np.array([support in set(heads) for support in near])
        places = np.zeros((len(heads), max(map(len, heads), default=0), len(self.pool.blocks)))
        shares, counted, first = np.zeros(len(heads)), np.zeros(len(near)), 0
        for size, group in self._by_size(heads):
            at, first = slice(first, first + len(group)), first + len(group)
            scored = sum(len(support) == size for support in weights)
            if not size or scored == math.comb(np.count_nonzero(self.copies), size):
                continue
            swaps = self._swaps_of(group)
            odds = np.exp((swaps.min(axis=2, keepdims=True) - swaps) / 2)
            places[at, :size] = odds = odds / odds.sum(axis=2, keepdims=True)
            chances = _chances(odds, members[sizes == size])
            # A family is split among the heads that are in it, by their weights.
            covered = chances[:, is_head[sizes == size]].sum(axis=1)
            shares[at] = [weights[support] for support in group] / np.maximum(covered, MIN_COVER)
            # Two places that draw the same block make no support of this size.
            clashes = np.triu(odds @ odds.transpose(0, 2, 1), 1)
            unscored = 1 - chances.sum(axis=1)
            valid = ((1 - clashes).prod(axis=(1, 2)) - 1 + unscored).clip(0)
            shares[at] *= valid / np.maximum(unscored, 1e-12)
            counted[sizes == size] = shares[at] @ chances

        inclusion = np.zeros(len(self.copies))
        blocks = [block for support in weights for block in support]
        np.add.at(inclusion, blocks, [w for support, w in weights.items() for _ in support])
        unscored = shares @ (1 - (1 - places).prod(axis=1)) - counted @ members
        inclusion[self.pool.blocks] += unscored.clip(0)
        total = sum(weights.values()) + shares.sum() - counted.sum()
        inclusion = (inclusion / total).clip(0, 1) / np.maximum(self.copies, 1)
        singles = np.array([weights[support] for support in near]) - counted
        return inclusion[self.twins], Mixture(shares / total, places, singles / total, members)


def _chances(places: Array, members: Array) -> Array:
    """The probability of each of some supports within each family: (families, supports).

    That is the permanent of a k × k matrix which is nearly a permutation's. The products of its
    row sums and of its column sums both bound it.
    """
    by_place = (places @ members.T).prod(axis=1)
    by_block = np.exp(np.log(places.sum(axis=1) + 1e-300) @ members.T)
    chances = np.minimum(by_place, by_block)
    return np.asarray(chances / np.maximum(chances.sum(axis=1, keepdims=True), 1))


def first_twins(design: msel.BlockDesign, rows: int, prior: msel.SupportPrior) -> Array:
    """For each block, the first one with the same prior cost and the same A_j A_jᴴ."""
    probes = np.random.default_rng(0).standard_normal((PROBES, rows, 1)) / np.sqrt(rows)
    classes = np.zeros(len(design.sizes), np.intp)
    if prior.block_costs is not None:
        classes = np.unique(prior.block_costs, return_inverse=True)[1]
    for lengths in np.sqrt(design.energies(probes)):
        order = np.lexsort((lengths, classes))
        apart = (np.diff(lengths[order]) > SAME) | (np.diff(classes[order]) != 0)
        if apart.all():
            return np.arange(len(classes))
        classes[order] = np.append(0, apart.cumsum())
    return np.asarray(np.unique(classes, return_index=True)[1][classes])
