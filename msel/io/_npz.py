"""NumPy's ``.npz``: never unpickled, and memory-mapped where it is not compressed."""

import math
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from msel._base.errors import MselError, listing
from msel._data.limits import check_size
from msel.io._archive import Archive, sparse_array
from msel.io._mapping import map_array
from msel.io._source import Source

# Above this size a mapped member's checksum is not verified: that would read the file twice.
CHECKED_BYTES = 2**28
SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr")


@contextmanager
def open_npz(source: Source) -> Iterator[Archive]:
    """The file's arrays. A sparse ``A`` is stored as ``A_format``, ``A_shape``, ``A_data``…"""
    path = source.name
    with source.open() as file, zipfile.ZipFile(file) as archive:
        members = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        sparse = [key.removesuffix("_indptr") for key in members if key.endswith("_indptr")]

        def read(key: str) -> Any:
            if key in members:
                return _read_member(source, archive, key, members)
            parts = [f"{key}_{part}" for part in SPARSE_PARTS]
            if missing := [part for part in parts if part not in members]:
                raise MselError(
                    f"The sparse {key!r} in {path} lacks {listing(missing)}; "
                    f"save all of {listing(parts)}."
                )
            layout, shape, *arrays = (np.asarray(read(part)) for part in parts)
            name = "".join(layout.astype(str).ravel())
            if name not in ("csr", "csc") or shape.shape != (2,) or shape.dtype.kind not in "iu":
                raise MselError(
                    f"In {path}, {key}_format must be 'csr' or 'csc' and {key}_shape two integers; "
                    f"save the parts of {key}.tocsc()."
                )
            return sparse_array(f"{key!r} in {path}", name, shape.tolist(), *arrays)

        yield Archive(path, dict.fromkeys(members + sparse), read)


def _read_member(
    source: Source, archive: zipfile.ZipFile, key: str, keys: list[str]
) -> NDArray[Any]:
    what, info = f"{key!r} in {source.name}", archive.getinfo(f"{key}.npy")
    with archive.open(info) as stream:
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        if dtype.hasobject:
            remedy = "convert it with .astype(float) or .astype(str) before saving"
            if not shape:
                remedy = "leave out a None, and save a sparse matrix as " + listing(
                    f"{key}_{part}" for part in SPARSE_PARTS
                )
            raise MselError(
                f"{what} is an object array, which is never unpickled (the keys are "
                f"{listing(keys, 20)}); {remedy}."
            )
        start, size = stream.tell(), math.prod(shape) * dtype.itemsize
        if start + size != info.file_size:
            raise MselError(
                f"{what} claims the shape {shape}, or {size:,} bytes, but holds "
                f"{info.file_size - start:,}; the file is damaged, so save it again."
            )
        mappable = info.compress_type == zipfile.ZIP_STORED and len(shape) == 2 and size > 0
        path = source.path if mappable else None
        remedy = "save it uncompressed, with numpy.savez, so that it can be memory-mapped"
        check_size(what, shape, 0 if path else max(dtype.itemsize, 1), remedy)
        if path is None:
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)
        while size <= CHECKED_BYTES and stream.read(2**20):
            pass  # zipfile compares the checksum on reaching the end
    order: Literal["F", "C"] = "F" if fortran else "C"
    return map_array(path, dtype, _data_offset(path, info) + start, shape, order)


def _data_offset(path: Path, info: zipfile.ZipInfo) -> int:
    """Where a member starts. Its own header's lengths can differ from the directory's."""
    with path.open("rb") as file:
        file.seek(info.header_offset)
        name, extra = struct.unpack("<26xHH", file.read(30))
        return int(file.tell() + name + extra)
