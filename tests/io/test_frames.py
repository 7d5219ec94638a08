import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel.io.frames import encode_frame

FRAME = pd.DataFrame(
    {
        "x": [0.5, 1.5, 2.5, 3.5],
        "site": ["b", "a", "b", "a"],
        "grade": pd.Categorical([3, 1, 1, 3], categories=[3, 2, 1]),
        "flag": [True, False, False, True],
        "n": pd.array([1, 2, 3, 4], dtype="Int64"),
        7: pd.Series(["1", 2.5, " 3", 4], dtype=object),
    }
)


def test_each_kind_of_column():
    before = FRAME.copy()
    encoded = encode_frame(FRAME)
    assert encoded.names == ("x", "site=a", "site=b", "grade=3", "grade=1", "flag", "n", "7")
    assert encoded.groups == ("x", "site", "site", "grade", "grade", "flag", "n", "7")
    assert_array_equal(
        encoded.matrix[:2], [[0.5, 0, 1, 1, 0, 1, 1, 1], [1.5, 1, 0, 0, 1, 0, 2, 2.5]]
    )
    pd.testing.assert_frame_equal(FRAME, before)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_a_numeric_frame_is_not_copied(dtype):
    values = np.ones((5, 3), dtype)
    encoded = encode_frame(pd.DataFrame(values, copy=False))
    assert encoded.groups is None and np.shares_memory(encoded.matrix, values)


def test_the_coding_repeats_by_name_after_pickling():
    encoded = encode_frame(FRAME)
    coding = pickle.loads(pickle.dumps(encoded.coding))
    new = FRAME.iloc[[2], ::-1].assign(extra="z", grade=1.0)
    assert_array_equal(coding.transform(new), encoded.matrix[[2]])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (FRAME.assign(site=["a", "c", "a", "a"]), "'site' has the level 'c' in row 1.*knows a, b"),
        (FRAME.assign(site=["a", None, "a", "a"]), "'site' has 1 missing.*row 1"),
        (FRAME.drop(columns="x"), "lacks the columns x"),
        (FRAME.assign(x="text"), "'x' holds text"),
    ],
)
def test_new_rows_that_cannot_be_coded(new, message):
    with pytest.raises(msel.MselError, match=message):
        encode_frame(FRAME).coding.transform(new)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0, "oops", 2.0, 3.0], "mixes numbers.*'oops' in row 1"),
        (["p1", "p2", "p3", "p4"], 'IDs.*astype\\("category"\\)'),
        (pd.date_range("2024-01-01", periods=4), "dates"),
        (pd.Categorical(["a", None, "a", "b"]), "1 missing"),
    ],
)
def test_doubtful_columns_never_become_dummies(values, message):
    with pytest.raises(msel.MselError, match=message):
        encode_frame(FRAME.assign(bad=values))


@pytest.mark.parametrize("intercept", [False, True])
def test_a_factor_fits_the_mean_of_every_level(intercept):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.standard_normal(60), "site": np.tile(list("abc"), 20)})
    y = np.tile([5.0, 1.0, 3.0], 20) + 0.1 * rng.standard_normal(60)
    result = msel.select(frame, y, intercept=intercept)
    assert list(result.labels) == ["site"]
    assert result.path.candidates[result.index].rank == 3 - intercept
    assert_allclose(result.predict(frame), pd.Series(y).groupby(frame.site).transform("mean"))
