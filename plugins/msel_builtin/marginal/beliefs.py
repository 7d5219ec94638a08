"""What `evidence` reports of the posterior, and when a greedy path already settles it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array, Support
from msel_builtin._pursuit import pursue
from msel_builtin.marginal import starts
from msel_builtin.marginal.likelihood import Marginal, scores_of
from msel_builtin.marginal.posterior import Posterior
from msel_builtin.marginal.prior import DECISIVE
from msel_builtin.marginal.sets import credible_sets

# Set by judgement. They decide only where the search may be skipped.
FIRST_STEPS = 10  # of the greedy pilot, which then grows by half at a time
CERTAIN = 0.999  # the inclusion probability that each block of a decisive support has


@dataclass(frozen=True)
class Beliefs:
    """The results of a `Posterior`, which describes them, without its large working arrays.

    ``is_decisive`` says that no nearby support, and none of the search's other starting points,
    casts doubt on the ``best`` one.
    """

    scores: dict[Support, float]
    best: Support
    fewest: int
    twins: Array
    inclusion: Array
    sets: list[msel.CredibleSet]
    is_decisive: bool


def beliefs_of(
    problem: msel.Problem, supports: frozenset[Support], longest: int, prior: msel.SupportPrior
) -> Beliefs:
    """Explore the posterior from ``supports``. The pilot and `evidence` share it by the cache."""
    found = Posterior(problem, supports, longest, prior)
    best = min(found.scores, key=found.scores.__getitem__)
    certain = bool(best) and found.inclusion[list(best)].min() > CERTAIN
    decisive = certain and problem.cached(Marginal).is_white(best)
    if decisive:
        pool, limit = found.pool, _default_length(problem)
        leader = pool.inside(best)
        others = starts.paired(pool, leader, limit) + starts.backward(problem, pool, limit)
        cost = found.ridge.costs([leader])[0]
        decisive = all(found.ridge.costs([s])[0] > cost for s in set(others) - {leader})
    sets = credible_sets(found)
    return Beliefs(found.scores, best, found.fewest, found.twins, found.inclusion, sets, decisive)


class _Greedy:
    """The longest path of `bomp` so far, of which every shorter one is the beginning."""

    def __init__(self, problem: msel.Problem) -> None:
        self.path, self.length = msel.ModelPath(problem.compact(), ()), 0


def greedy_candidates(problem: msel.Problem, length: int) -> Sequence[msel.Candidate]:
    """The candidates of `bomp`. No step is taken twice for one problem."""
    if (known := problem.cached(_Greedy)).length < length:
        known.path, known.length = pursue(known.path.problem, known.path.order, length), length
    return known.path.candidates[: length + 1]


def decisive_length(problem: msel.Problem, limit: int | None = None) -> int | None:
    """The length at which the greedy path has left a decisive support behind, or None.

    That is at least two blocks past it, where the score has risen by `DECISIVE`. Where greedy steps
    are in any doubt, the truth can lie beyond a far higher peak, and no length is safe.
    """
    limit = _default_length(problem) if limit is None else limit
    if problem.null_rss <= problem.rss_floor or not problem.design().live.any():
        return None
    length = min(FIRST_STEPS, limit)
    while True:
        greedy = [c.blocks for c in greedy_candidates(problem, length)]
        scores = np.array([*scores_of(problem, greedy, problem.prior).values()])
        best = int(scores.argmin())
        if len(risen := np.flatnonzero(scores[best + 2 :] > scores[best] + DECISIVE)):
            break
        if length == limit or len(greedy) <= length:
            return None
        length = min(length + max(length // 2, FIRST_STEPS // 2), limit)
    # A last step that gained little is in doubt, and saves exploring the posterior twice.
    if not best or scores[best - 1] - scores[best] < -2 * np.log1p(-CERTAIN):
        return None
    length = best + 2 + int(risen[0])
    beliefs = problem.cached(beliefs_of, frozenset(greedy[: length + 1]), length, problem.prior)
    return length if beliefs.is_decisive and beliefs.best == greedy[best] else None


def _default_length(problem: msel.Problem) -> int:
    """The blocks that take up half the rows."""
    half = (problem.effective_measurements + 1) / (2 * problem.block_sizes.mean())
    return min(int(half), problem.n_blocks)
