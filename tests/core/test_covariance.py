"""A known covariance of the rows, beside statsmodels' GLS and literal formulas."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse

import msel

N, TRUE = 60, (3, 17, 40)


def draw(seed=0, responses=1, rho=0.95):
    rng = np.random.default_rng(seed)
    spread = rng.uniform(0.3, 3, N)
    C = rho ** abs(np.subtract.outer(range(N), range(N))) * np.outer(spread, spread)
    A = rng.standard_normal((N, 90))
    noise = np.linalg.cholesky(C) @ rng.standard_normal((N, responses))
    return A, 4 + A[:, TRUE] @ np.ones((3, responses)) + noise, C


def same(first, second):
    assert first.blocks == second.blocks
    assert first.problem.effective_measurements == second.problem.effective_measurements
    rss = [[c.rss for c in result.path.candidates] for result in (first, second)]
    assert rss[0] == pytest.approx(rss[1], rel=1e-5)


@pytest.mark.parametrize("path", ["bomp", "bomp:normalize=blocks", "blasso", "search"])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_fit_is_that_of_gls(path, storage):
    A, Y, C = draw()
    result = msel.select(storage(A), Y[:, 0], covariance=C, intercept=True, keep=[5], path=path)
    assert set(TRUE) <= set(result.blocks)
    columns = sorted([5, *result.blocks])
    peer = sm.GLS(Y[:, 0], sm.add_constant(A[:, columns]), sigma=C).fit()
    assert [result.intercept, *result.coef[columns]] == pytest.approx(peer.params)
    assert result.path.candidates[result.index].rss == pytest.approx(peer.ssr)
    assert result.residuals == pytest.approx(peer.resid)


def test_complex_data_and_blocks_equal_the_problem_whitened_by_hand():
    rng = np.random.default_rng(1)
    root, A, X, W = (
        rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
        for shape in [(N, N), (N, 40), (4, 2), (N, 2)]
    )
    Y = 2j + A[:, 4:8] @ X + 0.1 * root @ W
    result = msel.select(A, Y, block_size=2, intercept=True, covariance=root @ root.conj().T)
    white = np.linalg.solve(root, np.column_stack([A, np.ones(N), Y]))
    by_hand = msel.select(white[:, :41], white[:, 41:], groups=np.arange(41) // 2, keep=[20])
    same(result, by_hand)
    assert result.blocks == (2, 3)
    assert np.vstack([result.coef, result.intercept]) == pytest.approx(by_hand.coef)


@pytest.mark.parametrize("factor", [1e-80, 1e80])
def test_it_is_known_up_to_a_factor_and_rows_may_have_any_units(factor):
    A, Y, C = draw()
    expected = msel.select(A, Y - 4, covariance=C)
    assert msel.select(A, Y - 4, covariance=C * factor).coef == pytest.approx(expected.coef)
    unit = np.logspace(-30, 30, N)[:, None]
    same(msel.select(A * unit, (Y - 4) * unit, covariance=C * unit * unit.T), expected)


def test_weights_scale_it_and_a_zero_drops_a_row():
    A, Y, C = draw()
    w = np.r_[0, 0, np.linspace(1, 3, N - 2)]
    Y[0] = 1e9
    joint = C[2:, 2:] / np.sqrt(np.outer(w[2:], w[2:]))
    expected = msel.select(A[2:], Y[2:], covariance=joint, intercept=True)
    same(msel.select(A, Y, covariance=C, weights=w, intercept=True), expected)
    same(msel.select(A, Y, covariance=np.diag(1 / (1 + w))), msel.select(A, Y, weights=1 + w))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_an_average_reference_costs_one_row(intercept, precision):
    A, Y, C = draw(responses=3, rho=0.5)
    H = np.eye(N) - 1 / N
    singular = (H @ C @ H).astype(precision)
    result = msel.select(A, H @ Y, covariance=singular, intercept=intercept)
    same(result, msel.select(A, Y, covariance=C, intercept=True))
    assert result.problem.effective_measurements == N - 1 and not result.intercept.any()


def test_held_out_errors_are_conditional_on_the_other_rows():
    A, Y, C = draw()
    held, rest = np.arange(0, N, 4), np.flatnonzero(np.arange(N) % 4)
    fold = msel.Problem(A, Y, covariance=C, intercept=True).hold_out(held)
    alone = msel.Problem(A[rest], Y[rest], covariance=C[np.ix_(rest, rest)], intercept=True)
    fit = fold.training.fit(TRUE)
    assert fit.coef == pytest.approx(alone.fit(TRUE).coef)
    r, slope = fit.residuals[:, 0], np.linalg.solve(C[np.ix_(rest, rest)], C[np.ix_(rest, held)]).T
    new, variance = r[held] - slope @ r[rest], C[np.ix_(held, held)] - slope @ C[np.ix_(rest, held)]
    expected = new @ np.linalg.solve(variance, new)
    assert (fold.held.apply(fit.residuals) ** 2).sum() == pytest.approx(expected)
    assert set(TRUE) <= set(msel.select(A, Y, covariance=C, intercept=True, criterion="cv").blocks)


def test_the_design_is_not_copied():
    A, (_, Y, C) = np.random.default_rng(0).standard_normal((N, 200_000)), draw()
    tracemalloc.start()
    msel.select(A, Y, covariance=C, intercept=True, max_blocks=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda C: C[1:, 1:], r"shape \(59, 59\)"),
        (np.diag, "weights"),
        (np.linalg.cholesky, "not symmetric"),
        (lambda C: C - np.eye(N), "negative variance"),
        (lambda C: -C, "negative variance"),
        (lambda C: 0 * C, "none"),
        (lambda C: C * np.nan, "NaN"),
        (lambda C: C + 0.01j * (np.tri(N) - np.tri(N).T), "complex"),
    ],
)
def test_a_bad_covariance(change, message):
    A, Y, C = draw()
    with pytest.raises(msel.MselError, match=message):
        msel.select(A, Y, covariance=change(C))
