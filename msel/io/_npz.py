"""NumPy's ``.npz``: never unpickled, and memory-mapped where it is not compressed."""

import math
import shutil
import struct
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from msel._base.errors import MselError, listing
from msel._data.limits import check_size
from msel.io._archive import Archive, sparse_array
from msel.io._source import Source

# Above this size a mapped member's checksum is not verified: that would read the file twice.
CHECKED_BYTES = 2**28
PIECE = 2**20  # bytes that are read at a time
SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr")


@contextmanager
def read_npz(source: Source) -> Iterator[Archive]:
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
        while size <= CHECKED_BYTES and stream.read(PIECE):
            pass  # zipfile compares the checksum on reaching the end
    with path.open("rb") as file:
        file.seek(info.header_offset)  # a member's own header may differ from the directory's
        offset = sum(struct.unpack("<26xHH", file.read(30))) + file.tell() + start
    array = _mapped(path, offset, size, source.in_place).view(dtype)
    return array.reshape(shape, order="F" if fortran else "C")


def _mapped(path: Path, offset: int, size: int, in_place: bool) -> NDArray[Any]:
    """A read-only map of ``size`` bytes of a file, from ``offset`` on.

    Writing a file again truncates it. A map of it then kills the process on the next read, and
    ``numpy.savez(FILE, A=load(FILE).A)`` loses the data as well. So what is handed to a user maps a
    nameless copy, which the system frees with the array.
    """
    lead = offset % 64  # aligned as in the file, so that both maps give the same digits
    if not in_place and sys.platform != "win32":  # Windows refuses to truncate a mapped file
        for folder in path.parent, tempfile.gettempdir():  # the second may be held in memory
            with suppress(OSError), tempfile.TemporaryFile(dir=folder) as copy:
                if shutil.disk_usage(folder).free > 2 * size:
                    with path.open("rb") as file:
                        file.seek(offset)
                        copy.seek(lead)
                        for start in range(0, size, PIECE):
                            copy.write(file.read(min(PIECE, size - start)))
                    copy.flush()
                    return np.memmap(copy, np.uint8, "r", lead, size)
        warnings.warn(
            f"There is no room for a working copy of {path}, so it is read in place; "
            "do not write to it while its arrays are in use.",
            stacklevel=2,
        )
    return np.memmap(path, np.uint8, "r", offset, size)
