"""HDF5 files and Zarr stores, whose arrays can be read a piece at a time, also by a cluster."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._base.extras import require
from msel._data import limits
from msel.io._keys import Archive
from msel.io._source import Source

CHUNK_BYTES = 2**26  # so that a worker with 1 GB holds several pieces at once
HELD_SHARE = 0.25  # of the memory: a larger design stays in its file
TEXT_BYTES = 128  # of memory for an element that is a Python string


@contextmanager
def hdf5_root(source: Source, purpose: str) -> Iterator[Any]:
    """The root group. HDF5 is handed an open file, so it takes no lock and minds no other's."""
    h5py = require("h5py", "hdf5", purpose)
    with source.open() as file:
        try:
            root = h5py.File(file, "r")
        except OSError as error:
            if "already open" not in str(error):
                raise
            raise MselError(
                f"{source.name} is being written, or its writer was stopped; close it there, "
                "or mend it with h5clear -s."
            ) from error
        with root:
            yield root


@contextmanager
def open_hdf5(source: Source) -> Iterator[Archive]:
    """The file's arrays, under their paths."""
    with hdf5_root(source, "Reading an HDF5 file") as root:
        nodes: dict[str, Any] = {}
        root.visititems(lambda key, node: nodes.update({key: node}))
        yield _archive(source, nodes, lambda node: lazy_hdf5(source, node))


@contextmanager
def open_zarr(source: Source) -> Iterator[Archive]:
    """The arrays of the store's top group."""
    zarr = require("zarr", "dask", "Reading a Zarr store")
    root = zarr.open(os.path.abspath(source.name), mode="r")
    if hasattr(root, "shape"):
        raise MselError(
            f"{source.name} is a single array; name a Zarr group that holds the arrays A and Y."
        )
    yield _archive(source, dict(sorted(root.arrays())), _lazy)


def _archive(source: Source, nodes: dict[str, Any], lazy: Callable[[Any], Any]) -> Archive:
    arrays = {key: node for key, node in nodes.items() if getattr(node, "shape", None) is not None}

    def read(key: str) -> Any:
        node = arrays[key]
        is_text = node.dtype.kind in "OT"
        itemsize = TEXT_BYTES if is_text else node.dtype.itemsize
        limits.check_size(f"{key!r} in {source.name}", node.shape, itemsize, "use part of it")
        values = np.asarray(node[...])
        return np.array(values.tolist()) if is_text else values

    def is_large(key: str) -> bool:
        size = math.prod(arrays[key].shape) * arrays[key].dtype.itemsize
        return bool(size > HELD_SHARE * limits.memory())

    return Archive(source.name, arrays, read, lazy=lambda key: lazy(arrays[key]), is_large=is_large)


@dataclass(frozen=True)
class Hdf5Array:
    """An array in a file that is opened for each piece, so that it can be sent to a worker."""

    path: str
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, piece: Any) -> Any:
        h5py = require("h5py", "hdf5", "Reading an HDF5 file")
        with open(self.path, "rb") as file, h5py.File(file, "r") as root:
            return root[self.key][piece]


def lazy_hdf5(source: Source, node: Any) -> Any:
    if source.path is None:
        raise MselError(f"{source.name} cannot be read in pieces; name the unpacked file.")
    path = os.path.abspath(source.path)
    return _lazy(Hdf5Array(path, node.name, node.shape, node.dtype, node.chunks))


def _lazy(array: Any) -> Any:
    """A Dask array whose pieces are whole chunks of the stored one, or whole rows."""
    dask_array = require("dask.array", "dask", "Reading a design in pieces")
    stored = array.chunks or (1, *(min(side, CHUNK_BYTES // 16) for side in array.shape[1:]))
    chunks = dask_array.core.normalize_chunks(
        "auto", array.shape, CHUNK_BYTES, array.dtype, previous_chunks=stored
    )
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return dask_array.from_array(array, chunks, name=False, meta=meta, inline_array=True)
