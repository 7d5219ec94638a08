"""Names decide, never positions; and every library's table is the same table."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import msel
from msel._data.matrix import Sparse
from msel._data.prepare import prepare


def blocks(data):
    layout = data.layout
    return {
        layout.label(block): [layout.name(j) for j in layout.columns([block])]
        for block in range(len(layout.sizes))
    }


LIBRARIES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "polars categorical": lambda f: pl.from_pandas(f).cast({"site": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": lambda frame: frame.convert_dtypes(),
    "objects": lambda frame: frame.astype(object),
    "records": lambda frame: frame.to_records(index=False),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_library_gives_the_same_data(plots, library):
    frame = plots.assign(
        day=pd.date_range("2020-01-01", periods=90),
        price=plots.clay.map("${}".format),
        wet=[None, *(plots.rain[1:] > 10)],
    )
    frame.loc[2, "rain"] = frame.loc[3, "site"] = frame.loc[4, "y"] = np.nan
    ours, theirs = (
        prepare(table, "y", missing="fill", screen=True)
        for table in (frame, LIBRARIES[library](frame))
    )
    assert blocks(ours) == blocks(theirs) and ours.notes == theirs.notes
    assert_allclose(ours.matrix.take(slice(None)), theirs.matrix.take(slice(None)))


@pytest.mark.parametrize("wrap", [pl.Series, pa.array, lambda y: pl.DataFrame({"y": y})])
def test_a_response_of_another_library(plots, wrap):
    data = prepare(plots[["rain"]], wrap([None, *plots.y[1:]]), missing="drop")
    assert_array_equal(data.Y[:, 0], plots.y[1:])


@pytest.mark.parametrize("formula", [None, "~ . + temp:site"])
def test_a_sparse_frame_stays_sparse_beside_other_columns(plots, formula):
    plots["rain"] = plots.rain.where(plots.rain > 11, 0).mask(plots.index == 5)
    options = {"missing": "fill", "formula": formula, "intercept": True}
    frame = plots.astype({"rain": pd.SparseDtype(float, 0.0)})
    ours, theirs = msel.select(frame, "y", **options), msel.select(plots, "y", **options)
    assert isinstance(ours.problem.data.matrix, Sparse)
    assert_allclose(ours.predict(frame.drop(index=5)), theirs.predict(plots.drop(index=5)))


def test_what_a_sparse_column_does_not_store_may_be_gaps(plots):
    frame = pd.DataFrame({"a": pd.arrays.SparseArray([np.nan, *plots.rain[1:]])})
    with pytest.raises(msel.MselError, match="'a' has 1 missing"):
        prepare(frame, plots.y)


MAPPING = {"site": "land", "temp": "sky", "clay": "land", "rain": "sky"}
SITE = ["site=north", "site=south", "site=west"]


@pytest.mark.parametrize(
    "groups",
    [
        MAPPING,
        pd.Series(MAPPING),
        {"land": ["site", "clay"], "sky": ("temp", "rain")},
        ["sky", "sky", "land", "land"],
        pd.Series(["sky", "sky", "land", "land"]),
    ],
)
def test_the_forms_of_groups(plots, groups):
    expected = {"sky": ["rain", "temp"], "land": ["clay", *SITE]}
    assert blocks(prepare(plots.drop(columns="y"), plots.y, groups=groups)) == expected


def test_groups_by_name_for_a_file_and_for_an_array(plots, load):
    assert blocks(load(plots).data(groups=MAPPING))["land"] == ["clay", *SITE]
    groups = pd.Series({"c": 1, "a": 1, "b": 2})
    data = prepare(plots.iloc[:, :3].to_numpy(), plots.y, names=[*"abc"], groups=groups)
    assert blocks(data) == {"1": ["a", "c"], "2": ["b"]}


def test_groups_as_lists(plots):
    frame, A = plots.iloc[:, :3], sparse.csr_array(plots.iloc[:, :3].to_numpy())
    expected = {"clay+rain": ["rain", "clay"], "temp": ["temp"]}
    for groups in [["clay", "rain"], ["temp"]], [[2, 0], [1]], [["clay", "rain"], "temp"]:
        assert blocks(prepare(frame, plots.y, groups=groups)) == expected
    assert blocks(prepare(A, plots.y, groups=[[2], range(2)])) == {"1": ["0", "1"], "0": ["2"]}
    assert blocks(prepare(A, plots.y, groups=[[0, 1, 2]])) == {"0": ["0", "1", "2"]}
    for labels in [[7, 7, 8]], [[7], [7], [8]]:  # MATLAB's row and column
        assert blocks(prepare(A, plots.y, groups=labels)) == {"7": ["0", "1"], "8": ["2"]}


@pytest.mark.parametrize("labels", [[2, 0, 1], [400.0, 410.5, 420.0], np.float32([0.1, 0.2, 0.3])])
def test_numbers_are_labels_too(plots, labels):
    frame = plots.iloc[:, :3].set_axis(labels, axis=1)
    first, second, third = (float(f"{label:.6g}") for label in labels)
    assert prepare(frame, plots.y, keep=[third]).kept == (2,)
    for groups in pd.Series({third: "a", second: "b", first: "a"}), [[third, first], [second]]:
        assert prepare(frame, plots.y, groups=groups).layout.order.tolist() == [0, 2, 1]
    result = msel.select(frame, plots.y)
    other = frame.set_axis([first, second, third], axis=1).iloc[:, ::-1]
    assert_allclose(result.predict(other), result.predict(frame.to_numpy()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"rain": 1, "temp": 1, "cley": 2}}, "'cley'.*did you mean 'clay'"),
        ({"groups": pd.Series({"rain": 1, "temp": 1})}, "lacks the columns 'clay'"),
        ({"groups": [["rain"], ["temp", "clay", "temp"]]}, "'temp' twice"),
        ({"groups": {"rain": 1, "temp": None, "clay": 2}}, "1 missing"),
        ({"groups": [1, 1, 2], "keep": "temp"}, "column of the block '1'"),
    ],
)
def test_a_mismatch_is_named(plots, options, message):
    with pytest.raises(msel.MselError, match=message):
        prepare(plots.iloc[:, :3], plots.y, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"groups": {"rain": 0, "temp": 0, "clay": 1}},
        {"groups": [9, 0, 0, 1]},
        {"groups": [0, 0, 1]},
    ],
)
def test_groups_beside_a_column_that_is_left_out(plots, options):
    frame = plots.iloc[:, :3].reset_index()
    data = prepare(frame, plots.y, screen=True, **options)
    assert blocks(data) == {"0": ["rain", "temp"], "1": ["clay"]}


@pytest.mark.parametrize("labels", [[f"p{i}" for i in range(90)], np.arange(90) * 0.5 + 1])
def test_rows_are_matched_by_label(plots, labels):
    plots.index = labels
    C = pd.DataFrame(np.diag(plots.clay) + 1, labels, labels)
    order = plots.y.sort_values().index
    data = prepare(
        plots[["rain"]], plots.y[order], weights=plots.temp[::-1], covariance=C.loc[order, ::-1]
    )
    assert_array_equal(data.Y[:, 0], plots.y)
    assert_array_equal(data.weights, plots.temp)
    assert_array_equal(data.covariance, C)


def test_rows_whose_labels_differ(plots):
    named = plots.set_axis([f"p{i}" for i in range(90)])
    with pytest.raises(msel.MselError, match=r"only A has 'p3' and only Y has 'q3'"):
        prepare(named[["rain"]], named.y.rename({"p3": "q3"}))
    with pytest.raises(msel.MselError, match=r"only Y has '3'"):
        prepare(plots[["rain"]].drop(index=3), plots.y)
    assert "matched by position" in prepare(named[["rain"]], plots.y).notes[0]


def test_plain_arrays_import_no_table_library():
    script = (
        "import sys, numpy as np, msel; A = np.random.default_rng(0).normal(size=(20, 4)); "
        "A[0, 0] = np.nan; "
        "msel.select(A, A[:, 1], missing='fill', names=[*'abcd']).predict(A[1:]); "
        "print({'pandas', 'narwhals', 'pyarrow', 'formulaic'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


HOURS = pd.date_range("2020-01-01", periods=90, freq="h", tz="UTC")
PAIRS = pd.MultiIndex.from_product([range(45), [*"ab"]])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (HOURS, HOURS.tz_convert("Asia/Tokyo")),
        (HOURS, HOURS.as_unit("s")),
        (PAIRS, PAIRS.set_levels(np.arange(45.0), level=0)),
        (1e6 + np.arange(90) / 100,) * 2,
        (np.arange(90) + 5, (np.arange(90) + 5).astype(str)),
    ],
)
def test_rows_match_where_pandas_matches_them(plots, ours, theirs):
    data = prepare(plots[["rain"]].set_axis(ours), plots.y.set_axis(theirs).iloc[::-1])
    assert_array_equal(data.Y[:, 0], plots.y)


def test_labels_that_are_only_close_do_not_match(plots):
    masses = 1000 + np.arange(90) + 0.00011
    with pytest.raises(msel.MselError, match="labels of the rows differ"):
        prepare(plots[["rain"]].set_axis(masses), plots.y.set_axis(masses + 1e-5))
    frame = plots[["rain"]].set_axis([1000.00011], axis=1)
    with pytest.raises(msel.MselError, match="lacks the columns"):
        msel.select(frame, plots.y).predict(frame.set_axis([1000.00012], axis=1))


def test_a_date_is_one_level_as_text_and_as_a_timestamp(plots):
    days = pd.date_range("2020-01-01", periods=3).repeat(30)
    for fitted, new in (days, days.astype(str)), (days.astype(str), days):
        result = msel.select(pd.DataFrame({"day": pd.Categorical(fitted)}), days.day**2)
        assert_allclose(result.predict(pd.DataFrame({"day": new})), days.day**2)


def test_arrow_backed_categories_are_a_factor(plots):
    table = pa.table({"site": pa.array(["1", "2", None] * 30).dictionary_encode()})
    data = prepare(table.to_pandas(types_mapper=pd.ArrowDtype), plots.y, missing="drop")
    assert blocks(data) == {"site": ["site=1", "site=2"]}


def test_a_library_that_another_thread_is_still_importing(monkeypatch):
    for name in "pandas", "scipy.sparse":
        monkeypatch.setitem(sys.modules, name, type(sys)(name))
    assert prepare([[1.0], [2.0]], [1, 2]).matrix.shape == (2, 1)
