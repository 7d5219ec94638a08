"""From a file of named arrays, whatever its format, to a :class:`Dataset`."""

import difflib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._data.inputs import is_sparse
from msel._data.limits import check_size
from msel.io._dataset import Dataset
from msel.io._source import Source, damage_reported, explained

# For each kind, the module of its `open_KIND`, which is imported only if it is needed.
READERS = {
    "npz": ("_npz", "an .npz file"),
    "mat": ("_mat", "a .mat file"),
    "hdf5": ("_chunked", "an HDF5 file"),
    "zarr": ("_chunked", "a Zarr store"),
}
OPTIONAL = ("block_size", "groups", "names", "support", "weights")


@dataclass(frozen=True)
class Archive:
    """An open file of named arrays. Only those that are used get read.

    Where the format allows it, ``lazy`` gives an array that stays in the file, as a Dask array.
    """

    name: str
    keys: Collection[str]
    read: Callable[[str], Any]
    first_index: int = 0
    lazy: Callable[[str], Any] | None = None
    is_large: Callable[[str], bool] = lambda key: False


def read_archive(source: Source, response: Sequence[str] | None, **options: Any) -> Dataset:
    """Read the keys that are named, or the standard ones. ``options`` are `_to_dataset`'s."""
    module, expected = READERS[source.kind]
    opener = getattr(import_module(f"msel.io.{module}"), f"open_{source.kind}")
    with explained(source.name), damage_reported(source.name, expected), opener(source) as archive:
        return _to_dataset(archive, response, **options)


def _to_dataset(
    archive: Archive,
    response: Sequence[str] | None,
    *,
    design: str | None = None,
    weights: str | None = None,
    covariance: str | None = None,
    offset: str | None = None,
    lazy: bool = False,
    transpose: bool = False,
) -> Dataset:
    """Read the standard keys. With ``response`` None, the file need not hold a Y.

    With ``lazy``, A is a Dask array.
    """
    design = _find(archive, [design] if design else ["A", "X"], "design")
    if response is None:
        responses = []
    elif response:
        responses = [_find(archive, [key], "response") for key in response]
    else:
        responses = [_find(archive, ["Y", "y"], "response")]
    if len({design, *responses}) <= len(responses):
        raise MselError("One key is named twice as design or response; name each once.")

    keys = {key: key for key in OPTIONAL if key in archive.keys}
    if weights:
        keys["weights"] = _find(archive, [weights], "weights")
    if offset or (response is None and "offset" in archive.keys):  # new rows bring their own
        keys["offset"] = _find(archive, [offset or "offset"], "offset")
    found = {role: _vector(archive, key) for role, key in keys.items()}
    found = {key: value for key, value in found.items() if value.size or key == "support"}
    parts = [_dense(archive, key) for key in responses]
    A, notes = _design(archive, design, lazy)
    if transpose:
        A, parts = A.T, [y.T for y in parts]
    known = None
    if covariance:
        known = _dense(archive, _find(archive, [covariance], "covariance"))
    for key, asked in ("covariance", covariance), ("offset", offset):
        if key in archive.keys and not asked and response is not None:
            notes += (f"The key {key!r} is ignored; to use it, give {argument(key, key)}.",)
    Y = _join(parts, responses, A.shape[0] if A.ndim else 0) if parts else None
    one_each = Y is not None and Y.shape[1:] in ((), (len(parts),))
    return Dataset(
        A=A,
        Y=Y,
        block_size=_block_size(found["block_size"]) if "block_size" in found else None,
        groups=_labels(found["groups"]) if "groups" in found else None,
        names=tuple(map(str, _labels(found["names"]))) if "names" in found else None,
        support=_support(found["support"], archive.first_index) if "support" in found else None,
        weights=found.get("weights"),
        covariance=known,
        offset=found.get("offset"),
        response_names=tuple(response) if response and one_each else (),
        notes=notes + _misspelled(archive, {design, *responses, *keys.values()}),
    )


def _design(archive: Archive, key: str, lazy: bool) -> tuple[Any, tuple[str, ...]]:
    if not (lazy or archive.is_large(key)):
        return archive.read(key), ()
    if archive.lazy is None:
        raise MselError(
            f"A cluster cannot read {archive.name} in pieces; save the design in Zarr or HDF5."
        )
    note = f"{key!r} is too large to hold in memory, so it is read again at every step."
    return archive.lazy(key), () if lazy else (note,)


