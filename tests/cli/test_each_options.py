"""``--each`` with families and dictionaries."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import msel
from msel.cli import main

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(200, 3)), columns=[*"abc"])


@pytest.fixture
def each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, **responses):
        X.assign(**responses).to_csv("data.csv", index=False)
        named = [f"--response={name}" for name in responses]
        arguments = ["select", "data.csv", "--each", "--intercept", *named, *line.split()]
        return CliRunner().invoke(main, arguments)

    return run


def test_a_fit_of_several_counts_predicts_each_of_them(each):
    counts = {"p": rng.poisson(np.exp(X.a)), "q": rng.poisson(np.exp(1 - X.c))}
    assert each("--family poisson --out fit.npz", **counts).exit_code == 0
    printed = CliRunner().invoke(main, ["predict", "fit.npz", "data.csv"]).stdout
    for name, y in counts.items():
        alone = msel.select(X, y, family="poisson", intercept=True)
        assert_allclose(pd.read_csv(io.StringIO(printed))[name], alone.predict(X))


def test_the_hint_at_counts_is_given_once(each):
    said = each("", p=rng.poisson(np.exp(X.a)), q=rng.poisson(np.exp(X.c))).stderr
    assert said.count("--family poisson") == 1 and "Note for p and 1 other problem" in said


def test_built_blocks_are_counted_and_tabulated_by_their_labels(each):
    noise = 0.2 * rng.normal(size=(3, 200))
    bent = {"q": np.cos(2 * X.b) + noise[1], "r": X.c + np.cos(2 * X.b) + noise[2]}
    result = each("--dictionary terms --out table.csv --plot each.png", p=X.a + noise[0], **bent)
    assert "Selected most often: curve(b) (2)" in result.stdout
    table = pd.read_csv("table.csv")
    assert table.problem[table.df > 2].tolist() == ["q", "r"]


@pytest.mark.parametrize("option", ["--dictionary terms", "--family binomial"])
def test_problems_that_make_no_one_fit_are_refused_before_the_work(each, option):
    result = each(f"{option} --out fit.npz", p=1 * (X.a > 0), q=1 * (X.b > 0))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "cannot be saved as one fit" in result.stderr
