import json
import os
import re
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from click.shell_completion import ShellComplete
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel._base.errors import naming_flags
from msel.cli import main

TABLE = ("select", "table.csv", "--response", "y", "--intercept")


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("", {}),
        ("--path blasso", {"path": "blasso"}),
        ("--criterion grrt:alpha=0.1", {"criterion": "grrt:alpha=0.1"}),
        ("--block-size 4 --max-blocks 3", {"block_size": 4, "max_blocks": 3}),
        ("--min-blocks 4 --intercept", {"min_blocks": 4, "intercept": True}),
        ("--keep 3 --keep 0", {"keep": [0, 3]}),
    ],
)
def test_the_json_is_that_of_python(cli, arrays, words, options):
    with naming_flags():  # as the command's warnings do
        expected = msel.select(**arrays | options).to_dict() | {"response_names": [], "notes": []}
    assert cli.json("select", "data.npz", *words.split()) == expected


def test_the_summary(cli, arrays):
    result = cli("select", "data.npz")
    A, Y = arrays["A"][:, [6, 7, 14, 15]], arrays["Y"]
    coef, rss, *_ = np.linalg.lstsq(A, Y, rcond=None)
    assert result.stderr == "" and max(map(len, result.stdout.splitlines())) <= 80
    assert result.stdout.startswith(
        "data.npz: 80 rows, 24 columns in 12 blocks of 2, 2 responses\nNo intercept\n\n"
        "bomp + ebicr selects 2 of 12 blocks: 3, 7\n"
        f"Explained: {1 - rss.sum() / (Y**2).sum():.1%} of the sum of squares of Y\n"
    )
    effect = np.sqrt(np.mean((A[:, :2] @ coef[:2]) ** 2))
    assert re.search(rf"^ +3 +2 +{effect:.4g}$", result.stdout, re.M)
    assert re.findall(r"^ +(\d+) +\+ (\d+) .*<- chosen$", result.stdout, re.M) == [("2", "7")]


@pytest.mark.parametrize(
    ("support", "words", "sentence"),
    [
        ([3, 7], "", "This is exactly the file's true support."),
        ([3, 7], "--keep 3", "This is exactly the file's true support."),
        ([3, 5], "", "1 of 2 found; missed: 5; false: 7"),
        ([], "", "0 of 0 found; false: 3, 7"),
        ([3, 7], "--block-size 1", "Note: The file's support counts other blocks"),
    ],
)
def test_the_comparison_with_the_true_support(cli, arrays, support, words, sentence):
    np.savez("data.npz", **arrays, support=support)
    assert sentence in cli("select", "data.npz", *words.split()).output


def test_a_long_path_is_abridged_but_no_chosen_block_is_hidden(cli):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 60))
    np.savez("data.npz", A=A, Y=A[:, :30].sum(axis=1) + rng.normal(0, 0.1, 200))
    text = cli("select", "data.npz", "--max-blocks", 60).stdout
    assert ", ".join(map(str, range(30))) in text
    assert sorted(map(int, re.findall(r"^  (\d+) .* to ", text, re.M))) == list(range(30))
    sizes = [int(size) for size in re.findall(r"^ +(\d+) +[+(]", text, re.M)]
    assert sizes == [0, 1, 2, 3, 4, 5, 27, 28, 29, 30, 31, 32, 33, 60]
    assert "14 of 61 candidates" in text


@pytest.mark.parametrize(("factor", "sentence"), [(0, "selects none of"), (1j, "The fit is exact")])
def test_no_signal_and_no_noise(cli, arrays, factor, sentence):
    np.savez("data.npz", A=arrays["A"], Y=factor * arrays["A"][:, 5])
    result = cli("select", "data.npz", "--plot", "fit.png", "--out", "fit.npz")
    assert sentence in result.stdout and not re.search("nan|inf", result.output)


def test_a_winner_without_the_lowest_score_is_explained(cli, arrays):
    assert "plugins show oracle" in cli("select", "data.npz", "--criterion", "oracle:k=1").stdout
    assert "plugins show" not in cli("select", "data.npz", "--min-blocks", 4).stdout


