"""The marginal likelihood of a support, by empirical Bayes."""

import math
from collections import defaultdict
from dataclasses import dataclass

import msel
from msel_builtin._invariances import ALL
from msel_builtin.criteria._shared import CountsBlocks
from msel_builtin.marginal.likelihood import marginal_of, prior_cost
from msel_builtin.marginal.spectra import Support

DOUBT = 0.05  # the posterior probability of the empty model above which a selection is doubtful


@dataclass(frozen=True)
class Evidence(CountsBlocks):
    """The most probable support, under priors that are fitted to the data (empirical Bayes).

    −2 ln [p(Y | S) p(S)], less the empty model's value

    The coefficients are Gaussian, and p(Y | S) averages over white noise with a signal of any rank
    across the responses, and correlated noise. Each block gets an inclusion probability, over the
    path's candidates and the supports that the generator lists in ``details["visited"]``.
    """

    name = "evidence"
    # A complex covariance between responses has no counterpart in the real embedding.
    invariances = ALL - {"complex-embedding"}

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem, total = path.problem, self.searched(path.problem)
        if len(path.candidates) == 1:
            return msel.Choice([0.0], inclusion={})
        supports = [c.blocks for c in path.candidates]
        visited = [tuple(sorted(set(blocks))) for blocks in path.details.get("visited", ())]
        costs = marginal_of(problem).costs(supports + visited)
        scores = {s: costs[s] - costs[()] + prior_cost(len(s), total) for s in supports + visited}
        posterior = _posterior(scores)
        inclusion: dict[int, float] = defaultdict(float)
        for support, probability in posterior.items():
            for block in support:
                inclusion[block] += probability

        warnings = []
        if posterior[()] > DOUBT and min(scores[support] for support in supports) < 0:
            message = (
                f"The model with no block keeps a probability of {posterior[()]:.0%}, so the "
                "selection may mean nothing; go by the inclusion probabilities, or add data."
            )
            warnings.append(msel.Caveat("no-signal", message))
        return msel.Choice(
            [scores[support] for support in supports],
            inclusion=dict(inclusion),
            warnings=warnings,
            covers=("no-signal", "correlated-noise"),
        )


def _posterior(scores: dict[Support, float]) -> dict[Support, float]:
    best = min(scores.values())
    weights = {support: math.exp((best - score) / 2) for support, score in scores.items()}
    total = sum(weights.values())
    return {support: weight / total for support, weight in weights.items()}