def sparse_array(what: str, layout: str, shape: Sequence[int], *parts: Any) -> Any:
    """A CSR or CSC array from data, indices and indptr, which SciPy would otherwise trust."""
    check_size(what, shape, 0, "")
    try:
        if any(index.dtype.kind not in "iu" for index in parts[1:]):
            raise ValueError("its indices are not integers")
        from scipy.sparse import csc_array, csr_array

        build = csr_array if layout == "csr" else csc_array
        native = [part.astype(part.dtype.newbyteorder("="), copy=False) for part in parts]
        matrix = build(tuple(native), shape=tuple(shape))
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its index pointers decrease")
        matrix.check_format(full_check=True)
    except (ValueError, TypeError) as error:
        raise MselError(f"{what} is not a valid sparse matrix ({error}); save it again.") from error
    return matrix


def _find(archive: Archive, wanted: Sequence[str], role: str) -> str:
    for key in wanted:
        if key in archive.keys:
            return key
    held = f"its keys are {listing(archive.keys, 20)}" if archive.keys else "it holds no arrays"
    raise MselError(
        f"{archive.name} has no key {' or '.join(map(repr, wanted))} for the {role} ({held}); "
        f"name the right one with {argument(role, 'KEY')}."
    )


def _dense(archive: Archive, key: str) -> NDArray[Any]:
    """An array in memory, with a single row or column made one-dimensional."""
    value = archive.read(key)
    check_size(f"{key!r} in {archive.name}", value.shape, value.dtype.itemsize, "use part of it")
    array = np.array(value.toarray() if is_sparse(value) else value)
    return array.ravel() if array.ndim == 2 and array.shape[1] == 1 else array


def _vector(archive: Archive, key: str) -> NDArray[Any]:
    array = _dense(archive, key)
    if array.size and array.size != max(array.shape, default=1):
        raise MselError(
            f"{key!r} in {archive.name} has shape {array.shape}; save it as one row or column."
        )
    return array.ravel()


def _join(parts: list[NDArray[Any]], keys: Sequence[str], rows: int) -> NDArray[Any]:
    """The responses side by side, with a 1 × N row taken as the column that it means."""
    parts = [y.ravel() if rows > 1 and y.shape == (1, rows) else y for y in parts]
    if len(parts) == 1:
        return parts[0]
    if any(y.ndim not in (1, 2) or len(y) != rows or y.dtype.kind not in "biufc" for y in parts):
        shapes = listing(
            f"{key} is {y.shape} {y.dtype}" for key, y in zip(keys, parts, strict=True)
        )
        raise MselError(f"Each response must be numbers in {rows} rows, but {shapes}; check them.")
    return np.column_stack(parts)


def _whole(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all((np.abs(values) < 2**53) & (values == np.floor(values))))
    return values.dtype.kind in "iu"


def _block_size(values: NDArray[Any]) -> int:
    if values.size != 1 or not _whole(values):
        raise MselError(
            f"'block_size' must be one whole number, not {listing(values[:7].tolist(), 6)}; "
            "for unequal blocks, save 'groups' with one label per column."
        )
    return int(values[0])


def _labels(values: NDArray[Any]) -> tuple[Any, ...]:
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    return tuple((values.astype(np.int64) if _whole(values) else values).tolist())


def _support(values: NDArray[Any], first: int) -> tuple[int, ...]:
    if values.dtype.kind == "b":
        return tuple(np.flatnonzero(values).tolist())
    if values.size and not (_whole(values) and values.min() >= first):
        raise MselError(
            f"'support' holds {listing(values.tolist(), 6)}; in this format it must list the "
            f"true blocks as whole numbers that count from {first}."
        )
    return tuple(int(value) - first for value in values)


def _misspelled(archive: Archive, used: set[str]) -> tuple[str, ...]:
    """A note for each ignored key that is nearly a standard one."""
    absent = [key for key in OPTIONAL if key not in archive.keys]
    return tuple(
        f"The key {key!r} is ignored; rename it {near[0]!r} if that is what it holds."
        for key in archive.keys
        if key not in used
        and (near := difflib.get_close_matches(key.casefold(), absent, n=1, cutoff=0.85))
    )
