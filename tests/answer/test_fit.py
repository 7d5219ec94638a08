"""The fit without its data: `Selection.model`, `Selection.save` and `msel.load_fit`."""

import gc
import json
import pickle
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import msel

RELEASED = Path(__file__).parents[1] / "release" / "made"
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((90, 4)), columns=["rain", "temp", "clay", "sand"])
X["site"] = RNG.choice(["north", "south", "west"], 90)
y = (5 + 3 * X.rain - 2 * X.temp + 2 * (X.site == "west") + RNG.normal(0, 0.1, 90)).rename("crop")
A = X.to_numpy()[:, :4].astype(float)


@pytest.fixture
def reload(tmp_path):
    def reload(result):
        result.save(tmp_path / "fit.npz")
        return msel.load_fit(tmp_path / "fit.npz")

    return reload


@pytest.mark.parametrize(
    ("design", "Y", "options"),
    [
        (A, y.values, {}),
        (A, np.c_[y, -y], {"block_size": 2, "keep": [1]}),
        (A + 1j * A[::-1], 1j * y.values[:, None], {}),
        (scipy.sparse.csr_array(A), y.values, {"estimate": "posterior"}),
        (A, np.full(90, 7.0), {}),
        (X, y, {"noise": "robust"}),
        (X, y, {"formula": "~ bs(rain, df=4) + temp:site + site"}),
    ],
    ids=["vector", "blocks", "complex", "posterior", "empty", "factor", "formula"],
)
def test_a_loaded_fit_predicts_the_fitted_values(reload, design, Y, options):
    result = msel.select(design, Y, intercept=True, **options)
    for model in result, reload(result), pickle.loads(pickle.dumps(result.model)):
        assert_allclose(model.predict(design), Y - result.residuals)
        assert_allclose(model.predict(design[:2]), (Y - result.residuals)[:2])
        assert (model.blocks, model.labels) == (result.blocks, result.labels)
        assert_array_equal(model.coef, result.coef)
    assert reload(result).summary == json.loads(json.dumps(result.to_dict()))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_columns_go_by_name_and_only_those_used_are_needed(reload, convert):
    result = msel.select(X, y, intercept=True)
    model = reload(result)
    assert model.needs == ("rain", "temp", "site") and model.response_names == ("crop",)
    new = X[["site", "temp", "rain"]].assign(other="text")
    assert_allclose(model.predict(convert(new)), y - result.residuals)
    with pytest.raises(msel.MselError, match="temp"):
        model.predict(convert(new.drop(columns="temp")))


def test_what_fill_learned_is_saved_and_its_use_is_told(reload):
    holed = X.assign(rain=X.rain.mask(X.index < 3))
    model = reload(msel.select(holed, y, intercept=True, missing="fill"))
    with pytest.warns(msel.PredictionWarning, match="rain"):
        found = model.predict(holed.head(3))
    assert_allclose(found, model.predict(X.head(3).assign(rain=holed.rain.mean())))


def test_the_model_lets_go_of_the_data():
    design = RNG.standard_normal((5000, 20))
    model, alive = msel.select(design, design[:, 3]).model, weakref.ref(design)
    del design
    gc.collect()
    assert alive() is None and len(pickle.dumps(model)) < 3000


def test_fits_of_format_1():
    table, model = pd.read_csv(RELEASED / "table.csv"), msel.load_fit(RELEASED / "table-fit.npz")
    with np.load(RELEASED / "table-fit.npz") as saved:
        assert_allclose(model.predict(table.iloc[:, ::-1]), table.y - saved["residuals"])
        assert model.labels == tuple(saved["labels"]) and model.summary["schema"] == 1
    with np.load(RELEASED / "arrays.npz") as data, np.load(RELEASED / "arrays-fit.npz") as saved:
        model = msel.load_fit(RELEASED / "arrays-fit.npz")
        assert_allclose(model.predict(data["A"]), data["Y"] - saved["residuals"])


def test_a_fit_of_format_1_is_saved_again_as_format_2(tmp_path):
    table, model = pd.read_csv(RELEASED / "table.csv"), msel.load_fit(RELEASED / "table-fit.npz")
    model.save(tmp_path / "again.npz")
    assert_array_equal(msel.load_fit(tmp_path / "again.npz").predict(table), model.predict(table))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "later format 99; upgrade"),
        ({"coef": np.ones(3)}, "damaged"),
        ({"coef": np.ones(7)}, "damaged"),
        ({"intercept": np.nan}, "not finite"),
        ({"inputs": "{"}, "damaged"),
        ({"labels": np.array([{}])}, "damaged"),
    ],
)
def test_a_damaged_fit(tmp_path, change, message):
    msel.select(X, y, intercept=True).save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz") as saved:
        np.savez(tmp_path / "bad.npz", **{**saved, **change})
    with pytest.raises(msel.MselError, match=message):
        msel.load_fit(tmp_path / "bad.npz")


def test_what_is_no_fit(tmp_path):
    np.savez(tmp_path / "data.npz", A=A, Y=y)
    (tmp_path / "cut.npz").write_bytes((RELEASED / "table-fit.npz").read_bytes()[:900])
    for name, message in {"data": "keys are A, Y", "cut": "damaged", "absent": "No such"}.items():
        with pytest.raises(msel.MselError, match=message):
            msel.load_fit(tmp_path / f"{name}.npz")
