"""A program written against a release keeps working: names may only be added."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest

import msel
import released_plugins
import surface

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def test_names_and_signatures(released):
    now = surface.python_names()
    assert [name for name in released["names"] if name not in now] == []
    for name, before in released["names"].items():
        after = now[name] or []
        if before is None:
            continue
        positional = [p[0] for p in before if p[1] in POSITIONAL]
        assert [p[0] for p in after if p[1] in POSITIONAL][: len(positional)] == positional, name
        defaults = {key: default for key, _, default in after}
        for key, _, default in before:
            assert key in defaults and default in (None, defaults[key]), (name, key)
        required = {key for key, kind, default in after if default is None and "VAR" not in kind}
        assert required <= {key for key, *_ in before}, name


def test_attributes(release, released, made):
    problem = msel.Problem(*surface.example())
    objects = problem, problem.design(), msel.Projection(problem), msel.study.read(made / "study")
    objects = objects if release == "db80e0a" else surface.later_objects(made)
    for thing, names in zip(objects, released["attributes"].values(), strict=True):
        assert [name for name in names if not hasattr(thing, name)] == []


def test_flags(released):
    now = surface.flags()
    assert {flag: now.get(flag) for flag in released["flags"]} == released["flags"]


def test_json_keys_and_methods(released, tmp_path):
    outputs = surface.json_outputs(tmp_path) | surface.later_json_outputs(tmp_path)
    for name, keys in released["json"].items():
        assert outputs[name]["schema"] == 1
        assert set(keys) - surface.key_paths(outputs[name]) == set()
    now = {(m["kind"], m["name"]): m["options"] for m in outputs["plugins"]["methods"]}
    for method in released["methods"]:
        defaults = {o["name"]: o["default"] for o in now[method["kind"], method["name"]]}
        assert {o["name"]: o["default"] for o in method["options"]}.items() <= defaults.items()


@dataclass(frozen=True)
class Price:
    """A criterion that reads every field of a candidate, and holds rows out."""

    name = "price"
    each: float = 10.0

    def choose(self, path):
        problem, path = path.problem, path.nested()
        N, L = problem.effective_measurements, problem.effective_responses
        rest = problem.reweighted(np.arange(problem.shape[0]) > 0)
        assert rest.effective_measurements == N - 1 and len(rest.Y) == problem.shape[0] - 1
        assert rest.fit([0]).residuals.shape == (problem.shape[0], L)
        scores = [N * L * math.log(c.rss) + self.each * c.rank * L for c in path.candidates]
        warnings = [msel.Caveat("priced", "A price was paid.")]
        return msel.Choice(scores, path=path, warnings=warnings, inclusion={1: 0.75}, covers=())


@dataclass(frozen=True)
class Greedy:
    """A generator on the design and the projection."""

    name = "greedy"

    def generate(self, problem, max_blocks):
        design, fit, candidates = problem.design("columns"), msel.Projection(problem), []
        for step in range(max_blocks):
            energies = design.block_sums((abs(design.correlate(fit.residual)) ** 2).sum(axis=1))
            assert energies == pytest.approx(design.energies(fit.residual))
            fit.add(int(energies.argmax()), if_useful=True)
            candidates.append(fit.candidate())
            msel.report_progress(step + 1, max_blocks)
        return msel.ModelPath(problem, candidates, details={"steps": max_blocks})


def test_a_plugin_written_against_the_release():
    A, Y = surface.example()
    result = msel.select(A, Y, block_size=2, intercept=True, path=Greedy(), criterion=Price())
    assert result.blocks == (1, 4) and result.inclusion == {1: 0.75}
    assert [warning.code for warning in result.warnings] == ["priced"]
    assert result.path.details == {"steps": 6}


@pytest.mark.parametrize("release", ["8a7069b"])
@pytest.mark.parametrize("form", ["weights", "matrix", "own"])
def test_a_noise_model_written_against_the_release(released, form):
    result, before = released_plugins.selection(form), released["noise"]
    assert result.blocks == (1, 4) and result.noise.name == "halves"
    assert result.noise.parameters == pytest.approx(before["noise"]["parameters"], rel=0.05)
    assert list(result.noise.findings) == before["noise"]["findings"]
    assert [warning.code for warning in result.warnings] == ["halved"]


@pytest.mark.parametrize("release", ["8a7069b"])
def test_a_scenario_an_estimator_and_a_metric_written_against_the_release(released, tmp_path):
    trials = released_plugins.study_trials(tmp_path / "study")
    for now, before in zip(json.loads(json.dumps(trials)), released["trials"], strict=True):
        assert now.keys() >= before.keys()
        for key in before.keys() - {"seconds", "path_seconds", "criterion_seconds"}:
            close = isinstance(before[key], float)
            assert now[key] == (pytest.approx(before[key], rel=0.05) if close else before[key]), key
