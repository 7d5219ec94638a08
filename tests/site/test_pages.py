"""The manual's pages run, and print what they show."""

import re
from pathlib import Path

import pytest

from pages import BLOCK, rerun

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = ["channels", "eeg", "pitch", "digits"]


def outputs(text):
    return [block for language, block in BLOCK.findall(text) if language != "python"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize(
    "name", ["noise", "discovery", "scale", "plugin-noise", "signals", "terms", "families", "runs"]
)
def test_a_page(name):
    text = (DOCS / f"{name}.md").read_text("utf-8")
    assert outputs(rerun(text)) == outputs(text) != []


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_with_its_comparison_cut_short(name):
    text = (DOCS / f"example-{name}.md").read_text("utf-8")
    short = re.sub(r"TRIALS = \d+", "TRIALS = 2", text).replace("(80, 150, 500)", "(500,)")
    found, shown = outputs(rerun(short)), outputs(text)
    assert found[0] == shown[0] and found[1].splitlines()[0] == shown[1].splitlines()[0]
    assert "nan" not in found[1] and Path(f"{name}.png").exists()
    assert not re.search(r"msel\._|msel_builtin", text)
