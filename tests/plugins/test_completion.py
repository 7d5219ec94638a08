"""Completion of method names."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from msel.cli import main
from plugin_sources import criterion, generator


def complete(line):
    words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    done = CliRunner().invoke(main, env={"_MSEL_COMPLETE": "bash_complete"} | words)
    assert done.stderr == ""
    return [offer.partition(",")[2] for offer in done.stdout.split()]


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("msel select --criterion eb", ["ebicr", "ebic"]),
        ("msel select --criterion z", ["zebra"]),
        ("msel compare --path z", ["zigzag"]),
        ("msel compare --criterion lab", ["lab-a/twin", "lab-b/twin"]),
        ("msel plugins show z", ["zebra", "zigzag"]),
        ("msel plugins check cv:folds=3,r", ["cv:folds=3,rule="]),
        ("msel select --criterion nothing:", []),
    ],
)
def test_offers(install, line, offers):
    install("lab-a", criterion("twin"), criterion("zebra"), generator("zigzag"))
    install("lab-b", criterion("twin"))
    install("faulty", "1 / 0")
    assert complete(line) == offers


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is absent")
def test_in_bash(install):
    install("some-lab", criterion("zebra"))
    script = """
        eval "$(_MSEL_COMPLETE=bash_source msel)"
        COMP_WORDS=(msel select --criterion ze) COMP_CWORD=3
        _msel_completion msel
        echo "${COMPREPLY[@]}"
    """
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=env, capture_output=True, text=True)
    assert done.stdout == "zebra\n", done.stderr
