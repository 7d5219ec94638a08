"""A file may be written again while the arrays that were loaded from it are in use."""

import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from msel.io import load
from msel.io._source import InPlace

A = np.random.default_rng(0).standard_normal((700, 300))


@pytest.fixture
def file(tmp_path):
    np.savez(tmp_path / "data.npz", A=np.asfortranarray(A), Y=A[:, 0])
    return tmp_path / "data.npz"


def test_a_map_outlives_the_file_and_leaves_nothing_behind(file):
    mapped = load(file).A
    file.write_bytes(bytes(file.stat().st_size))
    assert isinstance(mapped, np.memmap) and (mapped == A).all() and not mapped.flags.writeable
    assert list(file.parent.iterdir()) == [file]


def test_no_copy_is_made_on_request_or_without_room(file, monkeypatch):
    assert load(InPlace(file)).A.filename == file
    monkeypatch.setattr("shutil.disk_usage", lambda _: namedtuple("Usage", "free")(A.nbytes))
    with pytest.warns(UserWarning, match="do not write to it"):
        assert (load(file).A == A).all()


def test_an_archive_saved_over_itself(tmp_path):
    np.savez(tmp_path / "data.npz", A=A, Y=A[:, :2])
    script = (
        "import msel.io, numpy; data = msel.io.load('data.npz'); "
        "numpy.savez('data.npz', A=data.A, Y=data.Y[:, 1])"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)  # it may be a crash
    with np.load(tmp_path / "data.npz") as saved:
        assert (saved["A"] == A).all() and (saved["Y"] == A[:, 1]).all()
