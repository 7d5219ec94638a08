"""The fast marginal likelihood against densities written out with N × N matrices."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp
from scipy.stats import invwishart, matrix_normal, multivariate_normal

import msel
from drawing import draw
from msel_builtin.marginal import responses
from msel_builtin.marginal.spectra import spectra_of


def unit(A):
    return A / np.linalg.norm(A, axis=0)


def kernel(A, g):
    return np.eye(len(A)) + g * A @ A.conj().T


def gaussian(Y, covariance):
    """−2 ln density of independent real columns, less the constant that msel leaves out."""
    density = multivariate_normal(cov=covariance).logpdf(Y.T).sum()
    return -2 * density - Y.size * math.log(2 * math.pi)


def profile(Y, A, g, silent=None):
    """The cost at the best noise variance; the ``silent`` responses hold no signal."""
    K, silent = kernel(A, g), Y[:, :0] if silent is None else silent
    variance = (np.trace(Y.T @ np.linalg.solve(K, Y)) + np.sum(silent**2)) / (Y.size + silent.size)
    noise = gaussian(silent, variance * np.eye(len(Y))) if silent.size else 0
    return gaussian(Y, variance * K) + noise


def least(cost):
    bounds = math.log(responses.MIN_RATIO), 15
    return minimize_scalar(lambda t: cost(math.exp(t)), bounds=bounds).fun


def matrix_t(Y, K, nu, tau):
    """−2 ln p(Y), where Y's rows have covariance K and its columns Σ ~ inverse Wishart(ν, τI).

    By Bayes' rule, p(Y) = p(Y | Σ) p(Σ) / p(Σ | Y) at any Σ.
    """
    (N, L), scatter = Y.shape, Y.T @ np.linalg.solve(K, Y)
    at = (scatter + tau * np.eye(L)) / (N + nu)
    joint = matrix_normal(rowcov=K, colcov=at).logpdf(Y) + invwishart(nu, tau * np.eye(L)).logpdf(
        at
    )
    posterior = invwishart(N + nu, scatter + tau * np.eye(L)).logpdf(at)
    return -2 * (joint - posterior) - Y.size * math.log(2 * math.pi)


def spectra(A, Y, groups, support):
    """The support's spectra, and its unit columns."""
    design = msel.Problem(A, Y, groups=groups).design()
    return next(spectra_of(design, Y, [support], 0)), unit(A[:, np.isin(groups, support)])


@pytest.mark.parametrize("snr", [0, 10, 30])
@pytest.mark.parametrize("intercept", [False, True])
def test_scores_of_one_response_are_the_gaussian_likelihood_and_the_prior(snr, intercept):
    A, Y, groups, support, _ = draw(1, 30, 9, range(1, 4), 1, 2, snr, rho=0.5)
    problem = msel.Problem(A, Y, groups=groups, intercept=intercept)
    supports = [(), support[:1], support[1:], support]
    path = msel.ModelPath.from_supports(problem, supports)
    if intercept:
        contrasts = null_space(np.ones((1, 30))).T
        A, Y = contrasts @ A, contrasts @ Y
    columns = [unit(A[:, np.isin(groups, s)]) for s in supports]
    costs = np.array([least(lambda g, B=B: profile(Y, B, g)) for B in columns])
    for spec, total in (("evidence", 9), ("evidence:total_blocks=500", 500)):
        priors = [0, *(2 * k * math.log(total) - math.log(k) + 3 for k in (1, 1, 2))]
        expected = costs - costs[0] + priors
        assert msel.score_path(path, spec).scores == pytest.approx(expected, abs=0.01)


def test_a_signal_of_each_rank_in_white_noise():
    A, Y, groups, support, _ = draw(2, 25, 8, 3, 4, 2, 8, rho=0.5)
    found, B = spectra(A, Y, groups, support)
    fits = responses.white(found, 25, 4, np.arange(1, 5))
    Z = Y @ fits.basis[0]
    for r, cost, g in zip(fits.ranks, fits.cost[0], fits.g[0], strict=True):
        best = least(lambda g, r=r: profile(Z[:, :r], B, g, Z[:, r:]))
        assert profile(Z[:, :r], B, g, Z[:, r:]) == pytest.approx(best, abs=0.01)
        left = np.einsum("il,il->l", Z, np.linalg.solve(kernel(B, g), Z))
        explained = np.sum(Z**2, axis=0) - left
        variance = (np.sum(Y**2) - explained[:r].sum()) / Y.size
        gap = (explained[:r].mean() - explained[r:].sum() / max(4 - r, 1)) / variance
        assert cost == pytest.approx(best + r * (4 - r) * math.log1p(gap / 2), abs=0.01)


