"""The source keeps its shape. import-linter checks the layers; this checks what it cannot see."""

import ast
import re
from pathlib import Path

import pytest

import msel

ROOT = Path(__file__).parents[2]
SOURCE = sorted([*ROOT.glob("msel/**/*.py"), *ROOT.glob("plugins/msel_builtin/**/*.py")])
NOT_OURS = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


def private(name):
    return re.match("_[^_]", name) and name not in NOT_OURS


def foreign_private_names(file):
    """The underscored names that a file uses and does not define. Modules may be imported."""
    nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
    own = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    attributes = [n for n in nodes if isinstance(n, ast.Attribute)]
    own |= {n.attr for n in attributes if ast.unparse(n.value) == "self"}
    used = {n.attr for n in attributes if ast.unparse(n.value) != "os"}
    used |= {a.name for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names}
    modules = {source.stem for source in SOURCE} | {source.parent.name for source in SOURCE}
    return sorted(filter(private, used - own - modules))


def test_no_module_reads_the_private_parts_of_another():
    # Old pickles hold the private attributes of classes that no longer exist.
    files = [file for file in SOURCE if file.name != "_old_pickles.py"]
    assert {str(f.relative_to(ROOT)): n for f in files if (n := foreign_private_names(f))} == {}


@pytest.mark.parametrize("name", msel.__all__)
def test_every_exported_name_loads(name):
    assert getattr(msel, name) is not None and name in dir(msel)
