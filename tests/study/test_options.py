"""Studies of dictionaries, of other blocks than the scenario's, and of other families."""

import inspect
from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import msel
from msel.study import Estimate, Outcome, Sample, Study, _methods, grid, run


def tone(frequency):
    return msel.Component("tones", parameters={"frequency": frequency})


@dataclass(frozen=True)
class Tones:
    name = "tones"
    step: float = 0.05

    def build(self, problem):
        inputs = (problem.inputs[0].name,)
        frequencies = np.arange(self.step, 0.5, self.step)
        pool = [msel.Component("tones", inputs, {"frequency": f}) for f in frequencies]
        return msel.Expansion(pool, replaces=[0])

    def columns(self, component, inputs):
        return np.cos(2 * np.pi * component.parameters["frequency"] * inputs[0].values)


@dataclass(frozen=True)
class TwoTones:
    name = "two_tones"

    def draw(self, rng):
        def mean(t):
            return np.cos(2 * np.pi * 0.1001 * t) + np.cos(2 * np.pi * 0.25 * t)

        t, truth = rng.uniform(0, 40, 80), [tone(0.1001), tone(0.25)]
        y = mean(t) + rng.normal(0, 0.1, 80)
        return Sample.of(t, y, components=truth, tolerances={"frequency": 0.01}, mean=mean)


def trials(tmp_path, scenario, methods, metrics=("pcms",)):
    study = Study(scenarios=[scenario], methods=methods, metrics=metrics, trials=2)
    results = run(study, tmp_path, jobs=0)
    assert not results.failed, list(results.trials())
    return results


def test_the_defaults_are_those_of_select_and_analyze():
    for function, own in (msel.select, {}), (msel.analyze, _methods.ANALYZE):
        parameters = inspect.signature(function).parameters
        assert {key: parameters[key].default for key in _methods.SELECT} == _methods.SELECT | own


def test_a_dictionary_is_judged_by_the_true_components(tmp_path):
    methods = [
        {"dictionary": Tones(), "label": "fine"},
        {"dictionary": [Tones(0.1)], "label": "coarse"},
    ]
    metrics = ["pcms", "power", "parameter_error:of=frequency", "relative_risk"]
    fine, coarse = trials(tmp_path, TwoTones(), methods, metrics).summary
    assert (fine["pcms"], coarse["pcms"], coarse["power"]) == (1, 0, 0.5)
    assert fine["parameter_error:of=frequency"] == pytest.approx(1e-8 / 2)
    assert fine["relative_risk"] < 0.01 and 0.3 < coarse["relative_risk"] < 0.8


def test_components_are_matched_one_to_one():
    truth = [tone(0.10), tone(0.12), msel.Component("curve", ("3",))]
    sample = Sample.of(np.arange(4), np.ones(4), components=truth, tolerances={"frequency": 0.015})
    found = [tone(0.4), tone(0.112), tone(0.132), msel.Component("line", ("3",))]
    outcome = Outcome.of(sample, Estimate(components=found))
    assert outcome.matches == ((truth[0], found[1]), (truth[1], found[2]))
    assert (outcome.truth, outcome.blocks) == ({0, 1, 2}, {0, 1, 3, 4})


@dataclass(frozen=True)
class Overlapping:
    name = "overlapping"

    def draw(self, rng):
        A, x = rng.normal(size=(60, 7)), np.array([0, 0, 1, 1, 1, 0, 0])
        return Sample.of(
            A, A @ x + rng.normal(0, 0.1, 60), x, groups=[[0, 1, 2], [2, 3, 4], [4, 5, 6]]
        )


def test_overlapping_groups_and_another_block_size(tmp_path):
    assert Overlapping().draw(np.random.default_rng(0)).support == (1,)
    methods = [{"duplicates": "keep"}, {"block_size": 1}, {"block_size": 7}]
    rows = list(trials(tmp_path, Overlapping(), methods).trials())
    assert [list(row["blocks"]) for row in rows[:3]] == [[1], [1], [0, 1, 2]]
    assert [row["on_path"] for row in rows[:3]] == [True, None, None]


