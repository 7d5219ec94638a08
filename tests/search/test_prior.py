"""The prior on supports, against its formula."""

import math
from itertools import combinations

import numpy as np
import pytest

import msel
from drawing import draw
from msel import SupportPrior


class Heredity(SupportPrior):
    """Block 5 is allowed only beside block 0."""

    def joint_cost(self, support):
        return math.inf if 5 in support and 0 not in support else 0.0

    def joint_additions(self, support, blocks):
        return np.where((blocks == 5) & (0 not in support), np.inf, 0.0)


PRIORS = [
    SupportPrior(6),
    SupportPrior(900, block_costs=[0, -2, 3.5, math.inf, 0, 1]),
    SupportPrior(6, pair_costs={(0, 1): -4.0, (2, 1): math.inf, (5, 0): 1.5}),
    Heredity(6, block_costs=np.arange(6.0)),
]


def test_the_cost_is_the_documented_formula():
    prior = SupportPrior(50, block_costs=np.arange(6.0), pair_costs={(4, 1): -2.5, (0, 1): 9.0})
    assert prior.cost(()) == 0
    assert prior.cost((1, 2, 4)) == pytest.approx(6 * math.log(50) - math.log(6) + 3 + 7 - 2.5)


@pytest.mark.parametrize("prior", PRIORS)
def test_moves_are_differences_of_costs(prior):
    blocks = [4, 0, 5, 2, 1, 3]
    for support in (s for size in range(5) for s in combinations(range(6), size)):
        if (cost := prior.cost(support)) == math.inf:
            continue
        grown = [math.inf if b in support else prior.cost((*support, b)) for b in blocks]
        shrunk = [prior.cost([c for c in support if c != b]) for b in support]
        assert prior.additions(support, blocks) + cost == pytest.approx(grown)
        assert prior.additions(support, [0]) + cost == pytest.approx(grown[1:2])
        assert prior.removals(support) + cost == pytest.approx(shrunk)


@pytest.mark.parametrize(
    "options",
    [{"block_costs": [0, math.nan]}, {"block_costs": [[1.0]]}, {"pair_costs": {(1, 1): 0.0}}],
)
def test_costs_that_mean_nothing_are_refused(options):
    with pytest.raises(msel.MselError, match="_costs must"):
        SupportPrior(6, **options)


def under(prior, monkeypatch, seed):
    """Eleven correlated columns, of which the prior forbids or favours some."""
    A, Y, *_ = draw(seed, 40, 11, 1, 1, 0, rho=0.6)
    monkeypatch.setattr(msel.Problem, "prior", prior)
    return msel.Problem(A, Y[:, 0] / Y.std() + 1.5 * A[:, 5] + A[:, 1] + A[:, 2] + 0.7 * A[:, 3])


@pytest.mark.parametrize("path", ["search", "bomp"])
@pytest.mark.parametrize(
    "prior",
    [
        SupportPrior(11, block_costs=[0, 0, 9, -4, 0, math.inf, 0, -3, 0, 0, 2]),
        SupportPrior(11, pair_costs={(1, 2): math.inf, (5, 6): -5.0, (3, 5): 4.0}),
        Heredity(11),
    ],
    ids=["blocks", "pairs", "heredity"],
)
def test_search_and_evidence_follow_the_problems_prior(monkeypatch, prior, path):
    supports = [s for size in range(9) for s in combinations(range(11), size)]
    plain = under(SupportPrior(11), monkeypatch, 0)
    scores = msel.score_path(msel.ModelPath.from_supports(plain, supports), "evidence").scores
    scores += np.array([prior.cost(s) - plain.prior.cost(s) for s in supports])
    weights = np.exp((scores.min() - scores) / 2)
    expected = [weights @ [b in s for s in supports] / weights.sum() for b in range(11)]

    found = msel.generate_path(under(prior, monkeypatch, 0), path, max_blocks=8)
    result = msel.score_path(found, "evidence")
    assert [result.inclusion.get(b, 0) for b in range(11)] == pytest.approx(expected, abs=0.03)
    assert prior.cost(result.blocks) < math.inf
    if path == "search":
        assert result.blocks == supports[scores.argmin()]
        assert all(prior.cost(c.blocks) < math.inf for c in found.candidates)
