"""Memory maps that outlive their file's contents.

Writing a file again truncates it. A map of it then kills the process on the next read, and
``numpy.savez(FILE, A=load(FILE).A)`` loses the data as well. So what is handed to a user maps a
nameless copy, which the system frees with the array.
"""

import math
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Literal

import numpy as np

from msel._numerics.arrays import Array

PIECE = 1 << 20  # bytes that are copied at a time
_in_place = ContextVar("in_place", default=False)


@contextmanager
def in_place() -> Iterator[None]:
    """Map the files themselves: for callers that never write to them, nor hand the arrays on."""
    token = _in_place.set(True)
    try:
        yield
    finally:
        _in_place.reset(token)


def map_array(
    path: Path, dtype: np.dtype[Any], offset: int, shape: tuple[int, ...], order: Literal["C", "F"]
) -> Array:
    """A read-only map of the array that starts ``offset`` bytes into ``path``."""
    size = math.prod(shape) * dtype.itemsize
    lead = offset % 64  # aligned as in the file, so that both maps give the same digits
    if not _in_place.get() and sys.platform != "win32":  # Windows refuses to truncate a mapped file
        for folder in path.parent, tempfile.gettempdir():  # the second may be held in memory
            with suppress(OSError), tempfile.TemporaryFile(dir=folder) as copy:
                if shutil.disk_usage(folder).free > 2 * size:
                    with path.open("rb") as file:
                        file.seek(offset)
                        copy.seek(lead)
                        for start in range(0, size, PIECE):
                            copy.write(file.read(min(PIECE, size - start)))
                    copy.flush()
                    return np.memmap(copy, dtype, "r", lead, shape, order)
        warnings.warn(
            f"There is no room for a working copy of {path}, so it is read in place; "
            "do not write to it while its arrays are in use.",
            stacklevel=2,
        )
    return np.memmap(path, dtype, "r", offset, shape, order)
