"""cv against scikit-learn, and against a loop that really removes the held-out rows."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.sparse import csr_array

import msel
from drawing import GENERATORS, STRUCTURES, codes, draw
from textbook import columns_of


def literal(A, Y, groups, path, length, weights, folds=5, seed=0, intercept=False, keep=()):
    """The mean and the standard error of each size's held-out error."""
    A, Y, weights = A[weights > 0], Y[weights > 0], weights[weights > 0]
    fold, root = np.random.default_rng(seed).permutation(len(A)) % folds, np.sqrt(weights)[:, None]
    errors = np.zeros((folds, length + 1))
    for f in range(folds):
        out, rest = fold == f, fold != f
        problem = msel.Problem(
            A[rest], Y[rest], groups=groups, weights=weights[rest], intercept=intercept, keep=keep
        )
        found = msel.generate_path(problem, path, max_blocks=length).candidates
        for k in range(length + 1):
            best = min(
                (c for c in found if len(c.blocks) <= k), key=lambda c: (-len(c.blocks), c.rss)
            )
            used = columns_of(groups, [*problem.free[list(best.blocks)], *keep])
            B = root * np.c_[A[:, used], np.ones((len(A), int(intercept)))]
            miss = root * Y - B @ np.linalg.pinv(B[rest]) @ (root * Y)[rest]
            errors[f, k] = np.mean(abs(miss[out]) ** 2)
    share = np.bincount(fold) / len(fold)
    mean = share @ errors
    return mean, np.sqrt(share @ (errors - mean) ** 2 / (folds - 1))


def by_size(result):
    pairs = zip(result.path.candidates, result.scores, strict=True)
    return {len(c.blocks): score for c, score in pairs if score is not None}


@pytest.mark.parametrize("path", GENERATORS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_scores_and_both_rules(path, structure):
    L, size = STRUCTURES[structure]
    A, Y, groups, *_ = draw(1, N=58, L=L, size=size, k=4, snr=0, rho=0.5)
    found = msel.generate_path(msel.Problem(A, Y, groups=groups), path, max_blocks=6)
    mean, error = literal(A, Y, groups, path, 6, np.ones(58))
    best = msel.score_path(found, "cv")
    assert by_size(best) == pytest.approx(dict(enumerate(mean)))
    assert len(best.blocks) == mean.argmin()
    within = mean <= (mean + error)[mean.argmin()]
    assert len(msel.score_path(found, "cv:rule=1se").blocks) == within.argmax()


def test_the_rules_differ_where_gains_fade():
    A, noise, *_ = draw(2, N=100, size=1, L=1, k=0)
    Y = A @ 0.7 ** np.arange(12)[:, None] * 3 + noise
    mean, error = literal(A, Y, np.arange(12), "bomp", 12, np.ones(100))
    size = len(msel.select(A, Y, criterion="cv:rule=1se").blocks)
    assert size == (mean <= (mean + error)[mean.argmin()]).argmax() < mean.argmin()


@pytest.mark.parametrize("store", [np.asarray, csr_array])
@pytest.mark.parametrize("imaginary", [False, True])
def test_the_whole_data_model(store, imaginary):
    A, Y, groups, *_ = draw(3, size=range(1, 4), snr=5, imaginary=imaginary)
    weights = np.linspace(0.2, 3, 60) * (np.arange(60) % 10 > 0)
    fixed = {"intercept": True, "keep": [4], "weights": weights}
    result = msel.select(
        store(A), Y + 3, groups=groups, criterion="cv:folds=4,seed=7", max_blocks=6, **fixed
    )
    mean, _ = literal(A, Y + 3, groups, "bomp", 6, folds=4, seed=7, **fixed)
    assert by_size(result) == pytest.approx(dict(enumerate(mean)))


def test_agrees_with_scikit_learn():
    linear = pytest.importorskip("sklearn.linear_model")
    from sklearn.model_selection import PredefinedSplit

    A, Y, *_ = draw(4, blocks=40, size=1, L=1, k=4, snr=5)
    split = PredefinedSplit(np.random.default_rng(0).permutation(60) % 5)
    # Columns of ±1 have equal lengths in every fold, so that normalising them changes nothing.
    A, y = np.sign(A), Y[:, 0]
    peer = linear.OrthogonalMatchingPursuitCV(fit_intercept=False, max_iter=12, cv=split).fit(A, y)
    result = msel.select(A, y, criterion="cv", max_blocks=12)
    np.testing.assert_allclose(result.coef, peer.coef_, atol=1e-10)


@dataclass(frozen=True)
class Listed:
    name = "listed"
    supports: tuple

    def generate(self, problem, max_blocks):
        late = [msel.Caveat("not-converged", "It stopped short.")] * (problem.weights is not None)
        return msel.ModelPath.from_supports(problem, self.supports, warnings=late)


def test_a_size_stands_for_its_best_candidate_and_folds_pass_on_their_doubts():
    A, noise, *_ = draw(5, size=1, k=0)
    result = msel.select(
        A, noise + 3 * A[:, [1]], path=Listed(([0], [1], [0, 2, 3])), criterion="cv"
    )
    assert [score is None for score in result.scores] == [False, True, False, False]
    assert result.blocks == (1,)
    assert [w.code for w in result.warnings].count("not-converged") == 1


def test_sizes_too_large_for_the_folds_have_no_score():
    A, Y, *_ = draw(6, N=24, blocks=5, size=4, k=0)
    Y += A[:, :8] @ np.full((8, 2), 50)
    result = msel.select(A, Y, block_size=4, criterion="cv:folds=2", max_blocks=5)
    assert list(by_size(result)) == [0, 1, 2]
    assert result.blocks == (0, 1)
    assert "path-end" in codes(result)


def test_says_when_it_cannot_apply():
    A, Y, *_ = draw(7, N=4, size=1)
    with pytest.raises(msel.NotApplicable, match="4 rows cannot make 5 folds; write cv:folds=4"):
        msel.select(A, Y, criterion="cv")
    with pytest.raises(msel.NotApplicable, match="without fold 0"):
        msel.select(A, Y, criterion="cv:folds=2", keep=[0, 1])
    with pytest.raises(msel.NotApplicable, match="reruns the generator"):
        msel.score_path(msel.ModelPath.from_supports(msel.Problem(A, Y), [[0]]), "cv")
