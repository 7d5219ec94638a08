"""Designs in HDF5 and Zarr, read whole or in pieces."""

import contextlib
import json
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


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["soft", "hard", "external", "virtual"])
def test_hdf5_follows_links_and_virtual_datasets(tmp_path, kind, lazy):
    with h5py.File(tmp_path / "part.h5", "w") as root:
        root["A"] = A
    with h5py.File(path := tmp_path / "data.h5", "w") as root:
        root["Y"], root["0/raw"], root["0/circle"] = Y, A, h5py.SoftLink("/")
        if kind == "virtual":
            layout = h5py.VirtualLayout(A.shape, float)
            layout[:] = h5py.VirtualSource("part.h5", "A", A.shape)
            root.create_virtual_dataset("A", layout)
        else:
            links = {"soft": h5py.SoftLink("/0/raw"), "external": h5py.ExternalLink("part.h5", "A")}
            root["A"] = links.get(kind, root["0/raw"])
    assert_array_equal(load(path, lazy=lazy).A, A)
    with h5py.File(path), contextlib.suppress(msel.MselError):  # held open, it is right or refused
        assert_array_equal(load(path, lazy=lazy).A, A)
    if kind in ("external", "virtual"):
        (tmp_path / "part.h5").unlink()
        with pytest.raises(msel.MselError, match=r"takes its values from 'A' in part\.h5"):
            load(path, lazy=lazy)


@pytest.mark.parametrize(("role", "dtype"), [("filters", "|O"), ("compressor", "<f8")])
def test_a_zarr_array_of_pickles_is_refused_unread(tmp_path, role, dtype):
    root = zarr.open_group(path := tmp_path / "data.zarr", mode="w", zarr_format=2)
    root["A"], root["Y"], root["Z"] = A, Y, Y
    codec, file = {"id": "pickle", "protocol": 4}, path / "Z" / ".zarray"
    changed = {role: [codec] if role == "filters" else codec, "dtype": dtype}
    file.write_text(json.dumps(json.loads(file.read_text()) | changed))
    assert_array_equal(load(path).Y, Y)
    with pytest.raises(msel.MselError, match=r"Python objects \(the codec pickle"):
        load(path, response="Z")
