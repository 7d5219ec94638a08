"""Each noise model against something independent, and with every other feature."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from statsmodels.tsa.arima_process import arma_acovf

import msel
from drawing import codes
from msel.study import grid

FAULTS = {
    "ar": {"generator": "dependent_rows"},
    "robust": {"generator": "outliers"},
    "spread": {"generator": "unequal_noise"},
    "background": {"generator": "hidden_factors"},
}


def sample(seed=0, **keys):
    sizes = {"measurements": 120, "columns": 120, "true_blocks": 3, "snr_db": 12}
    return grid(**sizes | keys)[0].draw(seed, 0)


def assert_fit(result, data, model, **options):
    peer = model(data.Y[:, 0], sm.add_constant(data.A[:, result.columns]), **options).fit()
    assert result.blocks == data.support
    assert_allclose(result.coef[result.columns, 0], peer.params[1:], rtol=1e-6)
    assert_allclose(result.table().std_error, peer.bse[1:], rtol=1e-6)


def test_ar_is_gls_under_the_series_that_statsmodels_fits():
    data = sample(generator="dependent_rows", lags=[1.2, -0.5], measurements=300)
    result = msel.select(data.A, data.Y, noise="ar", intercept=True)
    phi = np.array(result.noise.parameters["coefficients"])
    assert_allclose(phi, sm.regression.linear_model.burg(result.residuals[:, 0], 2)[0], atol=0.02)
    lags = arma_acovf(np.append(1, -phi), [1], 300)
    assert_fit(result, data, sm.GLS, sigma=scipy.linalg.toeplitz(lags))


def test_robust_is_least_squares_without_the_rows_that_it_names():
    data = sample()
    data.Y[[4, 70]] += [[40], [-25]]
    result = msel.select(data.A, data.Y, noise="robust", intercept=True)
    assert result.noise.parameters["set_aside"] == [4, 70]
    assert "4, 70" in result.noise.findings[0]
    assert_fit(
        result,
        data,
        sm.WLS,
        missing="drop",
        weights=np.where(np.isin(range(120), [4, 70]), np.nan, 1),
    )


def test_spread_is_wls_under_weights_near_the_true_ones():
    data = sample(generator="unequal_noise", measurements=300)
    result = msel.select(data.A, data.Y, noise="spread", intercept=True)
    weights = result.problem.whitening.gains
    assert np.corrcoef(np.log(weights), -np.log((data.A**2).sum(axis=1)))[0, 1] > 0.95
    assert_fit(result, data, sm.WLS, weights=weights)


def test_background_maximises_the_dense_restricted_likelihood():
    data = sample(generator="hidden_factors", columns=200)
    result = msel.select(data.A, data.Y, criterion="oracle:k=3", noise="background", intercept=True)
    Z, y = (data.A - data.A.mean(axis=0)) / data.A.std(axis=0), data.Y[:, 0]
    K, B = Z @ Z.T / 200, sm.add_constant(data.A[:, result.columns])

    def cost(log_h):
        inverse = np.linalg.inv(C := np.eye(120) + np.exp(log_h) * K)
        r = y - B @ np.linalg.solve(G := B.T @ inverse @ B, B.T @ inverse @ y)
        return 116 * np.log(r @ inverse @ r) + np.linalg.slogdet(C)[1] + np.linalg.slogdet(G)[1]

    plain = result.problem.plain
    fitted = result.noise.model.fit(plain, msel.Residuals.of(plain, result.blocks))
    least = minimize_scalar(cost, bounds=(-5, 9)).fun
    assert cost(np.log(fitted.parameters["strength"])) < least + 0.05
    h = result.noise.parameters["strength"]
    assert_fit(result, data, sm.GLS, sigma=np.eye(120) + h * K)


@pytest.mark.parametrize("noise", FAULTS)
@pytest.mark.parametrize(
    "feature", ["blocks", "complex", "sparse", "kept", "weights", "blasso", "grrt", "cv"]
)
def test_it_composes(noise, feature):
    keys = {"blocks": {"block_size": 3, "responses": 2}, "complex": {"complex": True}}
    data = sample(**FAULTS[noise], **keys.get(feature, {}))
    options = {
        "kept": {"keep": data.support[:1]},
        "weights": {"weights": np.where(np.arange(120) % 17 == 3, 0, 2.0)},
        "blasso": {"path": "blasso", "max_blocks": 15},
        "grrt": {"criterion": "grrt"},
        "cv": {"criterion": "cv:rule=1se,folds=3", "max_blocks": 5},
    }.get(feature, {})
    A = scipy.sparse.csc_array(data.A) if feature == "sparse" else data.A
    result = msel.select(
        A, data.Y, block_size=data.block_size, noise=noise, intercept=True, **options
    )
    assert {*result.blocks, *result.kept} == {*data.support}


@pytest.mark.parametrize("noise", FAULTS)
def test_a_fold_knows_nothing_of_the_rows_held_out(noise):
    data, held, fits = sample(**FAULTS[noise]), np.arange(5, 120, 6), []
    for shift in 0, 500:
        Y = data.Y + shift * np.isin(np.arange(120), held)[:, None]
        problem = msel.select(data.A, Y, noise=noise, intercept=True).problem
        fits.append(problem.hold_out(held).training.fit(data.support).coef)
    assert_allclose(*fits, atol=1e-9)


@pytest.mark.parametrize("how", ["stacked", "bootstrap", "regressed out"])
def test_rows_that_depend_on_each_other_count_once(how):
    data, rng = sample(measurements=70, columns=200, snr_db=20), np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((70, 30)))[0]
    maps = {
        "stacked": np.tile(np.eye(70), (2, 1)),
        "bootstrap": np.eye(70)[rng.integers(70, size=70)],
        "regressed out": np.eye(70) - Q @ Q.T,
    }
    result = msel.select(maps[how] @ data.A, maps[how] @ data.Y)
    assert result.blocks == data.support and "dependent-rows" in codes(result)
    assert result.problem.effective_measurements == np.linalg.matrix_rank(maps[how])


def test_a_few_dead_rows_leave_the_others_for_robust_to_judge():
    data = sample(measurements=60, columns=100, snr_db=20)
    data.A[[0, 9]], data.Y[[0, 9]] = 0, 0
    data.Y[30] += 50
    result = msel.select(data.A, data.Y, noise="robust")
    assert (result.blocks, result.noise.parameters["set_aside"]) == (data.support, [30])


def test_honest_repeats_all_count():
    rng = np.random.default_rng(0)
    A = rng.integers(2, size=(300, 4))
    result = msel.select(A, 2 * A[:, 0] + rng.integers(3, size=300), intercept=True)
    assert result.problem.effective_measurements == 299 and not result.warnings
