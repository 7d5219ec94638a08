import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from msel._plugins import registry
from msel.cli import main


class Cli:
    """Runs a command at 80 columns."""

    def __call__(self, *words, status=0):
        result = CliRunner(env={"COLUMNS": "80"}).invoke(main, list(map(str, words)))
        assert result.exit_code == status, result.output
        return result

    def json(self, *words, status=0):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self(*words, "--json", status=status).stdout, parse_constant=refuse)

    def error(self, *words, status=2):
        """The one sentence of a run that fails, and prints nothing else."""
        result = self(*words, status=status)
        (line,) = result.stderr.splitlines()
        pasteable = re.search(r" --[a-z-]+ \S*[^.?]$", line)  # a full stop would spoil it
        assert result.stdout == "" and line.startswith("Error: ")
        assert pasteable or line.endswith((".", "?"))
        assert (pasteable or ";" in line) and "Unexpected" not in line  # a cause, then a remedy
        return line


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    return Cli()


@pytest.fixture
def arrays(cli):
    """``data.npz``: 12 blocks of 2 columns, of which 3 and 7 matter, and 2 responses."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((80, 24))
    Y = A[:, [6, 7, 14, 15]] @ [[2, 1], [2, -2], [1, 1], [-1, 1]] + rng.normal(0, 0.3, (80, 2))
    arrays = {"A": A, "Y": Y, "block_size": 2}
    np.savez("data.npz", **arrays)
    return arrays


@pytest.fixture
def table(cli):
    """``table.csv``, in which dose and city matter."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(0, 1, (60, 4)).round(3), columns=["dose", "x1", "x2", "größe"])
    frame["city"] = rng.choice(["Lyon", "Oslo", "Zürich"], 60)
    frame["y"] = (2 * frame.dose + 3 * (frame.city == "Oslo") + rng.normal(5, 0.3, 60)).round(3)
    frame.to_csv("table.csv", index=False)
    return frame
