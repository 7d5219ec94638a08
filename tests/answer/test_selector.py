"""`BlockSelector` with tables, the options beyond the paper's, and refits that fail."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import msel
from msel.sklearn import BlockClassifier, BlockSelector, SelectionWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((90, 4)), columns=["rain", "temp", "clay", "sand"])
TEXT = X.assign(site=pd.Categorical(np.tile([*"pqr"], 30)), wet=X.clay > 0)
y = 5 + 3 * X.rain - 2 * X.temp + RNG.normal(0, 0.2, 90)
Z = y + 4 * (TEXT.site == "q") + 3 * TEXT.wet
COVARIANCE = scipy.linalg.toeplitz(0.1 ** np.arange(90))


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "robust"},
        {"estimate": "posterior"},
        {"covariance": COVARIANCE},
        {"formula": "~ . + rain:site"},
        {"groups": [["rain", "temp"], ["clay", "sand"], ["site"], ["wet"]]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_is_that_of_select(options):
    model, result = BlockSelector(**options), msel.select(TEXT, Z, intercept=True, **options)
    assert_allclose(model.fit(TEXT, Z).predict(TEXT), result.predict(TEXT))
    assert model.get_feature_names_out().tolist() == ["rain", "temp", "site", "wet"]


def test_thorough_is_analyze_and_its_notes_are_warnings():
    frame = TEXT.assign(id=[f"P{i}" for i in range(90)], clay=X.clay.mask(X.index == 4))
    options = {"path": "search", "criterion": "evidence", "noise": "auto", "missing": "fill"}
    with pytest.warns(SelectionWarning, match="^note: "):
        model = BlockSelector(**options, thorough=True).fit(frame, Z)
    assert_allclose(model.predict(frame), msel.analyze(frame, Z).predict(frame))
    assert model.support_.tolist() == [1, 1, 0, 0, 1, 1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_estimator_checks_pass_with_gaps_allowed():
    results = check_estimator(BlockSelector(missing="fill"))
    assert sum(result["status"] == "passed" for result in results) > 50


def test_a_formula_on_an_array():
    model = BlockSelector(formula="~ . + x0:x2").fit(X.values, y + 3 * X.rain * X.clay)
    assert model.selection_.labels == ("x0", "x1", "x0:x2")
    assert model.support_.tolist() == [1, 1, 1, 0]
    assert model.score(X.values, y + 3 * X.rain * X.clay) > 0.99


def test_a_labelled_covariance_follows_the_folds():
    model = BlockSelector(covariance=pd.DataFrame(COVARIANCE))
    assert cross_val_score(model, X, y, cv=3, error_score="raise").min() > 0.99


@pytest.mark.parametrize("labels", [list(X), [400, 410, 420, 430], [0.5, 1.5, 2.5, 3.5]])
def test_names_decide(labels):
    frame = X.set_axis(labels, axis=1)
    model = BlockSelector(keep=labels[3:]).fit(frame, y)
    assert model.support_.tolist() == [1, 1, 0, 1]
    assert_array_equal(model.predict(frame.iloc[:, ::-1]), model.predict(frame))
    assert_array_equal(model.transform(frame.iloc[:, ::-1]), X.values[:, [0, 1, 3]])
    for method in model.predict, model.transform:
        with pytest.raises(msel.MselError, match=str(labels[0])):
            method(frame.iloc[:, 1:])


def test_mixed_types_are_passed_on_as_they_were():
    model = BlockSelector().fit(TEXT, Z)
    assert model.transform(TEXT)[1].tolist() == TEXT.iloc[1, [0, 1, 4, 5]].tolist()
    kept = model.set_output(transform="pandas").transform(TEXT)
    pd.testing.assert_frame_equal(kept, TEXT[["rain", "temp", "site", "wet"]])
    polar = pl.from_pandas(TEXT)
    other = BlockSelector().set_output(transform="polars").fit(polar, Z.values)
    assert other.transform(polar).columns == list(kept)
    assert_allclose(other.predict(polar), model.predict(TEXT))


def test_select_from_model_sees_one_score_for_each_feature():
    frame = TEXT.drop(columns="wet").astype({"site": str})
    target = y + 4 * (frame.site == "q")
    selector = SelectFromModel(BlockSelector()).fit(frame, target)
    assert selector.get_feature_names_out().tolist() == ["rain", "temp", "site"]
    assert selector.transform(frame).shape == (90, 3)
    model = selector.estimator_
    assert model.feature_importances_[0] == pytest.approx(model.coef_[0] * X.rain.std(ddof=0))
    assert model.coef_.shape == (7,)


@pytest.mark.parametrize("dictionary", [None, "terms"])
def test_scikit_learns_selectors_find_the_features_behind_built_columns(dictionary):
    model = BlockSelector(dictionary=dictionary)
    for selector in SelectFromModel(model), RFE(model, n_features_to_select=2):
        assert selector.fit(X, y).get_support().tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({}, X.iloc[:50, :2]),
        ({}, X.values[:, :3] * np.nan),
        ({"block_size": 2}, X.iloc[:, :3].add_prefix("new_")),
        ({"max_blocks": 99}, X.values[:, :3]),  # only a warning, but the caller made it an error
    ],
)
def test_a_refit_that_fails_changes_nothing(options, design):
    model = BlockSelector().fit(TEXT, Z).set_params(**options)
    before = pickle.dumps(model)
    with warnings.catch_warnings(action="error"), pytest.raises((ValueError, SelectionWarning)):
        model.fit(design, y)
    assert pickle.dumps(model) == before
    with pytest.raises(ValueError):
        (fresh := BlockSelector(block_size=7)).fit(X, y)
    assert vars(fresh) == fresh.get_params()


def test_coefficients_may_be_edited_within_the_selection():
    model = BlockSelector().fit(X, y)
    model.coef_, model.intercept_ = np.array([1.0, 0, 0, 0]), 2.0
    assert_allclose(model.predict(X), X.rain + 2)
    with pytest.raises(msel.MselError, match="left out"):
        model.coef_ = np.ones(4)


@pytest.mark.parametrize("labels", [("9", "10"), ("NA", "EU"), (7, 2), (True, False)])
def test_the_classifier_keeps_its_labels_whatever_they_spell(labels):
    features = np.random.default_rng(0).normal(size=(200, 4))
    target = np.where(features[:, 1] + 0.4 * features[:, 3] > 0, *labels)
    model = BlockClassifier().fit(features[:, :3], target)
    assert model.predict([[0, 2, 0], [0, -2, 0]]).tolist() == list(labels)
    assert model.selection_.classes == tuple(sorted(labels))


@pytest.mark.filterwarnings("ignore::msel.sklearn.SelectionWarning")
def test_a_class_that_was_dropped_has_no_probability():
    features = np.random.default_rng(0).normal(size=(200, 4))
    target = np.where(features[:, 1] + 0.4 * features[:, 3] > 0, "c", "b")
    target[:5], features[:5, 0] = "a", np.nan
    model = BlockClassifier(missing="drop").fit(features[:, :3], target)
    chances = model.predict_proba([[0, 2, 0], [0, -2, 0]])
    assert_allclose(chances, [[0, 0, 1], [0, 1, 0]], atol=0.01)
