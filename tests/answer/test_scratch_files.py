"""A file is written whole or not at all, and a writer that is killed leaves no lasting litter."""

import os
import subprocess
import sys

import pytest

from msel._base.files import atomic_path

WRITER = """
from msel._base.files import atomic_path
with atomic_path("out.txt") as scratch:
    scratch.write_text("half")
    print(flush=True)
    input()
"""


def write(path, text):
    with atomic_path(path) as scratch:
        scratch.write_text(text)


def test_the_next_write_sweeps_a_dead_writers_file_but_not_a_living_ones(tmp_path):
    write(tmp_path / "out.txt", "old")
    (tmp_path / ".msel-notes").write_text("the user's own")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        write(tmp_path / "other.txt", "one")
        assert len(os.listdir(tmp_path)) == 4
        writer.kill()
    write(tmp_path / "other.txt", "two")
    assert sorted(os.listdir(tmp_path)) == [".msel-notes", "other.txt", "out.txt"]
    assert (tmp_path / "out.txt").read_text() == "old"


def test_writes_may_nest_and_ctrl_c_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "outer") as scratch:
        write(tmp_path / "inner", "whole")
        assert scratch.exists()
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == ["inner"]
