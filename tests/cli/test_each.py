"""``--each`` gives what a loop over ``msel select`` gives."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msel


@pytest.fixture
def many(cli):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((50, 30))
    return A, A[:, [4, 9, 4]] + rng.normal(0, 0.1, (50, 3))


def predictions(cli, file):
    return pd.read_csv(io.StringIO(cli("predict", "fit.npz", file).stdout))


def test_one_bad_response_fails_alone(cli, many):
    A, Y = many
    Y[7, 1] = np.nan
    np.savez("data.npz", A=A, Y=Y)
    result = cli("select", "data.npz", "--each", "--out", "fit.npz", "--plot", "a.png", status=1)
    assert re.search(r"\n  0 +1 .*% +4\n  1 +failed\n  2 +1 .*% +4\n", result.stdout)
    assert "3 problems of 1 response" in result.stdout and "most often: 4 (2)" in result.stdout
    assert result.stderr.startswith("Error in problem 1: ") and Path("a.png").exists()
    first, second, _ = cli.json("select", "data.npz", "--each", status=1)["results"]
    assert (first["status"], first["blocks"], second["status"]) == ("ok", [4], "failed")
    assert first.keys() >= msel.select(A, Y[:, 0]).to_dict().keys() and "NaN" in second["reason"]
    found = predictions(cli, "data.npz")
    assert found.y1.isna().all()
    assert_allclose(found.y2, msel.select(A, Y[:, 2]).predict(A))


def test_problems_of_several_responses(cli, many):
    A, Y = many
    Y = np.stack([Y, -2 * Y[::-1] * 0.01 + 3 * Y], axis=1)
    np.savez("data.npz", A=A, Y=Y)
    assert "--each" in cli.error("select", "data.npz")
    cli("select", "data.npz", "--each", "--out", "fit.npz")
    assert msel.load_fit("fit.npz").predict(A).shape == (50, 2, 3)
    found = predictions(cli, "data.npz")
    assert_allclose(found[["y1_0", "y1_1"]], msel.select(A, Y[..., 1]).predict(A))


@pytest.mark.parametrize("command", ["select", "analyze"])
def test_the_responses_of_a_table_keep_their_own_rows(cli, table, command):
    table["z"] = (3 * table.x1 + table.pop("größe") / 10).mask(table.index < 5)
    table.to_csv("table.csv", index=False)
    words = (command, "table.csv", "--missing", "drop", "--intercept")
    both = (*words, "--response", "y", "--response", "z", "--each")
    cli(*both, "--out", "each.csv")
    cli(*both, "--out", "fit.npz")
    each, together = pd.read_csv("each.csv"), predictions(cli, "table.csv")
    for name, other in ("yz", "zy"):
        for out in "one.csv", "fit.npz":
            cli(*words, "--response", name, "--drop", other, "--out", out)
        rows = each[each.problem == name].drop(columns="problem").reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, pd.read_csv("one.csv"))
        assert_allclose(together[name], predictions(cli, "table.csv")[name])


def test_a_warning_is_given_once_for_all_problems(cli, many):
    np.savez("data.npz", A=many[0], Y=many[1])
    (line,) = cli("select", "data.npz", "--each", "--max-blocks", 99).stderr.splitlines()
    assert line.startswith("Warning (clipped) for 0 and 2 other problems: ")


@pytest.mark.parametrize("command", ["select", "analyze"])
def test_a_response_of_text_is_named_as_the_cause(cli, table, command):
    words = (command, "table.csv", "--each", "--response", "city")
    said = "Column 'city' holds no numbers, which --each needs; for classes, leave out --each"
    assert f"Error: {said}" in cli(*words, status=2).stderr
    assert f"Error in problem city: {said}" in cli(*words, "--response", "y", status=1).stderr
