"""A scenario's ``design_file``, identified by its content."""

import functools
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from msel._base.errors import MselError
from msel._model.problem import Problem
from msel.study._sample import numbered


class FixedDesign(NamedTuple):
    A: Any
    digest: str
    block_size: int | None  # None where the blocks are unequal or interleaved
    owners: NDArray[np.int64]  # each column's block, numbered by first appearance


def read_design(path: Path) -> FixedDesign:
    """The design in ``path``, read once for as long as the file stays the same."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot read the design_file {path} ({getattr(error, 'strerror', error)}); "
            "a relative name counts from the study file's folder."
        ) from error
    return _read(path, status.st_mtime_ns, status.st_size)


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
    return FixedDesign(A, _digest(A), width if regular else None, owners)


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
