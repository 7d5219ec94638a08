"""The user's columns as they were given, in the fit and in new rows."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import msel
from msel._data.predictors import Predictors
from msel._data.prepare import prepare

DAYS = pd.date_range("2020-01-01", periods=90)
SINCE_1970 = 18262 + np.arange(90)


@pytest.fixture
def mixed(plots):
    frame = plots.assign(who=[f"P{i // 2:02}" for i in range(90)], day=DAYS, n=np.arange(90))
    frame.loc[1, "rain"] = frame.loc[2, "site"] = frame.loc[4, "y"] = np.nan
    return frame


def reader(data, *names):
    text = json.dumps(Predictors.of(data, np.zeros(0, int), names).to_json(), allow_nan=False)
    return Predictors.from_json(json.loads(text))


def test_a_table_keeps_its_columns_unfilled_and_those_left_out(mixed):
    data, rest = prepare(mixed, "y", missing="fill", screen=True), mixed.drop(index=4)
    inputs = pickle.loads(pickle.dumps(data)).inputs
    assert inputs.names == ["rain", "temp", "clay", "site", "who", "day", "n"]
    assert [each.kind for each in inputs] == [*["number"] * 3, "factor", "factor", "date", "number"]
    assert [each.block for each in inputs] == [0, 1, 2, 3, None, None, None]
    assert inputs.incomplete == ("rain", "site") and [*inputs.left_out] == ["who", "day", "n"]
    assert_array_equal(inputs["rain"].values, rest.rain)
    assert_array_equal(inputs["site"].codes, pd.factorize(rest.site, sort=True)[0])
    assert_array_equal(inputs["who"].codes, rest.index // 2)
    assert_array_equal(inputs["day"].values, SINCE_1970[rest.index])


def test_new_rows_give_the_same_records(mixed):
    data = prepare(mixed, "y", missing="fill", screen=True)
    names = "rain", "site", "who", "day"
    predictors = reader(data, *names)
    found, _ = predictors.inputs(mixed.drop(index=4).iloc[:, ::-1].astype({"day": str}))
    assert predictors.columns == names
    for name in names:
        assert_array_equal(found[name].values, data.inputs[name].values)
    coded, _ = reader(data, "site").inputs(data.matrix.take(slice(None)))
    assert_array_equal(coded["site"].values, data.inputs["site"].values)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_array_has_inputs_too(mixed, form):
    A = mixed[["temp", "rain"]].to_numpy()
    data = prepare(form(A), mixed.clay, missing="fill", groups=["b", "a"])
    assert_array_equal(data.inputs[1].values, mixed.rain)
    assert data.inputs.incomplete == ("1",) and data.inputs["1"].block == 1
    for new in form(A), mixed[["temp", "rain"]]:
        assert_array_equal(reader(data, "1").inputs(new)[0]["1"].values, mixed.rain)
    assert_array_equal(prepare(form(A[:, :1]), mixed.clay).inputs[0].values, mixed.temp)


def test_under_a_formula(plots):
    inputs = prepare(plots, formula="y ~ log(rain) + site + temp").inputs
    assert [each.block for each in inputs] == [None, 2, None, 1]
    assert inputs.left_out == {"clay": "is not in the formula"}


@pytest.mark.parametrize(
    "days",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.to_period("D"),
        list(DAYS.date),
        *(DAYS.strftime(form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y")),
    ],
)
def test_dates_count_in_days_also_in_new_rows(plots, days):
    frame = pd.DataFrame({"day": days})
    for options in {"dates": True}, {"readmit": "day"}:
        data = prepare(frame, plots.y, **options)
        assert data.inputs["day"].kind == "date"
        assert_allclose(data.matrix.take(slice(None))[:, 0], SINCE_1970)
    assert_allclose(Predictors.of(data, np.array([0])).design(frame[:5])[0][:, 0], SINCE_1970[:5])


def test_an_offset_follows_the_rows(mixed):
    frame = mixed[["rain", "temp", "clay", "y"]].copy()
    frame.loc[7, "clay"] = np.nan
    rest = frame.dropna()
    named = prepare(frame, "y", offset="clay", missing="drop")
    assert named.offset_name == "clay" and named.inputs.names == ["rain", "temp"]
    for A in frame[["rain", "temp"]], frame[["rain", "temp"]].to_numpy():
        assert_array_equal(prepare(A, frame.y, offset=frame.clay, missing="drop").offset, rest.clay)
    assert_array_equal(named.offset, rest.clay)
    with pytest.raises(msel.MselError, match="offset has 1 missing"):
        prepare(frame[["temp"]], frame.temp, offset=frame.clay)
