"""The marginal likelihood of a support, by empirical Bayes."""

import math
from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._arrays import Support
from msel_builtin._fields import ALL
from msel_builtin.criteria._shared import CountsBlocks
from msel_builtin.marginal.beliefs import Beliefs, beliefs_of, decisive_length
from msel_builtin.marginal.likelihood import scores_of
from msel_builtin.marginal.record import Effort, Record

DOUBT = 0.05  # the posterior probability of the empty model above which a selection is doubtful
RIVAL = 2 * math.log(3)  # a support with a third of the winner's probability fits as well
LISTED = 1e-3  # a block that no given support holds is listed from this probability on
BEYOND = 10  # blocks: how far past the most probable candidate the search for rivals surely looks


@dataclass(frozen=True)
class Evidence(CountsBlocks):
    """The most probable support, under priors that are fitted to the data (empirical Bayes).

    −2 ln [p(Y | S) p(S)], less the empty model's value

    The coefficients are Gaussian, and p(Y | S) averages over white noise with a signal of any rank
    across the responses, and correlated noise. It gives inclusion probabilities and 95 % credible
    sets. For these it searches beyond the path, from the candidates and the supports in
    ``details["visited"]``; only nearby if ``details["searched"]`` is true.
    """

    name = "evidence"
    supports = frozenset({"likelihood"})
    # A complex covariance between responses has no counterpart in the real embedding.
    invariances = ALL - {"complex-embedding"}

    def path_length(self, problem: msel.Problem) -> int | None:
        """A short length where greedy steps are decisive, since larger supports cannot win."""
        return decisive_length(problem)

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem, prior = path.problem, path.problem.prior
        if self.total_blocks is not None:
            prior = replace(prior, total_blocks=self.searched(problem))
        if problem.family is not None:
            from msel_builtin import laplace

            return laplace.choose(path, prior)
        supports = [c.blocks for c in path.candidates]
        given = supports + [tuple(sorted(set(s))) for s in path.details.get("visited", ())]
        live = problem.design().live
        if not any(support and live[list(support)].all() for support in supports):
            return msel.Choice([0.0] + [None] * (len(supports) - 1), inclusion={}, sets=())
        scores = scores_of(problem, given, prior)
        scores = {support: score - scores[()] for support, score in scores.items()}
        posterior = _posterior(path, scores, prior)
        allowed = [s for s in supports if len(s) >= posterior.fewest]
        winner = min(allowed or supports, key=scores.__getitem__)

        listed = posterior.inclusion >= LISTED
        listed[list(set().union(*given))] = True
        covers = ["no-signal", "correlated-noise"]
        # An F-test overlooks what several responses share, and would call weak blocks idle.
        if problem.Y.shape[1] > 1 and len(posterior.best) >= len(winner):
            covers.append("idle-block")
        dense = bool(posterior.fewest and allowed)
        return msel.Choice(
            [scores[support] for support in supports],
            preferred=[supports.index(winner)] if dense else (),
            inclusion={b: posterior.inclusion.item(b) for b in np.flatnonzero(listed).tolist()},
            sets=posterior.sets,
            warnings=[
                *([] if dense else _no_signal(scores, winner)),
                *_ambiguous(path, posterior, winner),
            ],
            covers=covers,
            notes=[_DENSE.format(posterior.fewest)] if dense else (),
        )


_DENSE = (
    "So many blocks matter that the prior's preference for few was set aside: supports of fewer "
    "than {} blocks were ruled out, whatever their scores."
)


def _posterior(
    path: msel.ModelPath, scores: dict[Support, float], prior: msel.SupportPrior
) -> Beliefs:
    """The posterior, after a search for better supports if the generator has made none."""
    problem, supports = path.problem, list(scores)
    longest = max(path.max_blocks or 0, *map(len, supports))
    if path.max_blocks is None:  # a list of supports sets no limit
        room = problem.effective_measurements // (2 * int(problem.block_sizes.max()))
        wanted = len(min(scores, key=scores.__getitem__)) + BEYOND
        longest = max(longest, min(wanted, room, problem.n_blocks))
    if not path.details.get("searched") and problem.design().at_hand:
        exact = [len(c.blocks) for c in path.candidates if c.exact]
        reach = min(exact, default=longest)
        record = Record(problem, [s for s in supports if len(s) <= reach], reach, prior, Effort())
        record.search()
        supports += record.costs
    return problem.cached(beliefs_of, frozenset(supports), longest, prior)


def _no_signal(scores: dict[Support, float], winner: Support) -> list[msel.Caveat]:
    best = min(scores.values())
    empty = math.exp(best / 2) / sum(math.exp((best - score) / 2) for score in scores.values())
    if empty <= DOUBT or not winner:
        return []
    message = (
        f"The model with no block keeps a probability of up to {empty:.0%}, so the selection may "
        "mean nothing; go by the inclusion probabilities, or add data."
    )
    return [msel.Caveat("no-signal", message)]


def _ambiguous(path: msel.ModelPath, posterior: Beliefs, winner: Support) -> list[msel.Caveat]:
    """The warning that other blocks do as well as some of the winner's, or more blocks better."""
    problem, scores = path.problem, posterior.scores
    chosen = set(posterior.twins[list(winner)].tolist())
    own = scores.get(tuple(sorted(chosen)), math.inf)
    rivals = [
        support
        for support, score in scores.items()
        if score < own + RIVAL
        and not chosen.issuperset(support)
        and (score < own - RIVAL or not chosen.issubset(support))
    ]
    if not rivals or any(c.exact for c in path.candidates):
        return []
    rival = min(rivals, key=scores.__getitem__)

    def names(blocks: set[int]) -> str:
        labels = [repr(problem.label(block)) for block in problem.user_blocks(sorted(blocks))]
        return ", ".join(labels[:5]) + f" and {len(labels) - 5} more" * (len(labels) > 5)

    change = names({*rival} - chosen)
    change += f" in place of {names(gone)}" if (gone := chosen - {*rival}) else " added"
    if scores[rival] < own - RIVAL and not path.details.get("searched"):
        verdict = f"is more probable than any on the path; use {msel.argument('path', 'search')}"
    else:
        verdict = "fits about as well; go by the credible sets and inclusion probabilities"
    return [msel.Caveat("ambiguous", f"The support with {change} {verdict}.")]
