"""What ``msel plugins new`` writes works, for every kind."""

import runpy
import shlex
import tomllib

import pytest

import msel.testing
from msel._plugins.kinds import KINDS
from plugin_sources import fenced


@pytest.mark.parametrize("kind", KINDS)
def test_the_package_passes_its_tests_and_its_readme_runs(
    kind, cli, install, tmp_path, monkeypatch
):
    folder = tmp_path / "msel-mine"
    assert cli("plugins", "new", folder, "--kind", kind).exit_code == 0
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    assert KINDS[kind].noun in project["description"]
    install("msel-mine", (folder / "msel_mine.py").read_text("utf-8"))
    monkeypatch.chdir(folder)

    tests = folder / "tests" / "test_msel_mine.py"
    tests.write_text(tests.read_text("utf-8").replace("msel_mine", "msel_mine_0"), "utf-8")
    found = {k: f for k, f in runpy.run_path(str(tests)).items() if k.startswith("test_")}
    conforms = found.pop("test_conforms")
    for name in msel.testing.CHECKS:
        conforms(name)
    (own,) = found.values()
    own()

    levels = (f"{t},{2 * (t > 20) + t % 3 / 10}\n" for t in range(50))
    (folder / "recording.csv").write_text("time,level\n" + "".join(levels), "utf-8")
    _, usage = fenced(folder / "README.md", "sh")
    study, _, commands = usage.rpartition("\nEND\n")
    (folder / "study.toml").write_text(study.partition("\n")[2], "utf-8")
    for line in commands.splitlines():
        done = cli(*shlex.split(line)[1:], *["--jobs", 1] * bool(study))
        assert done.exit_code == 0, done.output
    assert "mine" in ((folder / "results" / "summary.csv").read_text() if study else done.stdout)