def test_inclusion_probabilities_and_a_plugin_that_prints(cli, arrays):
    @msel.register
    class Sure:
        name = "sure"

        def choose(self, path):
            print("thinking")
            scores = [abs(len(c.blocks) - 2) for c in path.candidates]
            return msel.Choice(scores, inclusion={3: 1.0, 7: 0.9, 5: 0.25, 1: 0.001})

    text = cli("select", "data.npz", "--criterion", "sure").stdout
    assert re.search(
        r"probability\n +3 .* 100.0%\n +7 .* 90.0%\n +5 .* 25.0% +not selected\n\n", text
    )
    assert cli.json("select", "data.npz", "--criterion", "sure")["inclusion"][2]["block"] == 5


def test_warnings_and_notes_go_to_standard_error_and_into_the_json(cli, table):
    table.to_csv("table.csv")
    result = cli(*TABLE[:-1], "--drop", "city", "--json")
    found = json.loads(result.stdout)
    assert "nonzero-mean" in [warning["code"] for warning in found["warnings"]]
    assert result.stderr.splitlines() == [f"Note: {found['notes'][0]}"] + [
        f"Warning ({warning['code']}): {warning['message']}" for warning in found["warnings"]
    ]


def test_a_factor_is_one_block_whose_levels_are_listed(cli, table):
    text = cli(*TABLE).stdout
    assert "factors: city" in text and "selects 2 of 5 blocks: dose, city" in text
    levels = {level: float(x) for level, x in re.findall(r"city=(\w+) +(\S+)", text)}
    assert levels["Oslo"] - levels["Lyon"] == pytest.approx(3, abs=0.3)


def test_weights_factors_and_several_responses(cli, table):
    table.assign(w=np.arange(60) % 3, city=table.city.factorize()[0]).to_csv("table.csv")
    words = ("--weights", "w", "--factor", "city", "--response", "x1", "--drop", "x2")
    found = cli.json(*TABLE, *words)
    expected = msel.select(
        table[["dose", "größe", "city"]],
        table[["y", "x1"]],
        weights=np.arange(60) % 3,
        intercept=True,
    )
    assert found["labels"] == ["dose", "city"] and found["response_names"] == ["y", "x1"]
    assert_allclose([c["score"] for c in found["candidates"]], expected.scores)


@pytest.mark.parametrize(
    ("rules", "labels", "columns"),
    [
        (["both=dose,city"], ["both"], [0, 4, 5, 6]),
        (["dose=dose, X*"], ["dose", "city"], [0, 1, 2, 4, 5, 6]),
        (["g=dose,x1", "h=x1,city"], ["g", "h"], [0, 1, 4, 5, 6]),
        (["g=größe", "g=dose"], ["g", "city"], [0, 3, 4, 5, 6]),
    ],
)
def test_groups_join_columns_by_name(cli, table, rules, labels, columns):
    found = cli.json(*TABLE, *(f"--group={rule}" for rule in rules))
    assert (found["labels"], found["columns"]) == (labels, columns)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--criterion ebicrr", "did you mean 'ebicr'"),
        ("--criterion ebicr:zet=1", "did you mean 'zeta'"),
        ("--path ebicr", "is a criterion"),
        ("--criterion oracle", "needs the true number"),
        ("--keep dos", "did you mean 'dose'"),
        ("--min-blocks 3 --max-blocks 2", "above --max-blocks"),
        ("--group dose", "write it as in"),
        ("--group g=dos", "did you mean 'dose'"),
        ("--group city=x1,x2", "already called 'city'"),
        ("--group g=x* --block-size 2", "only one of the two"),
    ],
)
def test_bad_options(cli, table, words, message):
    assert message in cli.error(*TABLE, *words.split())


def test_a_failing_method_has_status_1_and_a_traceback_only_on_request(cli, arrays):
    msel.register(type("Bad", (), {"name": "bad", "choose": lambda self, path: 1 / 0}))
    words = ("select", "data.npz", "--criterion", "bad")
    assert re.search("'bad'.*ZeroDivisionError", cli.error(*words, status=1))
    assert "Traceback" in cli(*words, "--debug", status=1).stderr


def test_the_saved_fit(cli, table):
    printed = cli.json(*TABLE, "--keep", "x1", "--criterion", "grrt", "--out", "fit.npz")
    result = msel.select(table.iloc[:, :5], table.y, intercept=True, keep="x1", criterion="grrt")
    with np.load("fit.npz", allow_pickle=False) as file:
        saved = dict(file)
    assert saved.pop("format_version") == 3 and json.loads(saved.pop("json").item()) == printed
    assert saved.pop("names")[4] == "city=Lyon"
    assert_array_equal(saved.pop("labels"), ["dose", "city"])
    assert json.loads(saved.pop("inputs").item())["response_names"] == ["y"]
    assert len(saved) == 7
    for key, value in saved.items():
        assert_allclose(value, np.array(getattr(result, key), float), atol=1e-10)


