"""HDF5 files and Zarr stores, whose arrays can be read a piece at a time, also by a cluster."""

import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._base.extras import require
from msel._data import limits
from msel.io._archive import Archive
from msel.io._source import Source

CHUNK_BYTES = 2**26  # so that a worker with 1 GB holds several pieces at once
HELD_SHARE = 0.25  # of the memory: a larger design stays in its file
TEXT_BYTES = 128  # of memory for an element that is a Python string
# Zarr's codecs for Python objects. Reading a pickle would run whatever code it holds.
_OBJECT_CODEC = re.compile(r'"(?:id|name)": "[^"]*?(pickle|msgpack|json|vlen-array)', re.IGNORECASE)


@contextmanager
def hdf5_root(source: Source, purpose: str) -> Iterator[Any]:
    """The root group. It takes no lock on the file, and minds no other program's."""
    h5py = require("h5py", "hdf5", purpose)
    with source.open() as file:
        try:
            root = None
            # Only by its path does HDF5 find the files that this one refers to. That way is
            # closed while this process has the file open with a lock.
            with suppress(OSError):
                root = h5py.File(source.path, "r", locking=False) if source.path else None
            root = root or h5py.File(file, "r")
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
def read_hdf5(source: Source) -> Iterator[Archive]:
    """The file's arrays, under every path that leads to them."""
    with hdf5_root(source, "Reading an HDF5 file") as root:
        arrays, groups, seen = {}, [("", root)], set()
        for path, group in groups:
            for name in group:
                node = _follow(group, name)
                if isinstance(node, str) or getattr(node, "shape", None) is not None:
                    arrays[path + name] = node
                # Links may form a circle, so each is followed once.
                elif hasattr(node, "keys") and (group.id, name) not in seen:
                    groups.append((f"{path}{name}/", node))
                    seen.add((group.id, name))

        def array(key: str) -> Any:
            if fault := arrays[key] if isinstance(arrays[key], str) else _absent_part(arrays[key]):
                raise MselError(
                    f"{key!r} in {source.name} takes its values from {fault}, which cannot be "
                    "read; put it in place and close it in other programs, or save a plain copy."
                )
            return arrays[key]

        yield _archive(source, arrays, array)


def _follow(group: Any, name: str) -> Any:
    """The node of that name. For a link that cannot be followed, the text of its target."""
    link = group.get(name, getlink=True)
    file = getattr(link, "filename", "")
    if not (file and group.file.driver == "fileobj"):
        with suppress(KeyError, RuntimeError):
            return group[name]
    return f"{getattr(link, 'path', name)!r} in {file or 'the same file'}"


def _absent_part(node: Any, depth: int = 8) -> str | None:
    """A source of a virtual dataset that is not there, and that HDF5 would read as zeros."""
    parts = node.virtual_sources() if node.is_virtual else ()
    for file, key in dict.fromkeys((part.file_name, part.dset_name) for part in parts):
        what = f"{key!r} in {'the same file' if file == '.' else file}"
        if node.file.driver == "fileobj" and file != ".":
            return what
        # These are the places where HDF5 looks, in its order.
        here, name = Path(node.file.filename).parent, Path(Path(file).name)
        places = (
            [Path(file), here / name, name] if os.path.isabs(file) else [here / file, Path(file)]
        )
        place = next(filter(Path.is_file, places), Path(file))
        try:
            with (
                nullcontext(node.file) if file == "." else type(node.file)(place, locking=False)
            ) as root:
                if not depth or _absent_part(root[key], depth - 1):
                    return what
        except (OSError, KeyError):
            return what
    return None


@contextmanager
def read_zarr(source: Source) -> Iterator[Archive]:
    """The arrays of the store's top group."""
    zarr = require("zarr", "dask", "Reading a Zarr store")
    folder = Path(source.name).absolute()

    def metadata(place: Path) -> list[Any]:
        files = filter(Path.is_file, (place / ".zarray", place / "zarr.json"))
        found = [json.loads(file.read_bytes()) for file in files]
        return [one | {"attributes": {}} for one in found if one.get("node_type") != "group"]

    def array(key: str) -> Any:
        if codec := _OBJECT_CODEC.search(json.dumps(metadata(folder / key))):
            raise MselError(
                f"{key!r} in {source.name} holds Python objects (the codec {codec[1]}), which are "
                "never loaded; save it as numbers or text."
            )
        return zarr.open_array(str(folder / key), mode="r")

    if metadata(folder):
        raise MselError(
            f"{source.name} is a single array; name a Zarr group that holds the arrays A and Y."
        )
    keys = sorted(place.name for place in folder.iterdir() if metadata(place))
    yield _archive(source, keys, array)


def _archive(source: Source, keys: Collection[str], array: Callable[[str], Any]) -> Archive:
    def read(key: str) -> Any:
        node = array(key)
        is_text = node.dtype.kind in "OT"
        itemsize = TEXT_BYTES if is_text else node.dtype.itemsize
        limits.check_size(f"{key!r} in {source.name}", node.shape, itemsize, "use part of it")
        values = np.asarray(node[...])
        return np.array(values.tolist()) if is_text else values

    def is_large(key: str) -> bool:
        node = array(key)
        return bool(math.prod(node.shape) * node.dtype.itemsize > HELD_SHARE * limits.memory())

    return Archive(
        source.name, keys, read, 0, lambda key: in_pieces(source, key, array(key)), is_large
    )


@dataclass(frozen=True)
class Hdf5Array:
    """An array in a file that is opened for each piece, so that it can be sent to a worker."""

    path: str
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    ndim: int

    def __getitem__(self, piece: Any) -> Any:
        with hdf5_root(Source(self.path, "hdf5", Path(self.path)), "Reading an HDF5 file") as root:
            return root[self.key][piece]


def in_pieces(source: Source, key: str, array: Any) -> Any:
    """A Dask array whose pieces are whole chunks of the stored ``array``, or whole rows."""
    if source.path is None:
        raise MselError(f"{source.name} cannot be read in pieces; name the unpacked file.")
    dask_array = require("dask.array", "dask", "Reading a design in pieces")
    stored = array.chunks or (1, *(min(side, CHUNK_BYTES // 16) for side in array.shape[1:]))
    chunks = dask_array.core.normalize_chunks(
        "auto", array.shape, CHUNK_BYTES, array.dtype, previous_chunks=stored
    )
    if source.kind != "zarr":
        array = Hdf5Array(os.path.abspath(source.path), key, array.shape, array.dtype, array.ndim)
    meta = np.empty((0,) * len(array.shape), array.dtype)
    return dask_array.from_array(array, chunks, name=False, meta=meta, inline_array=True)
