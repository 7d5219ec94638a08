"""The posterior over supports for classes and counts, by Laplace's approximation."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import subspace_angles

import msel
from msel_builtin._arrays import Support
from msel_builtin.marginal.sets import LEVEL, PURITY

# Set by judgement.
WINDOW = 10.0  # a support that scores this much worse than the best has under 1 % of its weight
# Blocks are tried in the order of their score statistic, until this many miss the window.
MISSES_ADDING, MISSES_SWAPPING = 4, 1
MAX_TRIED = 50
RIVAL = 1 / 3  # a support with this share of the winner's probability fits as well


def choose(path: msel.ModelPath, prior: msel.SupportPrior) -> msel.Choice:
    """Score the path, climb from its best support to a local optimum, and weigh its neighbours."""
    posterior = LaplacePosterior(path, prior)
    best, candidates = posterior.best, path.candidates
    if all(c.blocks != best for c in candidates):
        candidates = [*candidates, *msel.ModelPath.from_supports(path.problem, [best]).candidates]
        path = replace(path, candidates=sorted(candidates, key=lambda c: len(c.blocks)))
    return msel.Choice(
        [posterior.score(c.blocks) - posterior.score(()) for c in path.candidates],
        path=path,
        inclusion=posterior.inclusion(),
        sets=posterior.sets(),
        warnings=posterior.ambiguous(),
    )


class LaplacePosterior:
    """The best support, and the odds of each change of one block.

    Attributes
    ----------
    best : support
    additions : dict from block to odds
        Those of ``best`` with the block, against ``best``.
    places : dict from each block of ``best`` to a dict from block to probability
        That of the block itself, or of another in its place. They sum to less than 1 if the place
        may be empty.
    """

    def __init__(self, path: msel.ModelPath, prior: msel.SupportPrior) -> None:
        self.problem, self.prior, self.likelihood = path.problem, prior, path.problem.likelihood
        self.longest = path.problem.n_blocks if path.max_blocks is None else path.max_blocks
        self.per_column = self.likelihood.y.shape[1] * math.log1p(self.likelihood.count)
        first = min(
            path.candidates, key=lambda c: c.rss + c.rank * self.per_column + prior.cost(c.blocks)
        )
        self.last = self.likelihood.shrunk(first.blocks)
        self.scores: dict[Support, float] = {}
        for candidate in path.candidates:
            self.score(candidate.blocks)
        self.best = min(self.scores, key=self.scores.__getitem__)
        while True:
            self.additions = self._grow(self.best, MISSES_ADDING)
            self.places = {block: self._place(block) for block in self.best}
            if (best := min(self.scores, key=self.scores.__getitem__)) == self.best:
                break
            self.best = best

    def score(self, support: Support) -> float:
        """−2 ln [p(y | S) p(S)]."""
        if support not in self.scores:
            self._fit(support)
        return self.scores[support]

    def _fit(self, support: Support) -> None:
        self.last = self.likelihood.fit(support, self.last.variance, self.last)
        self.scores.setdefault(support, self.last.cost + self.prior.cost(support))

    def _odds(self, support: Support) -> float:
        return math.exp(min((self.score(self.best) - self.score(support)) / 2, 100))

    def _grow(self, support: Support, misses: int) -> dict[int, float]:
        """The odds of ``support`` with each of the likeliest blocks that are not in ``best``."""
        self._fit(support)
        design, odds = self.problem.design(), dict[int, float]()
        if len(support) >= self.longest:
            return odds
        # The score statistics, as if the columns were uncorrelated, less their BIC penalties.
        costs = self.per_column * design.sizes - design.energies(
            self.likelihood.residuals(self.last)
        )
        costs += self.prior.additions(support, np.arange(len(costs)))
        costs[list(self.best)] = costs[~design.live] = np.inf
        for block in np.argsort(costs, kind="stable")[:MAX_TRIED].tolist():
            if not misses or costs[block] == np.inf:
                break
            odds[block] = self._odds(tuple(sorted((*support, block))))
            misses -= odds[block] < math.exp(-WINDOW / 2)
        return odds

    def _place(self, block: int) -> dict[int, float]:
        rest = tuple(other for other in self.best if other != block)
        swaps, empty = self._grow(rest, MISSES_SWAPPING), self._odds(rest)
        # A block that would be added anyway is counted among the additions.
        odds = {b: max(value - empty * self.additions.get(b, 0), 0) for b, value in swaps.items()}
        total = 1 + empty + sum(odds.values())
        return {b: value / total for b, value in ({block: 1.0} | odds).items()}

    def inclusion(self) -> dict[int, float]:
        """Each block's probability, if the additions and the places are independent."""
        absent = {block: 1 / (1 + odds) for block, odds in self.additions.items()}
        for place in self.places.values():
            for block, probability in place.items():
                absent[block] = absent.get(block, 1) * (1 - probability)
        return {block: 1 - probability for block, probability in absent.items()}

    def sets(self) -> list[msel.CredibleSet]:
        """For each place, the fewest similar blocks of which one very likely fills it."""
        design, sets, used = self.problem.design(), [], set[int]()
        for place in self.places.values():
            members, probability, purity = list[int](), 0.0, 1.0
            for block in sorted(place.keys() - used, key=lambda block: -place[block]):
                angles = [
                    subspace_angles(*(design.columns([b]) for b in (block, m))) for m in members
                ]
                if (likeness := min((math.cos(a.min()) for a in angles), default=1)) >= PURITY:
                    members.append(block)
                    probability, purity = probability + place[block], min(purity, likeness)
                if probability >= LEVEL:
                    sets.append(msel.CredibleSet(tuple(members), (), probability, purity))
                    used.update(members)
                    break
        return sets

    def ambiguous(self) -> list[msel.Caveat]:
        """The warning that another block does as well as a chosen one."""
        for block, place in self.places.items():
            for other, probability in place.items():
                if other != block and probability > RIVAL * place[block]:
                    new, old = map(self.problem.label, self.problem.user_blocks([other, block]))
                    message = (
                        f"The support with {new!r} in place of {old!r} fits about as well; go by "
                        "the credible sets and inclusion probabilities."
                    )
                    return [msel.Caveat("ambiguous", message)]
        return []
