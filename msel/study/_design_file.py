"""The files that scenarios name, identified by their content."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from msel._base.errors import MselError
from msel._model.problem import Problem
from msel.study._sample import numbered

T = TypeVar("T")


class FixedDesign(NamedTuple):
    A: Any
    digest: str
    block_size: int | None  # None where the blocks are unequal or interleaved
    owners: NDArray[np.int64]  # each column's block, numbered by first appearance
    grouping: str  # a hash of the owners


def read_design(path: Path) -> FixedDesign:
    return _cached(_read, "design_file", path)


def file_digest(key: str, path: Path) -> str:
    return _cached(_hash, key, path)


def changed(key: str, path: object) -> MselError:
    return MselError(
        f"The {key} {path} differs from the one that the study started with; "
        "every worker needs the same file, unchanged."
    )


def _cached(read: Callable[[Path, int, int], T], key: str, path: Path) -> T:
    """Read a file once for as long as it keeps its time and size."""
    try:
        status = path.stat()
        return read(path, status.st_mtime_ns, status.st_size)
    except MselError:
        raise
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot read the {key} {path} ({getattr(error, 'strerror', error)}); "
            "a relative name counts from the study file's folder."
        ) from error


@functools.lru_cache(maxsize=64)
def _hash(path: Path, modified: int, size: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.lru_cache(maxsize=8)
def _read(path: Path, modified: int, size: int) -> FixedDesign:
    from msel.io import load_design

    data = load_design(path)
    A, block_size, groups = data.A, data.block_size, data.groups
    # Bad values are refused here, once, and not by every trial.
    Problem(A, np.zeros(A.shape[0]), block_size=block_size, groups=groups)
    labels = np.arange(A.shape[1]) // int(block_size or 1) if groups is None else np.ravel(groups)
    owners = numbered(labels)
    width = len(owners) // (int(owners.max()) + 1)
    regular = np.array_equal(owners, np.arange(len(owners)) // width) and len(owners) % width == 0
    if scipy.sparse.issparse(A):
        A = scipy.sparse.csc_array(A, copy=True)
        A.sum_duplicates()
        A.eliminate_zeros()
    else:
        A.flags.writeable = False  # every trial gets this one array
    grouping = hashlib.sha256(owners.astype("<i8").tobytes()).hexdigest()
    return FixedDesign(A, _digest(A), width if regular else None, owners, grouping)


def _digest(A: Any) -> str:
    """A hash of the values, whatever the file's format, precision and memory order."""
    kind = "<c16" if np.iscomplexobj(A) else "<f8"
    digest = hashlib.sha256(f"{A.shape[0]}x{A.shape[1]}{kind}".encode())
    if scipy.sparse.issparse(A):
        for part, dtype in (A.indptr, "<i8"), (A.indices, "<i8"), (A.data, kind):
            digest.update(np.asarray(part, dtype).tobytes())
    else:
        step = max(1, 2**20 // A.shape[1])
        for start in range(0, A.shape[0], step):
            digest.update(np.asarray(A[start : start + step], kind).tobytes())
    return digest.hexdigest()
