"""The methods that answer other questions than "which is the true support"."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import nnls
from sklearn.linear_model import Lasso, LassoCV, RidgeCV, lars_path

import msel
from drawing import draw
from msel_builtin.criteria.knockoff import threshold


def test_fdr_lists_the_longest_prefix_that_keeps_to_q():
    A, Y, _, support, _ = draw(N=100, blocks=60, size=1, L=1, k=12, snr=4)
    result = msel.select(A, Y, criterion="fdr:q=0.05,sweeps=60")
    P = np.array(list(result.inclusion.values()))
    count = np.sum((np.cumsum(1 - P) <= 0.04 * np.arange(1, len(P) + 1)) & (P >= 0.5))
    assert set(result.blocks) == set(list(result.inclusion)[:count])
    assert len({*result.blocks} & {*support}) > len(msel.select(A, Y).blocks)


def test_the_knockoff_threshold_is_the_published_rule():
    rng = np.random.default_rng(0)
    for W in rng.integers(-3, 9, (20, 40)) * rng.random((20, 40)).round(1):
        passing = [t for t in abs(W[W != 0]) if 1 + np.sum(-t >= W) <= 0.2 * np.sum(t <= W) + 1e-9]
        assert threshold(W, 0.2, 1) == min(passing, default=np.inf)


@pytest.mark.parametrize(
    ("kind", "shape"),
    [("fixed-X", {"N": 130}), ("model-X", {"N": 90}), ("model-X", {"N": 150, "size": 2, "L": 2})],
)
def test_knockoff_keeps_to_its_rate(kind, shape):
    shares = []
    for seed in range(12):
        A, Y, groups, support, _ = draw(
            seed, **{"blocks": 60, "size": 1, "L": 1, "k": 12, "snr": 10} | shape
        )
        result = msel.select(A, Y, groups=groups, criterion="knockoff:q=0.2", max_blocks=1)
        hits = len({*result.blocks} & {*support})
        shares.append([1 - hits / len(result.blocks) if result.blocks else 0, hits / 12])
    assert kind in result.notes[0]
    assert np.mean(shares, axis=0)[0] < 0.25 and np.mean(shares, axis=0)[1] > 0.85
    assert msel.score_path(result.path, "knockoff:q=0.2").blocks == result.blocks


def test_covtest_is_the_published_statistic():
    A, Y, *_ = draw(N=60, blocks=8, size=1, L=1, k=2, snr=0)
    A, y = A / np.linalg.norm(A, axis=0), Y[:, 0]
    alphas, order, coefs = lars_path(A, y, method="lasso")
    variance, expected = np.linalg.lstsq(A, y, rcond=None)[1][0] / 52, []
    for k in range(3):
        before = A[:, order[:k]]
        fitted = (
            Lasso(alphas[k + 1], fit_intercept=False, tol=1e-12).fit(before, y).predict(before)
            if k
            else 0 * y
        )
        expected.append(stats.f.sf(y @ (A @ coefs[:, k + 1] - fitted) / variance, 2, 52))
    assert_allclose(msel.select(A, y, criterion="covtest").scores[1:4], expected, rtol=1e-5)


@pytest.mark.parametrize("p", [30, 200])
def test_covtests_first_p_value_is_near_uniform_on_noise(p):
    rng = np.random.default_rng(0)
    draws = ((rng.standard_normal((80, p)), rng.standard_normal(80)) for _ in range(150))
    firsts = [msel.select(*data, criterion="covtest", max_blocks=2).scores[1] for data in draws]
    assert stats.kstest(firsts, "uniform").statistic < 0.15


@pytest.mark.parametrize("shape", [{"size": 2}, {"L": 2}, {"imaginary": True}])
def test_covtest_refuses_what_is_beyond_its_theory(shape):
    A, Y, groups, *_ = draw(**{"size": 1, "L": 1} | shape)
    with pytest.raises(msel.NotApplicable, match="no theory"):
        msel.select(A, Y, groups=groups, criterion="covtest")


@pytest.mark.parametrize("seed", range(3))
def test_nnomp_ends_at_scipys_nnls_and_reports_no_negative_coefficient(seed):
    A, Y, *_ = draw(seed, blocks=15, size=1, L=1, k=6, snr=5, rho=0.7)
    expected, length = nnls(A, Y[:, 0])
    path = msel.generate_path(msel.Problem(A, Y[:, 0]), "nnomp", max_blocks=15)
    assert min(c.rss for c in path.candidates) == pytest.approx(length**2)
    full = msel.score_path(path, f"oracle:k={np.count_nonzero(expected)}")
    assert_allclose(full.coef, expected, atol=1e-9)
    assert msel.select(A, Y, path="nnomp", block_size=3, intercept=True).coef.min() >= 0


def risks(x, rng):
    A = rng.standard_normal((80, len(x)))
    y = A @ x + rng.standard_normal(80)
    fits = LassoCV(cv=3, tol=1e-2).fit(A, y), RidgeCV(np.logspace(-2, 4, 20)).fit(A, y)
    ours = msel.select(A, y, intercept=True, estimate="posterior")
    return [np.sum((coef - x) ** 2) for coef in (ours.coef, *(fit.coef_ for fit in fits))]


def test_the_posterior_mean_beats_the_lasso_on_sparse_data_and_matches_ridge_on_dense():
    rng = np.random.default_rng(0)
    ours, lasso, ridge = risks(np.pad([1.0, -1, 1], (0, 97)), rng)
    assert ours < 0.6 * min(lasso, ridge)
    ours, lasso, ridge = risks(0.3 * rng.standard_normal(100), rng)
    assert ours < 1.1 * min(lasso, ridge)


def test_the_posterior_does_not_take_many_weak_blocks_for_a_background():
    rng = np.random.default_rng(2)
    A, x = rng.standard_normal((200, 330)), np.pad(rng.choice([-1.0, 1], 17), (0, 313))
    y = A @ x + np.sqrt(17 / 2) * rng.standard_normal(200)
    ours = msel.select(A, y, intercept=True, estimate="posterior")
    ridge = RidgeCV(np.logspace(0, 4, 20)).fit(A, y)
    assert np.sum((ours.coef - x) ** 2) < 0.6 * np.sum((ridge.coef_ - x) ** 2)


def test_analyze_says_when_the_data_looks_dense():
    rng = np.random.default_rng(0)
    A, noise = rng.standard_normal((200, 150)), rng.standard_normal(200)
    assert "estimate='posterior'" in msel.analyze(A, A @ rng.normal(0, 0.2, 150) + noise).summary()
    assert "posterior" not in msel.analyze(A, A[:, 0] + noise).summary()