def test_noise_with_a_few_loud_directions():
    A, Y, groups, support, _ = draw(3, 25, 8, 2, 5, 2, 8)
    Y = Y + 2 * np.random.default_rng(0).normal(size=(25, 1))
    found, B = spectra(A, Y, groups, support)
    fits = responses.factors(found, 25, 5, np.array([1, 2]))
    Z = Y @ np.linalg.svd(Y - B @ np.linalg.lstsq(B, Y, rcond=None)[0])[2].T
    for r, cost, scales in zip((1, 2), fits.cost[0], fits.scales[0], strict=True):
        best = sum(least(lambda g, part=part: profile(part, B, g)) for part in np.hsplit(Z, [r]))
        ratio = (scales[-1] / scales[0]) ** 2
        price = r * (5 - r) * math.log1p(math.e * 25 * (ratio + 1 / ratio - 2) / 5)
        assert cost == pytest.approx(best + price + 2 * math.log(25), abs=0.05)


@pytest.mark.parametrize(("snr", "mixing"), [(3, 0), (3, 1), (25, 1), (10, 30)])
def test_correlated_noise(snr, mixing):
    A, Y, groups, support, _ = draw(4, 30, 8, 2, 3, 2, snr)
    Y = Y @ (np.eye(3) + mixing)
    found, B = spectra(A, Y, groups, support)
    g = responses.white(found, 30, 3, np.array([3])).g
    cost = responses.wishart(found, 30, 3, 1, g, 0).cost.item()

    def best(nu):
        def dense(t):
            return matrix_t(Y, kernel(B, math.exp(t[0])), nu, math.exp(t[1]))

        return minimize(dense, [math.log(g.item()), math.log(nu)], tol=1e-3).fun

    assert cost == pytest.approx(min(best(3 + 4**i) for i in range(6)), abs=0.1)


def test_complex_correlated_noise_tends_to_white_and_equals_the_embedding_of_one_response():
    A, Y, groups, support, _ = draw(5, 30, 8, 2, 3, 2, 10, imaginary=True)
    real = np.block([[A.real, -A.imag], [A.imag, A.real]]), np.vstack([Y.real, Y.imag])[:, :1]
    given = msel.select(A, Y[:, :1], groups=groups, criterion="evidence")
    embedded = msel.select(*real, groups=np.tile(groups, 2), criterion="evidence")
    assert given.scores == pytest.approx(embedded.scores, abs=1e-6)

    found, B = spectra(A, Y, groups, support)
    white = responses.white(found, 30, 3, np.array([3]))
    K = kernel(B, white.g.item())
    variance = np.trace(Y.conj().T @ np.linalg.solve(K, Y)).real / Y.size
    dense = Y.size * (math.log(variance) + 1) + 3 * np.linalg.slogdet(K)[1]
    assert white.cost.item() == pytest.approx(dense)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(responses, "FREEDOM", np.array([1e6]))
        assert responses.wishart(found, 30, 3, 2, white.g, 0).cost.item() == pytest.approx(
            dense, abs=0.05
        )


def test_blocks_with_variances_of_their_own():
    A, Y, groups, support, _ = draw(6, 30, 8, range(1, 4), 2, 3, 20, rho=0.6)
    found, B = spectra(A, Y, groups, support)
    variances = np.array([1, 0.1, 1e-3])[found.owners]
    cost = responses.white(found.rescaled(np.array([0]), variances), 30, 2, np.array([2])).cost
    expected = least(lambda g: profile(Y, B * np.sqrt(variances), g))
    assert cost.item() == pytest.approx(expected, abs=0.01)


def test_inclusion_is_the_posterior_over_the_supports_and_search_finds_nearly_all_of_it():
    A, Y, groups, *_ = draw(7, 40, 8, 1, 2, 3, -2, rho=0.5)
    problem = msel.Problem(A, Y, groups=groups)
    every = [s for k in range(9) for s in itertools.combinations(range(8), k)]
    exhaustive = msel.score_path(msel.ModelPath.from_supports(problem, every), "evidence")
    logs = -np.array(exhaustive.scores) / 2
    weights = np.exp(logs - logsumexp(logs))
    expected = {j: weights[[j in s for s in every]].sum() for j in range(8)}
    assert any(0.1 < share < 0.9 for share in expected.values())
    assert exhaustive.inclusion == pytest.approx(expected)
    searched = msel.score_path(msel.generate_path(problem, "search"), "evidence")
    assert searched.inclusion == pytest.approx(expected, abs=0.03)
