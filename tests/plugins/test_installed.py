"""msel and its plugins, installed outside the checkout. Nothing here uses the network."""

import csv
import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

from plugin_sources import fenced

ROOT = Path(__file__).parents[2]
PIP = 'pip() { python -m pip "$@" -q --no-index --no-build-isolation --no-deps --no-compile; }'
STUDY = """
trials = 4
paths = {paths}
criteria = {criteria}
[scenario]
measurements = 80
columns = 8
block_size = 2
true_blocks = 4
snr_db = 40
"""

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the commands are those of sh")


class Machine:
    """A copy of the work tree, and a new environment that borrows all but msel from this one."""

    def __init__(self, home):
        self.home, self.clone, self.prefix = home, home / "clone", home / "venv"
        for name in ("msel", "plugins"):
            shutil.copytree(ROOT / name, self.clone / name, ignore=lambda *_: ["__pycache__"])
        for file in filter(Path.is_file, ROOT.iterdir()):
            if file.name != ".git":
                shutil.copy(file, self.clone)
        venv.create(self.prefix, symlinks=True)
        (borrowed := home / "borrowed").mkdir()
        folders = [Path(p) for p in reversed(sys.path) if p.endswith("-packages")]
        for name, item in {i.name: i for f in folders for i in f.glob("*")}.items():
            if "msel" not in name:
                (borrowed / name).symlink_to(item)
        (self.site,) = self.prefix.glob("lib/*/site-packages")
        (self.site / "borrowed.pth").write_text(f"{borrowed}\n")

    def run(self, script, folder=None):
        env = {
            k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "PYTEST", "GIT_"))
        }
        env["PATH"] = f"{self.prefix / 'bin'}:{env['PATH']}"
        done = subprocess.run(
            ["sh", "-ec", f"{PIP}\n{script}"],
            cwd=folder or self.home,
            env=env,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
        assert "left out" not in done.stderr
        return done.stdout

    def install_wheel(self):
        self.run("python -m hatchling build -t wheel -d ../dist", self.clone)
        (wheel,) = self.home.glob("dist/*.whl")
        self.run(f"pip install dist/{wheel.name}")
        return wheel

    def runs_the_main_job(self):
        where = "import msel, msel_builtin; print(msel.__file__, msel_builtin.__file__, sep='\\n')"
        files = self.run(f'python -c "{where}"').splitlines()
        assert [Path(file).parents[1] for file in files] == [self.site] * 2
        self.run("msel simulate data.npz --snr-db 20 --columns 20 --block-size 2")
        self.support = np.load(self.home / "data.npz")["support"].tolist()
        assert self.select("--path bomp --criterion ebicr")["blocks"] == self.support

    def select(self, options):
        return json.loads(self.run(f"msel select data.npz --json {options}"))

    def finds(self, paths, criteria):
        """``compare`` finds the methods unasked, and a study's worker processes can run them."""
        pairs = {(path, criterion) for path in paths for criterion in criteria}
        grid = json.loads(self.run("msel compare data.npz --json --max-blocks 4"))["results"]
        assert pairs <= {(r["path"], r["criterion"]) for r in grid if r["status"] == "ok"}
        (self.home / "study.toml").write_text(STUDY.format(paths=paths, criteria=criteria))
        self.run("msel study run study.toml --out results --jobs 2")
        with (self.home / "results" / "summary.csv").open(encoding="utf-8-sig") as file:
            rows = {(r["path"], r["criterion"]): r for r in csv.DictReader(file)}
        assert set(rows) == pairs
        assert {(r["trials"], r["failed"], float(r["pcms"])) for r in rows.values()} == {
            ("4", "0", 1)
        }


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_the_wheel_with_the_example_and_a_new_plugin(machine):
    with zipfile.ZipFile(machine.install_wheel()) as wheel:
        names = set(wheel.namelist())
    assert {n.partition("/")[0] for n in names if ".dist-info/" not in n} == {
        "msel",
        "msel_builtin",
    }
    data = [*ROOT.glob("msel/study/presets/*.toml"), *ROOT.glob("msel/_plugins/scaffold/**/*.in")]
    expected = {file.relative_to(ROOT).as_posix() for file in data}
    assert {"msel/study/presets/paper-fig1.toml", "msel/_plugins/scaffold/plugin.py.in"} <= expected
    assert expected | {"msel/py.typed", "msel_builtin/py.typed"} <= names
    machine.runs_the_main_job()

    scaffold, example = fenced(ROOT / "docs" / "plugin-tutorial.md", "sh")
    assert "mine passes" in machine.run(scaffold)
    assert "ric: a criterion from msel-ric 0.1.0" in machine.run(example, machine.clone)
    for folder in (machine.home / "msel-mine", machine.clone / "plugins" / "msel-ric"):
        assert " passed in " in machine.run("python -m pytest -q", folder)
    installed = {p.name for p in machine.site.iterdir() if p.suffix not in (".dist-info", ".pth")}
    assert installed - {"__pycache__"} == {"msel", "msel_builtin", "msel_mine.py", "msel_ric.py"}
    for name in ("ric", "mine"):
        result = machine.select(f"--criterion {name}")
        assert (result["blocks"], result["versions"][f"msel-{name}"]) == (machine.support, "0.1.0")
    machine.finds(["bomp"], ["ric", "mine"])


def test_the_wheel_with_the_plugin_of_the_specification(shared, machine):
    (source,) = fenced(shared / "interface.md", "python")
    (folder := machine.home / "printed").mkdir()
    (folder / "printed.py").write_text(source, encoding="utf-8")
    (folder / "pyproject.toml").write_text(
        '[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n'
        '[project]\nname = "printed"\nversion = "1.0"\nentry-points.msel.printed = "printed"\n'
        '[tool.hatch.build]\nonly-include = ["printed.py"]\n'
    )
    machine.install_wheel()
    machine.run("pip install ./printed")
    machine.runs_the_main_job()
    assert machine.select("--criterion heavy:price=5")["blocks"] == machine.support
    candidates = machine.select("--path inorder --criterion heavy --max-blocks 2")["candidates"]
    assert [c["blocks"] for c in candidates] == [[], [0], [0, 1]]
    machine.finds(["inorder"], ["heavy"])


@pytest.mark.skipif(not shutil.which("git"), reason="git is absent")
def test_from_a_git_url(machine):
    machine.run(
        "export GIT_CONFIG_GLOBAL=/dev/null; git init -q; git add .\n"
        "git -c user.name=test -c user.email=test@example.org commit -qm 'The work tree'",
        machine.clone,
    )
    machine.run(f"pip install 'git+{machine.clone.as_uri()}'")
    shutil.rmtree(machine.clone)
    machine.runs_the_main_job()
