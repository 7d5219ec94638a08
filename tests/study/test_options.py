"""Studies of dictionaries, of other blocks than the scenario's, and of other families."""

import inspect
from dataclasses import dataclass

import numpy as np
import pytest

import msel
from msel.study import Estimate, Outcome, Sample, Study, _methods, run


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
