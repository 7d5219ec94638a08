import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.impute import SimpleImputer

import msel
import msel.io
from msel._data import prepare as preparing
from msel._data.prepare import prepare


def dense(data):
    return data.matrix.take(slice(None))


@pytest.fixture
def gappy(plots):
    plots.loc[[1, 2], "rain"] = plots.loc[[2, 3], "site"] = plots.loc[4, "y"] = np.nan
    return plots


@pytest.mark.parametrize(
    "spelling", ["", "NA", "N/A", "n/a", "NaN", "NULL", "None", "?", ".", "-", "#N/A", "missing"]
)
def test_the_spellings_of_a_gap(plots, load, spelling):
    frame = plots.assign(rain=[spelling, *plots.rain[1:]])
    assert load(frame, missing="fill").A[0, 0] == pytest.approx(plots.rain[1:].mean())
    assert_array_equal(load(frame, missing="drop").Y, plots.y[1:])
    with pytest.raises(msel.MselError, match=r"'rain' has 1 missing.*line 2.*missing='fill'"):
        load(frame)


def test_fill_is_the_mean_of_the_rows_with_a_response(gappy):
    data, rest = prepare(gappy, "y", missing="fill"), gappy.drop(index=4)
    assert_allclose(dense(data)[:, :3], SimpleImputer().fit_transform(rest.iloc[:, :3]))
    assert_array_equal(dense(data)[:, 3:], pd.get_dummies(rest.site, dummy_na=True))
    assert_array_equal(data.Y[:, 0], rest.y)
    assert_array_equal(data.rows, rest.index)
    assert data.layout.name(6) == "site=(missing)"
    assert data.notes == (
        "Left out 1 of 90 rows, for a missing response.",
        "Missing values were filled with the mean in 'rain' (2 of 89).",
        "Missing values are a category of their own, (missing), in 'site' (2 of 89).",
    )


def test_drop_is_the_table_without_those_rows(gappy):
    gappy.loc[1, "site"] = "only here"
    data, expected = prepare(gappy, "y", missing="drop"), prepare(gappy.dropna(), "y")
    assert_array_equal(dense(data), dense(expected))
    assert_array_equal(data.rows, gappy.dropna().index)


FORMS = {
    "array": lambda A: A,
    "float32": lambda A: A.astype("f4"),
    "masked": lambda A: np.ma.array(np.nan_to_num(A, nan=99), mask=np.isnan(A)),
    "lists": lambda A: np.where(np.isnan(A), None, A).tolist(),
    "sparse": sparse.csr_array,
    "nullable": lambda A: pd.DataFrame(A).astype("Float64"),
    "arrow-backed": lambda A: pd.DataFrame(A).convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("missing", ["drop", "fill"])
def test_gaps_in_arrays(gappy, form, missing):
    A, y = gappy.iloc[:, :3].to_numpy(), gappy.y.to_numpy()
    data = prepare(FORMS[form](A), y, missing=missing)
    rows = np.delete(np.arange(90), [4] if missing == "fill" else [1, 2, 4])
    assert_allclose(dense(data), SimpleImputer().fit_transform(A[rows]), rtol=1e-6)
    assert_array_equal(data.Y[:, 0], y[rows])
    assert np.isnan(A).sum() == 2 and np.isnan(y).sum() == 1


@pytest.mark.parametrize("as_frame", [False, True])
def test_weights_and_covariance_lose_the_same_rows(gappy, as_frame):
    A, lags = gappy[["rain", "temp"]], abs(np.subtract.outer(range(90), range(90)))
    options = {"missing": "drop", "min_blocks": 2}
    rows = np.delete(np.arange(90), [1, 2, 4])
    A, y, C = A if as_frame else A.to_numpy(), gappy.y.to_numpy(), 0.5**lags
    expected = sm.GLS(y[rows], np.asarray(A)[rows], C[np.ix_(rows, rows)]).fit().params
    assert_allclose(msel.select(A, y, covariance=C, **options).coef, expected)
    weights = np.r_[np.nan, np.linspace(1, 2, 89)]
    expected = sm.WLS(y[rows[1:]], np.asarray(A)[rows[1:]], weights[rows[1:]]).fit().params
    assert_allclose(msel.select(A, y, weights=weights, **options).coef, expected)


def test_a_large_matrix_is_not_copied_for_a_missing_response(gappy, monkeypatch):
    A, options = gappy[["temp", "clay"]].to_numpy(), {"missing": "fill", "min_blocks": 2}
    cut = msel.select(A, gappy.y, **options)
    monkeypatch.setattr(preparing, "MAX_ENTRIES_CUT", 10)
    weighed = msel.select(A, gappy.y, **options)
    assert weighed.problem.shape == (90, 2) and weighed.problem.effective_measurements == 89
    assert_allclose(weighed.coef, cut.coef)


@pytest.mark.parametrize("as_frame", [False, True])
def test_infinity_is_never_filled_in(plots, as_frame):
    plots.loc[7, "rain"] = np.inf
    A = plots[["rain", "temp"]] if as_frame else plots[["rain", "temp"]].to_numpy()
    with pytest.raises(msel.MselError, match=r"row 7.*missing='drop'"):
        prepare(A, plots.y, missing="fill")
    assert prepare(A, plots.y, missing="drop").matrix.shape == (89, 2)


def test_when_nothing_would_be_left(plots):
    with pytest.raises(msel.MselError, match="No row has a response"):
        prepare(plots.assign(y=np.nan), "y", missing="fill")
    plots.loc[:50, "rain"] = plots.loc[50:, "temp"] = np.nan
    with pytest.raises(
        msel.MselError, match=r"Every row has a missing value, in 'rain' \(51 of 90\)"
    ):
        prepare(plots, "y", missing="drop")
    with pytest.raises(msel.MselError, match="missing cannot be 'mean'"):
        prepare(plots, "y", missing="mean")


def test_an_empty_column_costs_no_row(plots):
    data = prepare(plots.assign(temp=None), "y", missing="drop")
    assert len(data.Y) == 90 and data.notes == ("Left out 'temp', which is empty.",)


def test_gaps_in_an_archive(gappy, tmp_path):
    np.savez(tmp_path / "d.npz", A=gappy.iloc[:, :3], Y=gappy.y, names=["a", "b", "c"])
    data = msel.io.load(tmp_path / "d.npz", missing="fill").data()
    assert data.matrix.shape == (89, 3) and "'a' (2 of 89)" in data.notes[1]


def test_separate_responses_keep_their_gaps(gappy, load):
    data = load(gappy, response=["y", "site", "temp"], missing="fill", separate=True)
    assert np.isnan(data.Y).sum(axis=0).tolist() == [1, 90, 0]
    assert "'site' holds text" in data.notes[-1]


@pytest.mark.parametrize("as_text", [False, True])
def test_further_spellings_of_a_missing_value_hold_in_new_rows_too(plots, as_text):
    plots.loc[0, "rain"] = plots.loc[1, "temp"] = 77.7
    plots.loc[2, "site"], plots.loc[3, "y"] = "refused", -1
    frame = plots.astype(str if as_text else {"rain": "f4"})
    data = prepare(frame, "y", missing="fill", na=["rain=77.7", "refused", -1])
    assert [np.flatnonzero(each.missing).tolist() for each in data.inputs] == [[0], [], [], [2]]
    assert len(data.Y) == 89 and frame.notna().all(axis=None)
    assert_allclose(data.coding.transform(frame[:3]), dense(data)[:3])
    with pytest.raises(msel.MselError, match="no column 'rian'; did you mean 'rain'"):
        prepare(frame, "y", na="rian=0")
