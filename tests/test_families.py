"""Classes and counts, beside statsmodels."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.utils.estimator_checks import check_estimator

import msel
from msel.cli import main
from msel.sklearn import BlockClassifier

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((400, 12)), columns=[*"abcdefghijkl"])
ETA, TRUE = (X.a - 0.8 * X.c).to_numpy(), sm.add_constant(X[["a", "c"]])
OFFSET, WEIGHTS = RNG.uniform(-1, 1, 400), RNG.integers(1, 3, 400)
RESPONSES = {
    "binomial": RNG.binomial(1, expit(1.5 * ETA)),
    "poisson": RNG.poisson(np.exp(ETA / 2 + OFFSET)),
    "multinomial": np.array([*"pqr"])[
        (np.c_[0 * ETA, 2 * X.a, -2 * X.c] + RNG.gumbel(size=(400, 3))).argmax(axis=1)
    ],
}


def estimates(result):
    table = result.table()
    return table.estimate.to_numpy(), table.std_error.to_numpy()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_refit_is_statsmodels_glm(family):
    y, law = RESPONSES[family], getattr(sm.families, family.title())()
    peer = sm.GLM(y, TRUE, law, offset=OFFSET, freq_weights=WEIGHTS).fit()
    options = {"offset": OFFSET, "weights": WEIGHTS, "max_blocks": 2}
    result = msel.analyze(X, y, family=family, **options)
    assert result.labels == ("a", "c")
    assert_allclose(estimates(result), [peer.params[1:], peer.bse[1:]], rtol=1e-4)
    assert result.explained == pytest.approx(1 - peer.deviance / peer.null_deviance)


def test_several_classes_are_statsmodels_mnlogit():
    result = msel.analyze(X, y := RESPONSES["multinomial"])
    peer = sm.MNLogit(y, TRUE).fit(disp=False)
    assert (result.labels, result.classes) == (("a", "c"), ("p", "q", "r"))
    assert_allclose(result.predict(X), peer.predict(), atol=1e-5)
    expected = np.ravel(peer.params[1:]), np.ravel(peer.bse[1:])
    assert_allclose(estimates(result), expected, rtol=1e-3)


def test_overdispersed_counts_are_statsmodels_negative_binomial():
    y = np.random.default_rng(1).negative_binomial(2, 2 / (2 + np.exp(1 + ETA / 2)))
    result, peer = msel.analyze(X, y, family="poisson"), sm.NegativeBinomial(y, TRUE).fit(disp=0)
    assert_allclose(estimates(result)[0], peer.params[1:3], rtol=1e-3)
    assert_allclose(estimates(result)[1], peer.bse[1:3], rtol=0.05)
    assert f"{peer.params['alpha']:.3g}" in " ".join(result.notes)


@pytest.mark.parametrize("path", ["bomp", "search", "blasso"])
@pytest.mark.parametrize(
    "criterion", ["evidence", "ebicr", "ebic", "bic", "cv:rule=1se", "oracle:k=2"]
)
def test_the_pairs_of_methods(path, criterion):
    options = {"path": path, "criterion": criterion, "intercept": True, "family": "binomial"}
    assert msel.select(X, RESPONSES["binomial"], **options).labels == ("a", "c")


def test_aic_is_the_deviance_and_twice_the_parameters():
    result = msel.select(X, y := RESPONSES["binomial"], family="binomial", criterion="aic")
    supports = [list(c.blocks) for c in result.path.candidates[1:3]]
    peers = [sm.Logit(y, X.iloc[:, support]).fit(disp=False).aic for support in supports]
    assert np.diff(result.scores[1:3]) == pytest.approx(np.diff(peers), abs=1e-2)


@pytest.mark.parametrize("options", [{"criterion": "grrt"}, {"noise": "ar"}, {"path": "nnomp"}])
def test_what_needs_least_squares_is_refused(options):
    with pytest.raises(msel.NotApplicable):
        msel.select(X, RESPONSES["binomial"], family="binomial", **options)


def test_counts_with_a_heavy_tail_select_nothing_from_noise():
    generators = map(np.random.default_rng, range(15))
    draws = ((g.normal(size=(150, 300)), g.poisson(g.lognormal(0.5, 1.4, 150))) for g in generators)
    assert sum(bool(msel.analyze(*data, family="poisson").blocks) for data in draws) <= 1


def test_separated_classes_have_finite_coefficients():
    result = msel.analyze(X, np.where(X.a > 0, "yes", "no"))
    assert result.labels == ("a",) and 3 < result.coef[0] < 1000
    assert any("separate" in note for note in result.notes)


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        (["u"] * 400, None, "only"),
        ([f"u{i % 300}" for i in range(400)], None, "300"),
        (-RESPONSES["poisson"], "poisson", "negative"),
        (ETA**2, "poisson", "fractional"),
    ],
)
def test_bad_responses(y, family, message):
    with pytest.raises(msel.MselError, match=message):
        msel.analyze(X.assign(y=y), "y", family=family)


def test_zeros_and_ones_stay_gaussian_with_a_note():
    result = msel.analyze(X, RESPONSES["binomial"])
    assert result.classes is None and "family='binomial'" in " ".join(result.notes)


def test_a_curve_in_the_log_odds():
    y = np.where(np.random.default_rng(2).random(400) < expit(2 - 3 * X.b**2), "yes", "no")
    assert msel.analyze(X, y, dictionary="terms").labels == ("curve(b)",)


def test_the_command_predicts_classes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=RESPONSES["multinomial"]).to_csv("a.csv", index=False)
    words = "analyze a.csv --response y --out fit.npz --plot fit.png"
    assert "odds ratio" in CliRunner().invoke(main, words).stdout
    table = pd.read_csv(io.StringIO(CliRunner().invoke(main, "predict fit.npz a.csv").stdout))
    shares = table.select_dtypes("number")
    assert_allclose(shares, msel.analyze(X, RESPONSES["multinomial"]).predict(X), atol=1e-6)
    assert [*table.select_dtypes(exclude="number").squeeze()] == [
        "pqr"[i] for i in shares.values.argmax(1)
    ]


@pytest.mark.filterwarnings("ignore")
def test_the_estimator_checks_pass():
    results = check_estimator(BlockClassifier(), on_fail=None)
    assert [r["check_name"] for r in results if r["status"] == "failed"] == []


def test_curves_of_several_classes_have_a_row_for_each_class_but_the_first():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-2, 2, (600, 2)), columns=["a", "b"])
    y = np.array([*"pqr"])[np.digitize(X.a**2 + rng.normal(0, 0.7, 600), [0.7, 2])]
    result = msel.analyze(X, y, dictionary="terms")
    assert result.labels == ("curve(a)",)
    assert set(result.table()["response"]) == {"q", "r"}


def test_two_dictionaries_share_a_model_of_counts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"day": np.arange(400.0), "heat": rng.uniform(-2, 2, 400)})
    y = rng.poisson(np.exp(2 + 0.6 * np.sin(2 * np.pi * table.day / 7) - 0.4 * table.heat**2))
    result = msel.analyze(table, y, family="poisson", dictionary=["terms", "sinusoids:of=day"])
    found = {component.kind: component for component in result.components}
    assert len(result.components) == 2 and found["curve"].inputs == ("heat",)
    assert found["sinusoids"].parameters["frequency"] == pytest.approx(1 / 7, abs=2e-4)


def warned(result):
    return {warning.code: warning.message for warning in result.warnings}


@pytest.mark.parametrize("family", RESPONSES)
def test_clean_rows_raise_no_warning(family):
    offset = OFFSET if family == "poisson" else None
    assert not msel.analyze(X, RESPONSES[family], family=family, offset=offset).warnings


def test_a_hump_in_the_log_odds_is_warned_of():
    y = X.a + 2 - 2 * X.b**2 > np.random.default_rng(1).logistic(size=400)
    assert "curve(b)" in warned(msel.analyze(X, y, family="binomial"))["nonlinear"]
    assert not warned(msel.analyze(X, ETA > 0, family="binomial"))


def test_grouped_rows_are_warned_of():
    rng = np.random.default_rng(1)
    subject = rng.permutation(400) % 50
    y = ETA + rng.normal(0, 3, 50)[subject] > rng.logistic(size=400)
    result = msel.analyze(X.assign(subject=subject), y, family="binomial")
    assert "'subject'" in warned(result)["dependent-rows"]


def test_a_series_of_counts_and_a_wild_count_are_warned_of():
    drifting = np.random.default_rng(1).poisson(np.exp(2 + np.sin(np.arange(400) / 9) + ETA / 3))
    assert "Neighbouring" in warned(msel.analyze(X, drifting, family="poisson"))["dependent-rows"]
    wild = np.where(np.arange(400) == 3, 9999, RESPONSES["poisson"])
    assert "row 3 " in warned(msel.analyze(X, wild, family="poisson"))["outliers"]


def test_a_renamed_class_is_a_leak():
    classes = RESPONSES["multinomial"]
    assert "'copy'" in warned(msel.analyze(X.assign(copy=np.char.upper(classes)), classes))["leak"]


def test_an_archive_of_new_rows_brings_its_offset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", A=X.to_numpy(), Y=RESPONSES["poisson"], offset=OFFSET)
    CliRunner().invoke(main, "analyze a.npz --family poisson --offset offset --out f.npz")
    text = CliRunner().invoke(main, "predict f.npz a.npz").stdout
    peer = sm.GLM(RESPONSES["poisson"], TRUE, sm.families.Poisson(), offset=OFFSET).fit()
    assert_allclose(pd.read_csv(io.StringIO(text)).iloc[:, 0], peer.fittedvalues, rtol=1e-4)


@pytest.mark.parametrize("labels", [["1 virgin", "8 pregnant", "none"], ["1st", "2nd", "3rd"]])
def test_labels_that_start_with_a_number_are_classes(labels):
    y = pd.Series(RESPONSES["multinomial"]).map(dict(zip("pqr", labels, strict=True)))
    y[y.eq(labels[2]) & (y.index > 60)] = labels[0]
    assert msel.analyze(X.assign(y=y), "y").classes == tuple(labels)


def test_a_stray_word_among_a_few_amounts_makes_no_classes():
    y = np.where(X.index == 5, "spilt", np.where(X.a > 0, "5 kg", "7 kg"))
    with pytest.raises(msel.MselError, match="spilt"):
        msel.analyze(X.assign(y=y), "y")
