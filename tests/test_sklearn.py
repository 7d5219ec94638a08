import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import msel
from msel.sklearn import BlockSelector, SelectionWarning

RNG = np.random.default_rng(0)
X = RNG.standard_normal((90, 12))
TRUE = [3, 4, 5]
Y = 7 + X[:, TRUE] @ [[1, 2], [2, -1], [-1, 1]] + RNG.normal(0, 0.2, (90, 2))
y = Y[:, 0]
FRAME = pd.DataFrame(X).add_prefix("x")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_estimator_checks_pass_with_no_expected_failures():
    results = check_estimator(BlockSelector())
    others = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 50 and others <= {"check_array_api_input"}  # needs SCIPY_ARRAY_API


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_matrix, pd.DataFrame])
@pytest.mark.parametrize("target", [y, Y[:, :1], Y], ids=["1-D", "column", "two targets"])
def test_the_fit_is_least_squares_on_the_selected_features(convert, target):
    model = BlockSelector(block_size=3).fit(convert(X), target)
    peer = LinearRegression().fit(X[:, TRUE], target)
    assert_array_equal(model.get_support(indices=True), TRUE)
    assert model.transform(convert(X)).shape == (90, 3)
    assert_allclose(model.coef_[..., TRUE], peer.coef_)
    assert_allclose(model.intercept_, peer.intercept_)
    assert_allclose(model.predict(convert(X)), peer.predict(X[:, TRUE]))


def test_a_sparse_design_is_never_made_dense():
    rows = 30_000  # dense, this would take 72 GB
    places = (RNG.integers(0, rows, 300_000), np.r_[np.arange(299_000), [5] * 1000])
    wide = scipy.sparse.csr_array((np.ones(300_000), places), shape=(rows, 299_000))
    target = wide[:, [5]].toarray().ravel() + RNG.normal(0, 0.01, rows)
    model = BlockSelector(max_blocks=2).fit(wide, target)
    assert model.get_support(indices=True).tolist() == [5] and model.score(wide, target) > 0.99


def test_names_pass_through_a_pipeline_and_kept_blocks_stay():
    pipeline = make_pipeline(StandardScaler(), BlockSelector(keep=["x0"]), Ridge())
    pipeline.set_output(transform="pandas").fit(FRAME, y)
    assert list(pipeline[-1].feature_names_in_) == ["x0", "x3", "x4", "x5"]
    assert pipeline[1].selection_.labels == ("x3", "x4", "x5")
    assert pipeline.score(FRAME, y) > 0.98


@pytest.mark.filterwarnings("ignore::msel.sklearn.SelectionWarning")
def test_a_grid_search_finds_the_intercept():
    grid = {"fit_intercept": [False, True], "criterion": ["ebicr:zeta=0.5", "grrt"]}
    search = GridSearchCV(BlockSelector(groups=np.arange(12) // 3), grid, cv=3, error_score="raise")
    assert search.fit(X, Y).best_params_["fit_intercept"] and search.best_score_ > 0.98


def test_a_frame_with_a_factor():
    frame = FRAME.iloc[:, :3].copy()
    frame.insert(1, "site", np.tile(["a", "b", "c"], 30))
    target = 2 * frame.x2 + 3 * (frame.site == "b") + RNG.normal(0, 0.1, 90)
    model = pickle.loads(pickle.dumps(BlockSelector().fit(frame, target)))
    del model.selection_
    assert list(model.get_feature_names_out()) == ["site", "x2"] and model.coef_.shape == (6,)
    kept = model.set_output(transform="pandas").transform(frame)
    pd.testing.assert_frame_equal(kept, frame[["site", "x2"]])
    dummies = pd.get_dummies(kept)
    assert_allclose(model.predict(frame), LinearRegression().fit(dummies, target).predict(dummies))
    with pytest.raises(msel.MselError, match="NaN"):
        model.predict(frame.assign(x2=np.nan))
    assert model.fit(FRAME, y).get_support().sum() == 3  # a refit forgets the factors


def test_doubts_become_warnings():
    with pytest.warns(SelectionWarning, match="^clipped: max_blocks"):
        BlockSelector(max_blocks=99).fit(X, y)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (np.ma.masked_greater(X, 2), "masked"),
        (X * 1j, "Complex data not supported"),
        (pd.DataFrame({"z": X[:, 0] * 1j, "site": ["a", "b"] * 45}), "Complex data not supported"),
    ],
)
def test_what_would_be_misread_is_refused(design, message):
    with pytest.raises(ValueError, match=message):
        BlockSelector().fit(design, y)


def test_rows_are_paired_by_position_in_fit_as_in_score():
    target = pd.Series(y, index=FRAME.index[::-1], name="yield")
    with pytest.warns(SelectionWarning, match="paired by position"):
        model = BlockSelector(block_size=3).fit(FRAME, target)
    assert model.score(FRAME, target) == pytest.approx(
        LinearRegression().fit(X[:, TRUE], y).score(X[:, TRUE], y)
    )
    assert model.model_.response_names == ("yield",)


@pytest.mark.filterwarnings("ignore::msel.sklearn.SelectionWarning")
def test_a_permutation_test_is_the_same_for_frames_and_arrays():
    frames, arrays = (
        permutation_test_score(BlockSelector(), *data, cv=2, n_permutations=2)[1]
        for data in ((FRAME, pd.Series(y)), (X, y))
    )
    assert_allclose(frames, arrays)
