import codecs
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from msel.cli import main
from msel.study import Study, presets

TEXT = """\
seed = 3
trials = 2
paths = ["bomp"]
criteria = ["ebicr", "grrt:alpha=0.01"]

[scenario]
measurements = 30
columns = 40
responses = [1, 2]
true_blocks = 2
snr_db = [-1.5, 0, 5]
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def invoke(text, *options):
    Path("s.toml").write_bytes(text.encode() if isinstance(text, str) else text)
    return CliRunner().invoke(main, ["study", "run", "s.toml", "--out", "out", *options])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "did you mean 'trials'"),
        ("snr_db", "snr_dB", "did you mean 'snr_db'"),
        ("[scenario]", "[scenarios]", "did you mean 'scenario'"),
        ("[scenario]", "", "move it below the line [scenario]"),
        ("columns = 40", "columns = 40\nmax_blocks = 3", "move it above"),
        ("columns = 40", "columns = 40\nfolder = '.'", "Unknown key 'folder'"),
        ('"bomp"', '"bmop"', "did you mean 'bomp'"),
        ('"bomp"', '"ebic"', "is a criterion"),
        ('"bomp"', "3", "not a path generator"),
        ('"bomp"', "", "paths is empty"),
        ("alpha", "alfa", "did you mean 'alpha'"),
        ('"ebicr"', '"ebicr", "ebicr"', "two of the criterion"),
        ("true_blocks = 2", "true_blocks = [2, 41]", "more than the design's 40 blocks"),
        ("trials = 2", "trials = 0", "whole number"),
        ("seed = 3", "seed = -3", "whole number"),
        ("seed = 3", "min_blocks = 3\nmax_blocks = 2", "min_blocks = 3 is too many"),
        ('"bomp"]', "bomp] # –", "line 3, column 10); text needs quotes"),
        ("= 30", '= "30"', "without quotes"),
        ('"bomp"', "“bomp”", "plain quotes"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(old, new, message):
    result = invoke(TEXT.replace(old, new))
    assert result.exit_code == 2
    assert message in result.stderr and result.stderr.count("\n") == 1
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "options",
    [["--jobs=-1"], ["--trials=0"], ["--redo=ebic"], ["--scheduler="]],
)
def test_bad_options_are_refused_before_any_work(options):
    result = invoke(TEXT, *options)
    assert result.exit_code == 2 and result.stderr.count("\n") == 1
    assert not Path("out").exists()


def test_the_dry_run_prints_the_plan_and_writes_nothing():
    result = invoke(TEXT, "--dry-run", "--trials=50")
    assert result.exit_code == 0 and not Path("out").exists()
    for part in "6 scenarios × 50 = 300", "600", "-1.5, 0, 5", "grrt:alpha=0.01", "300 trials":
        assert part in result.stdout


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_files_as_editors_save_them(saved):
    assert invoke(saved, "--dry-run").stdout == invoke(TEXT, "--dry-run").stdout != ""


def test_a_code_page_is_named():
    assert "Line 1 of s.toml is not UTF-8" in invoke(f"# Größe\n{TEXT}".encode("cp1252")).stderr


def test_several_tables_and_a_design_beside_the_file():
    Path("sub").mkdir()
    np.savez("sub/a.npz", A=np.eye(9))
    text = TEXT.replace("[scenario]", "[[scenario]]")
    text += "[[scenario]]\ndesign_file = 'a.npz'\ntrue_blocks = 0\n"
    Path("sub/s.toml").write_text(text)
    assert [s.columns for s in Study.load("sub/s.toml").scenarios] == [40] * 6 + [9]


def test_an_unknown_study_lists_the_presets():
    result = CliRunner().invoke(main, ["study", "run", "paper-fig3", "--out", "out"])
    assert result.exit_code == 2 and "paper-fig1, paper-fig2" in result.stderr


@pytest.mark.parametrize("name", presets())
def test_presets_load(name):
    assert Study.load(name).name == name