@pytest.mark.parametrize("entry", [{"family": "poison"}, {"block_size": 0}, {"dictionary": "nope"}])
def test_a_bad_option_is_refused_before_any_work(entry):
    with pytest.raises(msel.MselError, match="Method number 1"):
        Study(scenarios=[Overlapping()], methods=[entry])


def bump(width):
    return lambda x, center: np.exp(-((x - center) ** 2) / (2 * width**2))


def test_atoms_that_differ_do_not_share_their_results(tmp_path):
    atoms = {"right": (4, 200), "too narrow": (0.5, 200), "too short": (4, 10)}
    methods = [
        {"label": label, "dictionary": msel.Atoms(bump(width), center=(0, high), name="peaks")}
        for label, (width, high) in atoms.items()
    ]
    (scenario,) = grid(generator="off_grid", signal="peaks", sources=2, snr_db=30)
    assert [row["pcms"] for row in trials(tmp_path, scenario, methods).summary] == [1, 0, 0]


def test_redo_finds_all_atoms_of_one_name(tmp_path):
    atoms = {width: msel.Atoms(bump(width), center=(0, 200), name="peaks") for width in (3, 4)}
    methods = [{"label": str(width), "dictionary": each} for width, each in atoms.items()]
    scenarios = grid(generator="off_grid", signal="peaks", sources=1)
    study = Study(scenarios=scenarios, methods=methods, trials=1)
    first = run(study, tmp_path, jobs=0).trials()
    again = run(study, tmp_path, jobs=0, redo="peaks").trials()
    assert [a["seconds"] != b["seconds"] for a, b in zip(first, again, strict=True)] == [True, True]


def test_none_is_the_default_as_in_select(tmp_path):
    unset = dict.fromkeys(["family", "dictionary", "block_size", "max_blocks"])
    first, second = trials(tmp_path, Overlapping(), [{}, unset]).study["compared"]
    assert first["key"] == second["key"]


@dataclass(frozen=True)
class Linked:
    name = "linked"
    family: str

    def draw(self, rng):
        A, X = rng.normal(size=(2000, 6)), np.zeros((6, 3))
        X[1, 1], X[4, 2] = 1, -1
        if self.family == "multinomial":
            y = np.argmax(A @ X + rng.gumbel(size=(2000, 3)), axis=1)
            return Sample.of(A, y, X, family=self.family)
        link = A @ (x := X.sum(axis=1))
        y = rng.poisson(np.exp(link)) if self.family == "poisson" else rng.logistic(link) > 0
        return Sample.of(A, y, x, family=self.family)


@pytest.mark.parametrize("family", ["binomial", "multinomial", "poisson"])
def test_rivals_for_classes_and_counts_are_judged_on_the_scale_of_the_link(family, tmp_path):
    rival = PoissonRegressor(alpha=0) if family == "poisson" else LogisticRegression()
    for row in trials(tmp_path, Linked(family), [{}, rival], ["relative_risk"]).summary:
        assert row["coef_error"] < 0.05 and row["relative_risk"] < 0.05


def test_a_sparse_classifier_selects_its_own_columns(tmp_path):
    rival = LinearSVC(penalty="l1", C=0.003)
    methods = [rival, make_pipeline(StandardScaler(), rival)]
    assert [row["pcms"] for row in trials(tmp_path, Linked("binomial"), methods).summary] == [1, 1]


def test_a_regression_refuses_several_classes(tmp_path):
    study = Study(scenarios=[Linked("multinomial")], methods=["lasso_cv"], trials=1)
    assert "not classes" in run(study, tmp_path, jobs=0).errors[0]["error"]


def test_a_presets_scenarios_have_titles():
    assert Study.load("field").scenarios[2].to_dict()["title"] == "correlated blocks"
