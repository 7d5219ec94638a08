import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import msel
from msel.cli import main
from msel.study import Study, read

PAGE = (Path(__file__).parents[2] / "docs/studies.md").read_text(encoding="utf-8")


def block(pattern):
    return re.search(f"```\\w+\n({pattern}.*?)```", PAGE, re.DOTALL)[1]


def test_the_study_file_and_its_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(block("seed"))
    study = Study.load("mine.toml")
    CliRunner().invoke(main, shlex.split(block("msel simulate").replace("\\\n", ""))[1:])
    assert len(study.scenarios) == 6
    assert np.array_equal(msel.io.load("trial.npz").Y, study.scenarios[2].draw(study.seed, 17).Y)
    for key in study.scenarios[0].to_dict():
        assert f"`{key}`" in PAGE


def test_the_python_example(tmp_path):
    subprocess.run([sys.executable, "-c", block("import math")], cwd=tmp_path, check=True)
    results = read(tmp_path / "heavy")
    assert results.failed == results.missing == 0
    assert [row["criterion"] for row in results.summary[:3]] == [
        "ebicr",
        "heavy",
        "heavy:price=15.0",
    ]
