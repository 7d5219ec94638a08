"""Curves and interactions, and the warning that points to them."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import msel
from msel.sklearn import BlockSelector
from msel_builtin.terms.model import MEDIAN_RATIO, RATIOS, Gram, Model
from msel_builtin.terms.variables import read

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((300, 8)), columns=[*"abcdefgh"])
X["code"], X["site"] = RNG.integers(1, 9, 300), RNG.choice([*"uvw"], 300)
NOISE = 0.3 * RNG.standard_normal(300)
MEANS = {
    "curve(a)": np.sin(6 * X.a),
    "b × c": 12 * (X.b - 0.5) * (X.c - 0.5),
    "factor(code)": X.code % 3 - 1.0 * (X.code == 5),
    "d × site": (X.d - 0.5) * X.site.map({"u": 3, "v": 0, "w": -3}),
}


def test_a_curve_has_the_dense_gaussian_likelihood_and_mean():
    y = (0.3 * MEANS["curve(a)"] + X.b + NOISE).to_numpy()[:60]
    problem = msel.Problem(X[["a", "b"]][:60], y, intercept=True)
    (a, b), gram, Q = ((v,) for v in read(problem)), Gram(problem), null_space(np.ones((1, 60)))
    gram.hold([a, b])
    A, B, z, v = Q.T @ gram.columns(a), Q.T @ gram.columns(b), Q.T @ y, gram.shapes[b][0][2]

    def covariance(variances):
        return np.eye(59) + (B * v) @ B.T + (A * variances) @ A.T

    def likelihood(K):
        return (z @ np.linalg.solve(K, z)) ** (-59 / 2) / np.linalg.det(K) ** 0.5

    ratios, (shapes, odds) = RATIOS[RATIOS * 59 > 1], gram.shapes[a]
    prior = np.sqrt(ratios) / (MEDIAN_RATIO + ratios)
    each = [[likelihood(covariance(r * shape)) for r in ratios] for shape in shapes]
    factor = odds @ each @ prior / prior.sum() / likelihood(covariance(0))
    trial = Model(gram, {b: v}).try_term(a)
    assert trial.gain == pytest.approx(2 * np.log(factor), abs=1e-4)
    beta = Model(gram, {b: v, a: trial.variances}).coefficients(problem.Y)[gram.places[a], 0]
    mean = trial.variances * (A.T @ np.linalg.solve(covariance(trial.variances), z))
    assert_allclose(beta, mean, atol=1e-8)


@pytest.mark.parametrize("label", MEANS)
def test_each_term_is_warned_of_and_then_found(label):
    y = MEANS[label] + X.h + NOISE
    (warning,) = (w for w in msel.analyze(X, y).warnings if w.code == "nonlinear")
    assert label in warning.message and "dictionary='terms'" in warning.message
    result = msel.analyze(X, y, dictionary="terms")
    assert {label, "h"} <= set(result.labels)
    used = {name for component in result.components for name in component.inputs}
    assert used == {"h", *re.findall(r"\b(?:[a-d]|code|site)\b", label)}
    assert result.input_inclusion["h"] > 0.99 > 0.3 > result.input_inclusion["g"]
    assert np.std(result.predict(X) - MEANS[label] - X.h) < 0.08


def test_lines_stay_lines():
    y = 2 * X.a - X.b + NOISE
    assert not msel.analyze(X, y).warnings
    assert [c.kind for c in msel.analyze(X, y, dictionary="terms").components] == ["line"] * 2


def test_a_logarithm_is_suggested_where_it_serves_better():
    result = msel.analyze(X, np.exp(3 * X.a + 2 * X.b + NOISE / 3))
    assert any("logarithm" in w.message for w in result.warnings if w.code == "nonlinear")


def test_being_missing_is_an_effect():
    absent = np.random.default_rng(1).random(300) < 0.25
    table, y = X.assign(e=X.e.mask(absent)), X.a + absent + NOISE
    assert "informative-missing" in {w.code for w in msel.analyze(table, y).warnings}
    assert set(msel.analyze(table, y, dictionary="terms").labels) == {"missing(e)", "a"}


def test_a_saved_fit_predicts_and_stays_sane_beyond_the_data(tmp_path):
    y = sum(MEANS.values()) + NOISE
    result = msel.analyze(X, y, dictionary="terms")
    result.save(tmp_path / "fit.npz")
    result.plot(tmp_path / "terms.png")
    fit = msel.load_fit(tmp_path / "fit.npz")
    assert_allclose(fit.predict(X[X.columns[::-1]]), y - result.residuals, atol=1e-8)
    with pytest.warns(msel.PredictionWarning, match="far outside"):
        assert abs(fit.predict(X.assign(a=50.0, b=-50.0))).max() < 2 * abs(y).max()


@pytest.mark.parametrize(
    "options", [{"weights": 1 + X.g}, {"keep": ["site"]}, {"noise": "robust"}, {"path": "bomp"}]
)
def test_it_composes(options):
    Y = pd.DataFrame({"p": MEANS["curve(a)"] + NOISE, "q": X.a**2 + NOISE[::-1]})
    assert msel.analyze(X, Y, dictionary="terms", **options).labels == ("curve(a)",)


def test_the_scikit_learn_estimator():
    y = MEANS["curve(a)"] + NOISE
    assert BlockSelector(dictionary="terms").fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.8


def test_memory_does_not_grow_with_the_pairs():
    A = np.random.default_rng(1).random((150, 2000))
    msel.analyze(A[:, :9], y := np.sin(6 * A[:, 7]) + NOISE[:150], dictionary="terms")
    tracemalloc.start()
    result = msel.analyze(A, y, dictionary="terms")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.components) == 1 and peak < 16 * A.nbytes


def nonlinear(result):
    return " ".join(w.message for w in result.warnings if w.code == "nonlinear")


def test_several_cycles_are_warned_of():
    assert "curve(a)" in nonlinear(msel.analyze(X, np.sin(8 * np.pi * X.a) + X.h + NOISE))


def test_wild_rows_do_not_hide_a_curve():
    y = MEANS["curve(a)"] + X.h + NOISE + 200 * (X.index % 60 == 7)
    assert "curve(a)" in nonlinear(msel.analyze(X, y))


@pytest.mark.parametrize("months", [np.arange(300) % 12, np.arange(300) // 25])
def test_a_season_that_passes_for_a_series_is_warned_of(months):
    y = 2 * np.cos(np.pi * months / 6) + X.h + NOISE
    assert "(month)" in nonlinear(msel.analyze(X.assign(month=months + 1), y))


def test_a_random_walk_is_no_curve_of_time():
    table = X.assign(time=np.sort(X.a))
    assert not nonlinear(msel.analyze(table, X.h + NOISE.cumsum()))


def test_wild_rows_do_not_make_a_series_of_a_curve_in_a_sorted_column():
    table = X.sort_values("a", ignore_index=True)
    y = np.sin(9 * table.a) + table.h + NOISE + 30 * (X.index % 60 == 7)
    assert "curve(a)" in nonlinear(msel.analyze(table, y))
    assert set(msel.analyze(table, y, dictionary="terms").labels) == {"curve(a)", "h"}
