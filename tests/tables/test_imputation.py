"""Missing numbers are predicted from correlated columns, and far new rows are told."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse

import msel
from msel._data.prepare import prepare


def correlated(seed=0, rows=400, columns=6):
    """x0 decides y and lacks a fifth of its values. x1 and the site go with it."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    frame["site"] = rng.choice(["north", "south"], rows)
    frame["x0"] = 0.5 * frame.x0 + frame.x1 + (frame.site == "north")
    frame["y"] = frame.x0 + 0.5 * rng.normal(size=rows)
    frame.loc[rng.random(rows) < 0.2, "x0"] = np.nan
    return frame


@pytest.mark.parametrize("columns", [6, 100])
def test_the_filled_values_are_those_of_least_squares(columns):
    frame = correlated(columns=columns)
    frame["x1"] = 1e9 + 1e4 * frame.x1  # the units must not matter
    data, centered = prepare(frame, "y", missing="fill"), frame.assign(x1=frame.x1 - 1e9)
    predicted = smf.ols("x0 ~ x1 + site", centered).fit().predict(centered)
    expected = frame.x0.fillna(predicted.clip(frame.x0.min(), frame.x0.max()))
    assert_allclose(data.matrix.take(np.array([0]))[:, 0], expected, atol=1e-8)
    assert_allclose(data.inputs["x0"].filled, expected, atol=1e-8)
    assert "predicted from correlated columns in 'x0'" in data.notes[0]


def test_filling_selects_no_neighbour():
    chosen = [
        msel.select(correlated(seed), "y", missing="fill", intercept=True) for seed in range(5)
    ]
    assert {result.labels for result in chosen} == {("x0",)}


def test_a_column_that_is_missing_in_the_same_rows_is_no_regressor():
    frame = correlated()
    frame["twin"] = frame.x0 + 0.01 * frame.x2
    regressors = prepare(frame, "y", missing="fill").unfilled.regressions["x0"].regressors
    assert {each.name for each in regressors} == {"x1", "site"}


@pytest.mark.filterwarnings("ignore::msel.PredictionWarning")
@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray, sparse.csr_array])
def test_a_saved_fit_fills_new_rows_as_it_filled_its_own(form, tmp_path):
    frame = correlated(columns=70)
    A = form(frame.drop(columns=["y"] if form is pd.DataFrame else ["y", "site"]))
    result = msel.select(A, frame.y, missing="fill", intercept=True)
    result.save(tmp_path / "fit.npz")
    assert_allclose(msel.load_fit(tmp_path / "fit.npz").predict(A), frame.y - result.residuals)


def test_new_rows_need_not_have_the_regressors():
    frame = correlated()
    result = msel.select(frame, "y", missing="fill", intercept=True)
    with pytest.warns(msel.PredictionWarning, match="'x0'"):
        (predicted,) = result.predict(pd.DataFrame({"x0": [np.nan]}))
    assert result.model.needs == ("x0",) and predicted == pytest.approx(frame.y.mean(), abs=0.01)


@pytest.mark.parametrize("formula", [None, "~ sqrt(rain) + site"])
@pytest.mark.parametrize("as_array", [False, True])
def test_a_row_far_outside_the_data_is_told(plots, tmp_path, formula, as_array):
    as_array &= formula is None
    A = plots[["rain", "temp"]] if as_array else plots.drop(columns="y")
    form = np.asarray if as_array else pd.DataFrame
    msel.select(form(A), plots.y, formula=formula, intercept=True).save(tmp_path / "fit.npz")
    model = msel.load_fit(tmp_path / "fit.npz")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict(form(A.assign(rain=A.rain.max() + 2, temp=1e6)))
    name = "'0'" if as_array else "rain"
    with pytest.warns(msel.PredictionWarning, match=f"1 row .*row 1.* far outside.*{name}"):
        model.predict(form(A[:2].assign(rain=[10, 40])))


@pytest.mark.filterwarnings("ignore::msel.PredictionWarning")
def test_a_factors_missing_value_predicts_in_new_rows_as_in_the_fit():
    frame = correlated()
    frame.loc[:99, "site"] = None
    frame.loc[:99, ["x0", "y"]] += 5
    result = msel.select(frame, "y", missing="fill", intercept=True)
    assert_allclose(result.predict(frame), frame.y - result.residuals)
