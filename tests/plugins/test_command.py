"""``msel plugins`` and its subcommands."""

import json
import runpy
import tomllib
from pathlib import Path

import pytest

import msel
from drawing import CRITERIA, GENERATORS
from plugin_sources import criterion, generator


def test_the_list_shows_methods_and_broken_plugins(install, cli):
    install("some-lab", criterion("mine"), version="3.1")
    install("faulty", "raise OSError('[red]no[/] \\x1b[2J')")
    done = cli("plugins")
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.exit_code == 0
    assert "mine criterion some-lab 3.1 The summary of mine." in rows
    assert "faulty 1.0: OSError: [red]no[/] \\x1b[2J" in rows
    assert any(row.startswith(f"bomp path msel {msel.__version__} Block") for row in rows)

    listed = json.loads(cli("plugins", "--json").stdout)
    methods = {m["name"]: m for m in listed["methods"]}
    assert listed["schema"] == 1
    assert all(methods[name]["summary"] for name in GENERATORS + CRITERIA)
    assert methods["mine"] == {
        "name": "mine",
        "spec": "mine",
        "kind": "criterion",
        "provider": "some-lab",
        "version": "3.1",
        "summary": "The summary of mine.",
        "options": [{"name": "price", "type": "a finite number", "default": "0.3", "help": ""}],
    }
    assert listed["broken"] == [
        {"provider": "faulty", "version": "1.0", "error": "OSError: [red]no[/] \x1b[2J"}
    ]


def test_show_gives_the_docstring_options_and_defaults(cli):
    shown = cli("plugins", "show", "cv").stdout
    assert "CV = Σ n_f e_f / Σ n_f" in shown
    assert "folds (a whole number; default 5)\n      F, the number of folds." in shown
    assert "rule (min or 1se; default min)" in shown
    assert "No options." in cli("plugins", "show", "aic").stdout


@pytest.mark.parametrize("action", ["show", "check"])
def test_names(install, cli, action):
    done = cli("plugins", action, "ebicrr")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "did you mean 'ebicr'" in done.stderr
    install(
        "some-lab", criterion("both").replace('"""The summary of both."""', ""), generator("both")
    )
    done = cli("plugins", action, "both")
    assert done.exit_code == 0
    assert "both: a path generator from some-lab 1.0" in done.stdout
    assert "both: a criterion from some-lab 1.0" in done.stdout
    assert "Method(" not in done.stdout


def test_check_takes_options_and_sets_the_exit_status(install, cli):
    install("some-lab", criterion("mine", "[c.rss / self.price for c in path.candidates]"))
    done = cli("plugins", "check", "mine")
    assert (done.exit_code, done.stdout.splitlines()[-1]) == (0, "mine passes 8 checks.")
    done = cli("plugins", "check", "mine:price=0")
    assert done.exit_code == 1
    assert "ZeroDivisionError" in done.stdout and "(some_lab_0.py, line 12)" in done.stdout
    assert done.stderr == "Error: mine:price=0 fails 7 checks; see the details above.\n"
    assert "c.rss / self.price" in cli("plugins", "check", "mine:price=0", "--debug").stderr
    assert cli("plugins", "check", "mine:price=x").exit_code == 2


@pytest.mark.parametrize(
    ("folder", "name", "module"),
    [
        ("msel-mine", "mine", "msel_mine"),
        ("deep/er/My Rule.v2", "my-rule-v2", "msel_my_rule_v2"),
        ("numpy", "numpy", "msel_numpy"),
        ("2step", "2step", "msel_2step"),
        ("none", "none", "msel_none"),
    ],
)
def test_new_makes_names_that_work(cli, tmp_path, folder, name, module):
    assert cli("plugins", "new", tmp_path / folder).exit_code == 0
    project = tomllib.loads((tmp_path / folder / "pyproject.toml").read_text())["project"]
    assert project["entry-points"] == {"msel": {module: module}}
    assert project["dependencies"] == [], "pip must not look for msel on PyPI"
    (cls,) = runpy.run_path(str(tmp_path / folder / f"{module}.py"))["msel_criteria"]()
    assert msel.select([[1], [2], [3]], [1, 2, 3.01], criterion=cls).blocks == (0,)
    assert cls.name == name


def test_new_in_the_present_folder(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("plugins", "new", ".", "--name", "here").exit_code == 0
    assert (tmp_path / "tests" / "test_msel_here.py").is_file()


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("full", "already holds something"),
        ("full/notes", "already holds something"),
        ("full/notes/below", "Cannot write"),
        ("msel-ebic", "built-in's name; give another with --name"),
        ("builtin", "built-in's name"),
        ("größe", "give --name"),
    ],
)
def test_new_refuses_and_loses_nothing(cli, tmp_path, folder, cause):
    (tmp_path / "full").mkdir()
    (tmp_path / "full" / "notes").write_text("mine")
    done = cli("plugins", "new", tmp_path / folder)
    assert done.exit_code == 2
    assert cause in done.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["full", "notes"]
    assert (tmp_path / "full" / "notes").read_text() == "mine"


def test_new_leaves_no_half_package_on_a_full_disk(cli, tmp_path, monkeypatch):
    write = Path.write_text

    def fill(path, text, **options):
        write(path, text, **options)
        if path.suffix == ".py":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill)
    assert "No space left" in cli("plugins", "new", tmp_path / "mine").stderr
    assert list((tmp_path / "mine").iterdir()) == []
