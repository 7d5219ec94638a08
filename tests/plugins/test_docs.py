"""The tutorial's code runs as printed, and the reference names what exists."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import msel
import msel_builtin
from msel.testing import CHECKS
from plugin_sources import fenced

DOCS = Path(__file__).parents[2] / "docs"
NOT_PROMISED = re.findall(
    r"`(?:Problem|BlockDesign)\.(\w+)`",
    (DOCS / "plugin-api.md").read_text("utf-8").partition("Not promised:")[2].partition("\n\n")[0],
)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    """As a script: the study's workers can import none of its classes."""
    page = DOCS / "plugin-tutorial.md"
    (tmp_path / "tutorial.py").write_text("\n".join(fenced(page, "python")), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "tutorial.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "".join(fenced(page, "text"))
    assert "my-ric:weight=0.5" in (tmp_path / "ric-study" / "report.html").read_text("utf-8")


def test_the_reference_and_the_objects_agree():
    page = (DOCS / "plugin-api.md").read_text("utf-8")
    problem = msel.Problem([[1], [2]], [1, 3])
    path = msel.generate_path(problem)
    objects = [problem, problem.design(), problem.fit([0]), path, path.candidates[0]]
    for thing in [*objects, msel.Projection(problem), msel.Choice([0])]:
        promised = dict(re.findall(rf"`{type(thing).__name__}\.(\w+)(?:\((.*?)\))?`", page))
        assert set(promised) == {name for name in dir(thing) if not name.startswith("_")}
        for name, arguments in promised.items():
            if arguments:
                assert ", ".join(inspect.signature(getattr(thing, name)).parameters) == arguments
    assert set(re.findall(r"`msel\.(\w+)", page)) - {"cli", "study", "testing"} <= set(msel.__all__)
    assert [name for name in CHECKS if f"| `{name}` |" not in page] == []


def test_the_references_example_runs():
    (source,) = fenced(DOCS / "plugin-api.md", "python")
    exec(source, scope := {})
    scope["test_conforms"]("structures")


@pytest.mark.parametrize(
    "file", sorted(Path(msel_builtin.__file__).parent.rglob("*.py")), ids=lambda file: file.stem
)
def test_builtins_use_only_the_public_api(file):
    assert {"data", "reduction"} <= set(NOT_PROMISED)
    tree = ast.parse(file.read_text("utf-8"))
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            if node.module == "msel.study":
                assert {alias.name for alias in node.names} <= set(msel.study.__all__)
            else:
                assert node.module.partition(".")[0] != "msel"
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("msel.") for alias in node.names)
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            assert owner != "msel" or node.attr in msel.__all__
            assert owner == "self" or node.attr in own or not re.match("_[^_]", node.attr)
            assert owner == "self" or node.attr in own or node.attr not in NOT_PROMISED
