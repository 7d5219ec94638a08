import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import msel
from msel._data import predictors as module
from msel._data.predictors import Predictors
from msel._data.prepare import prepare
from msel.io import _rows

RAIN_AND_SITE = np.array([0, 3, 4, 5])


def stored(data, used=RAIN_AND_SITE):
    """The predictors, after a journey through JSON and a pickle."""
    text = json.dumps(Predictors.of(data, used).to_json(), allow_nan=False)
    return pickle.loads(pickle.dumps(Predictors.from_json(json.loads(text))))


def read_rows(file, predictors):
    """The design of a file's rows, as the predictions of a fit with a response for each column."""
    coef = np.eye(predictors.width)[:, predictors.used]
    model = msel.FittedModel(
        coef=coef, intercept=np.zeros(coef.shape[1]), blocks=(), labels=(), columns=predictors.used,
        kept=(), names=None, response_names=(), predictors=predictors,
    )  # fmt: skip
    return _rows.predict_file(file, model)


def test_only_the_columns_in_use_are_read(plots):
    data = prepare(plots, "y")
    predictors = stored(data)
    assert predictors.columns == ("rain", "site")
    for new in plots[["site", "rain"]], pl.from_pandas(plots), plots.assign(temp="?!", clay=None):
        assert_array_equal(predictors.design(new)[0], data.matrix.take(RAIN_AND_SITE))
    assert stored(data, RAIN_AND_SITE[:0]).design(plots[["y"]])[0].shape == (90, 0)


def test_fill_uses_what_the_fit_learned(plots):
    new = pd.DataFrame({"rain": [np.nan, 100, 100], "site": ["south", "east", None]})
    matrix, notes = stored(prepare(plots, "y", missing="fill")).design(new)
    shares = plots.site.value_counts(normalize=True).sort_index().tolist()
    assert_allclose(matrix, [[plots.rain.mean(), 0, 1, 0], [100, *shares], [100, *shares]])
    assert (
        "average level: 'east', a missing value, in 2 rows" in notes[0]
        and "'rain' (1 of 3)" in notes[1]
    )


def test_a_gap_has_the_level_of_the_fits_gaps(plots):
    plots.loc[0, "site"] = None
    predictors = stored(prepare(plots, "y", missing="fill"), np.arange(3, 7))
    matrix, notes = predictors.design(pd.DataFrame({"site": [None, "NA", ""]}))
    assert matrix.tolist() == [[0, 0, 0, 1]] * 3 and notes == []


def test_under_drop_a_row_with_a_gap_has_no_prediction(plots):
    new = pd.DataFrame({"rain": [np.nan, 1, 2, np.inf], "site": ["west", None, "west", "west"]})
    matrix, notes = stored(prepare(plots, "y", missing="drop")).design(new)
    assert np.isnan(matrix.sum(axis=1)).tolist() == [True, True, False, True] and len(notes) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site": "east"}, "'site' has the level 'east' in row 0.*missing='fill'"),
        ({"rain": np.nan}, "'rain' has 90 missing"),
        ({"rain": "3 in"}, "'rain' is in in, but in the fit it was in mm"),
        ({"rain": "wet"}, "'rain' holds text"),
        ({"rain": pd.Timestamp(0)}, "'rain' holds dates"),
    ],
)
def test_rows_that_cannot_be_coded(plots, change, message):
    predictors = stored(prepare(plots.assign(rain=plots.rain.map("{} mm".format)), "y"))
    with pytest.raises(msel.MselError, match=message):
        predictors.design(plots.assign(**change))


def test_a_column_that_is_absent_or_there_twice(plots):
    predictors = stored(prepare(plots, "y"))
    with pytest.raises(msel.MselError, match=r"lacks the columns rain.*did you mean 'rains'"):
        predictors.design(plots.rename(columns={"rain": "rains"}))
    with pytest.raises(msel.MselError, match="several columns named 'rain'"):
        predictors.design(plots.rename(columns={"temp": "rain"}))
    twins = prepare(plots.iloc[:, :3].to_numpy(), plots.y, names=["rain", "rain", "clay"])
    with pytest.raises(msel.MselError, match="pass an array"):
        stored(twins, np.array([0])).design(plots)


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (pd.Categorical([4, 6]), [6.0]),
        (pd.Categorical([0.5, 1.0]), ["1"]),
        (pd.Categorical(["01", "1"]), ["1"]),
        (pd.Categorical([False, True]), ["TRUE"]),
        (pd.cut([1, 2], [0, 1, 2]), ["(1, 2]"]),
        (["Lyon", "Zürich"], [" ZÜRICH"]),
    ],
)
def test_a_level_is_found_in_another_type_or_spelling(fitted, new, saved):
    predictors = stored(prepare(pd.DataFrame({"c": fitted}), [1, 2]), np.arange(2))
    assert predictors.design(pd.DataFrame({"c": new}))[0].tolist() == [[0, 1]]
    assert read_rows(saved(pd.DataFrame({"C": new})), predictors)[0].tolist() == [[0, 1]]


def test_a_file_in_another_dialect_and_an_archive_with_names(plots, load, saved, tmp_path):
    data = load(plots).data()
    file = saved(plots.iloc[:, ::-1], sep=";", decimal=",")
    assert_array_equal(read_rows(file, stored(data))[0], data.matrix.take(RAIN_AND_SITE))
    np.savez(tmp_path / "new.npz", A=plots[["clay", "rain"]], names=["clay", "rain"])
    matrix, _ = read_rows(tmp_path / "new.npz", stored(data, np.array([0, 2])))
    assert_array_equal(matrix, plots[["rain", "clay"]])


def test_format_1_tells_a_dummy_by_its_name(plots):
    data = prepare(plots, "y")
    names, expected = data.layout.names.tolist(), data.matrix.take(RAIN_AND_SITE)
    predictors = Predictors.from_names(names, RAIN_AND_SITE, 6)
    assert predictors.columns == ("rain", "site")
    for new in plots, pd.get_dummies(plots, prefix_sep="="), data.matrix.take(slice(None)):
        assert_array_equal(predictors.design(new)[0], expected)


@pytest.mark.parametrize("most", [10, 10**6])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_arrays_go_by_position(plots, form, most, monkeypatch):
    monkeypatch.setattr(module, "MAX_ENTRIES_COPIED", most)
    A = plots.iloc[:, :3].to_numpy() * (1 + 1j)
    predictors, coef = stored(prepare(A, plots.y, missing="fill"), np.array([0, 2])), np.ones(2)
    assert_allclose(predictors.design(form(A))[0] @ coef, A[:, 0] + A[:, 2])
    assert_allclose(predictors.design(form(A * np.nan))[0][0], A[:, [0, 2]].mean(axis=0))
    with pytest.raises(msel.MselError, match="has 2 columns, but the fit has 3"):
        predictors.design(A[:, :2])


@pytest.mark.parametrize("damage", [{"used": [9]}, {"means": []}, {"places": [0, 1, 2, 9]}])
def test_damage_is_found_on_loading(plots, damage):
    whole = stored(prepare(plots, "y", missing="fill")).to_json()
    with pytest.raises(ValueError, match="do not fit together"):
        Predictors.from_json(whole | damage)