def test_bad_output_paths_are_refused_before_the_work(cli, arrays, monkeypatch):
    monkeypatch.setattr("msel.io.load", lambda *_, **__: pytest.fail("the work began"))
    before = Path("data.npz").read_bytes()
    os.symlink("data.npz", "link.png")
    os.link("data.npz", "twin.npz")
    os.mkdir("folder.npz")
    for option, name, message in [
        ("--out", "./data.npz", "would replace the data"),
        ("--out", "twin.npz", "would replace the data"),
        ("--plot", "link.png", "would replace the data"),
        ("--out", "folder.npz", "not a file"),
        ("--out", "absent/fit.npz", "its folder exists"),
        ("--plot", "data.npz/fit.png", "its folder exists"),
        ("--out", "x" * 300 + ".npz", "too long"),
        ("--out", "fit.txt", "with .npz"),
        ("--out", "", "with .npz"),
        ("--plot", "fit.doc", ".png, .pdf, .svg"),
    ]:
        assert message in cli.error("select", "data.npz", option, name)
    assert Path("data.npz").read_bytes() == before and len(os.listdir()) == 4


def test_a_full_disk_costs_neither_the_old_file_nor_the_answer(cli, arrays, monkeypatch):
    def fill(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("fit.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fill)
    assert cli.json("select", "data.npz", "--out", "fit.npz", status=2)["blocks"] == [3, 7]
    assert Path("fit.npz").read_text() == "old" and len(os.listdir()) == 2


def test_an_archive_needs_no_heavy_library_and_no_unicode_terminal(cli, arrays):
    np.savez("data.npz", A=arrays["A"], Y=arrays["Y"], groups=np.repeat(list("abcédefghijk"), 2))
    command = [sys.executable, "-X", "importtime", "-m", "msel", "select", "data.npz"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    imported = set(re.findall(r"\| +(\w+)", run.stderr))
    assert "numpy" in imported and not imported & {"matplotlib", "pandas", "sklearn", "h5py"}
    assert r"blocks: \xe9, g" in run.stdout


def test_a_mapped_design_is_never_copied(cli):
    rng = np.random.default_rng(0)
    A = rng.random((1000, 8000)) - 0.5
    np.savez("big.npz", A=A, Y=A[:, 10:20].sum(axis=1) + rng.normal(0, 0.1, 1000), block_size=10)
    words = ("select", "big.npz", "--intercept", "--max-blocks", 3, "--out", "fit.npz")
    cli(*words)  # imports are no part of the cost
    tracemalloc.start()
    text = cli(*words).stdout
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    os.remove("big.npz")
    assert "blocks: 1\n" in text and peak < A.nbytes / 4


def test_a_long_run_shows_a_bar_on_a_terminal_only(cli, arrays, monkeypatch):
    @msel.register
    class Slow:
        name = "slow"

        def generate(self, problem, max_blocks):
            for thread in threading.enumerate():  # outlast the bar's delay
                if isinstance(thread, threading.Timer):
                    thread.join(5)
            msel.report_progress(2, max_blocks)
            return msel.ModelPath.from_supports(problem, [[3, 7]])

    words = ("select", "data.npz", "--path", "slow", "--json")
    monkeypatch.setattr("msel.cli._common.QUIET_SECONDS", 0)
    assert cli(*words).stderr == ""
    monkeypatch.setattr("rich.console.Console.is_terminal", True)
    monkeypatch.setenv("TERM", "xterm")
    result = cli(*words)
    assert re.search("slow.*2/12", result.stderr) and json.loads(result.stdout)["blocks"] == [3, 7]


@pytest.mark.parametrize("command", ["select", "compare"])
def test_method_names_complete(command):
    def offers(option, typed):
        items = ShellComplete(main, {}, "msel", "").get_completions([command, option], typed)
        return {item.value for item in items}

    assert offers("--criterion", "ebi") == {"ebic", "ebicr"}
    assert offers("--criterion", "ebicr:z") == {"ebicr:zeta="}
    assert offers("--path", "b") == {"bomp", "blasso", "bmcp", "bscad", "bsp", "bsbl"}
