"""Designs in HDF5 and Zarr, read whole or in pieces."""

import pickle

import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import msel
from msel._data import limits
from msel.io import _chunked, load

RNG = np.random.default_rng(2)
A = RNG.standard_normal((40, 90))
Y = A[:, 3:6].sum(axis=1) + 0.1 * RNG.standard_normal(40)
NAMES = [f"größe {i}" for i in range(90)]


@pytest.fixture(params=["hdf5", "chunked hdf5", "zarr"])
def path(request, tmp_path):
    if request.param == "zarr":
        root = zarr.open_group(path := tmp_path / "data.zarr", mode="w")
        root.create_array("A", data=A, chunks=(10, 30))
        root["Y"], root["block_size"] = Y, np.array([3])
        root.create_array("names", shape=(90,), dtype=str)[:] = NAMES
        return path
    with h5py.File(path := tmp_path / "data.h5", "w") as root:
        root.create_dataset("A", data=A, chunks=(10, 30) if "chunked" in request.param else None)
        root["Y"], root["block_size"], root["names"], root["more/Z"] = Y, 3, NAMES, -Y
    return path


def test_read_whole(path):
    data = load(path)
    assert_array_equal(data.A, A, strict=True)
    assert (data.block_size, data.names) == (3, tuple(NAMES))
    with pytest.raises(msel.MselError, match=r"no key 'B'.*A, "):
        load(path, design="B")


def test_read_in_pieces(path, monkeypatch):
    monkeypatch.setattr(_chunked, "CHUNK_BYTES", 8000)
    data = load(path, lazy=True)
    assert data.A.npartitions > 3
    assert_array_equal(pickle.loads(pickle.dumps(data.A)).compute(), A)
    assert msel.score_path(msel.generate_path(data.problem())).blocks == (1,)


def test_a_large_design_stays_in_its_file(path, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: A.nbytes)
    data = load(path)
    assert_array_equal(data.A.compute(), A)
    assert "read again at every step" in data.notes[0]


def test_what_cannot_be_read_in_pieces(tmp_path):
    np.savez(tmp_path / "data.npz", A=A, Y=Y)
    with pytest.raises(msel.MselError, match="Zarr or HDF5"):
        load(tmp_path / "data.npz", lazy=True)
    zarr.save_array(tmp_path / "one.zarr", A)
    with pytest.raises(msel.MselError, match="single array"):
        load(tmp_path / "one.zarr")
