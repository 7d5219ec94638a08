"""`analyze` finds each kind of fault, `select` warns of it, and neither is fooled."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import msel
from drawing import codes
from msel.study import grid

SERIES = {"generator": "dependent_rows"}
KINDS = {  # the scenario, the model that `auto` names, and the warning of `select`
    "series": (SERIES, "ar", "dependent-rows"),
    "no signal": (SERIES | {"true_blocks": 0}, "ar", "dependent-rows"),
    "order 2": (SERIES | {"lags": [1.5, -0.75]}, "ar", "dependent-rows"),
    "random walks": (SERIES | {"lags": [1]}, "ar", "dependent-rows"),
    "complex": (SERIES | {"complex": True}, "ar", "dependent-rows"),
    "spikes": (SERIES | {"outlier_share": 0.03}, "ar+robust", "outliers"),
    "units": (SERIES | {"responses": 3, "unit_spread": 1e6}, "ar+spread", "dependent-rows"),
    "outliers": ({"generator": "outliers"}, "robust", "outliers"),
    "slip": ({"generator": "outliers", "outlier_share": 0, "slips": 1}, "robust", "outliers"),
    "unequal": ({"generator": "unequal_noise"}, "spread", "unequal-noise"),
    "hidden": ({"generator": "hidden_factors", "columns": 400}, "background", "background"),
}


def sample(**keys):
    sizes = {"measurements": 150, "columns": 150, "true_blocks": 3, "snr_db": 6}
    return grid(**sizes | keys)[0].draw(0, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind(kind):
    keys, name, code = KINDS[kind]
    data = sample(**keys)
    result = msel.analyze(data.A, data.Y)
    assert (result.blocks, result.noise.name) == (data.support, name)
    assert result.to_dict()["noise"]["findings"]
    warnings = msel.select(data.A, data.Y, intercept=True).warnings
    assert any(w.code == code and "msel.analyze" in w.message for w in warnings)


def test_clean_data_is_white():
    data = sample()
    result = msel.analyze(data.A, data.Y)
    assert (result.blocks, result.noise.name, result.warnings) == (data.support, "white", ())
    assert not msel.select(data.A, data.Y, intercept=True).warnings


@pytest.mark.parametrize("groups", [1, 3])
def test_a_table_sorted_by_its_response_is_no_series(groups):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((150, 4))
    y = A[:, 0] + rng.standard_normal(150)
    order = np.lexsort((y, np.arange(150) % groups))
    result = msel.analyze(A[order], y[order])
    assert_allclose(result.coef, msel.analyze(A, y).coef)
    assert "sorted" in result.noise.findings[0]
    assert not msel.select(A[order], y[order], intercept=True).warnings


def test_a_steady_trend_is_not_taken_for_sorting():
    rng = np.random.default_rng(0)
    walks = (1 + 0.3 * rng.standard_normal((200, 31))).cumsum(axis=0)
    assert "dependent-rows" in codes(msel.select(walks[:, 1:], walks[:, 0], intercept=True))


def test_a_skewed_response_keeps_its_mean():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 8))
    y = 3 * A[:, 0] + rng.lognormal(0, 1.2, 400)
    result = msel.analyze(A, y)
    assert result.blocks == (0,) and abs(result.residuals.mean()) < 0.15 * (y - 3 * A[:, 0]).mean()
    assert not result.warnings


def test_noise_that_differs_among_many_groups_is_one_source():
    rng = np.random.default_rng(0)
    groups = rng.integers(30, size=3000)
    A = np.column_stack([rng.standard_normal((3000, 3)), np.eye(30)[groups]])
    size = np.exp(rng.standard_normal(30))[groups]
    y = A[:, 0] + size * rng.standard_normal(3000)
    result = msel.analyze(A, y, groups=[0, 1, 2] + [3] * 30, noise="spread")
    assert result.blocks == (0,) and "block '3'" in result.noise.parameters["sources"]
    weighted = result.noise.whitening.apply(size[:, None])
    assert np.log(weighted).std() < 0.25 * np.log(size).std()


def test_a_missing_curve_is_not_weighted_away():
    rng = np.random.default_rng(0)
    A = rng.random((500, 3))
    y = np.exp(3 * A[:, 0] + 0.3 * rng.standard_normal(500))
    result = msel.analyze(A, y)
    least = msel.analyze(A, y, noise="white").residuals.var()
    assert np.mean(result.residuals**2) < 1.03 * least
    assert "spread" in result.noise.parameters["refused"] and "unequal-noise" in codes(result)
    assert np.mean(msel.analyze(A, y, noise="spread").residuals ** 2) > 1.1 * least


def test_a_model_that_costs_too_much_is_named_and_memory_stays_linear(monkeypatch):
    monkeypatch.setattr("msel_builtin.noise.background.MAX_SIDE", 20)
    data = sample()
    assert msel.analyze(data.A, data.Y).noise.parameters["skipped"] == ["background"]
    data = sample(**SERIES, measurements=10_000, columns=10)
    tracemalloc.start()
    assert msel.analyze(data.A, data.Y).noise.name == "ar"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000**2  # an eighth of one N × N matrix
