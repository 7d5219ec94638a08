"""From a file of named arrays, whatever its format, to a :class:`Dataset`."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msel._base.errors import MselError, argument, listing
from msel._data.inputs import is_sparse
from msel._data.limits import check_size
from msel.io._dataset import Dataset
from msel.io._source import Source, damage_reported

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

    def find(self, role: str, *wanted: str) -> str:
        """The first of these keys that the file has."""
        for key in wanted:
            if key in self.keys:
                return key
        held = f"its keys are {listing(self.keys, 20)}" if self.keys else "it holds no arrays"
        raise MselError(
            f"{self.name} has no key {' or '.join(map(repr, wanted))} for the {role} ({held}); "
            f"name the right one with {argument(role, 'KEY')}."
        )

    def dense(self, key: str) -> NDArray[Any]:
        """An array in memory, with a single column made one-dimensional."""
        value = self.read(key)
        check_size(f"{key!r} in {self.name}", value.shape, value.dtype.itemsize, "use part of it")
        array = np.array(value.toarray() if is_sparse(value) else value)
        return array.ravel() if array.ndim == 2 and array.shape[1] == 1 else array


def read_archive(
    source: Source,
    response: Sequence[str] | None,
    named: Mapping[str, str | None],
    transpose: bool = False,
    lazy: bool = False,
) -> Dataset:
    """Read the standard keys, or for each role the one that is ``named``.

    With ``response`` None, the file need not hold a Y. With ``lazy``, A is a Dask array.
    """
    with damage_reported(source), source.reader()(source) as archive:
        # New rows bring their own offset.
        standard = OPTIONAL if response is not None else (*OPTIONAL, "offset")
        keys = {role: role for role in standard if role in archive.keys}
        keys |= {role: archive.find(role, key) for role, key in named.items() if key}
        design = keys.pop("design", None) or archive.find("design", "A", "X")
        responses = [archive.find("response", key) for key in response or ()]
        if response is not None and not responses:
            responses = [archive.find("response", "Y", "y")]
        if len({design, *responses}) <= len(responses):
            raise MselError("One key is named twice as design or response; name each once.")

        found = {role: _field(archive, role, key) for role, key in keys.items()}
        parts = [archive.dense(key) for key in responses]
        A, notes = _design(archive, design, lazy)
    if transpose:
        A, parts = A.T, [y.T for y in parts]
    for key in "covariance", "offset":
        if key in archive.keys and key not in keys and responses:
            notes += (f"The key {key!r} is ignored; to use it, give {argument(key, key)}.",)
    notes += _misspelled(archive, {design, *responses, *keys.values()})
    Y = _join(parts, responses, A.shape[0] if A.ndim else 0) if parts else None
    one_each = Y is not None and Y.shape[1:] in ((), (len(parts),))
    names = tuple(response) if response and one_each else ()
    return Dataset(A=A, Y=Y, response_names=names, notes=notes, **found)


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


def _field(archive: Archive, role: str, key: str) -> Any:
    """An array in the form that `Dataset` has for its role."""
    values = archive.dense(key)
    if role == "covariance":
        return values
    if values.size and values.size != max(values.shape, default=1):
        raise MselError(
            f"{key!r} in {archive.name} has shape {values.shape}; save it as one row or column."
        )
    values, kind, first = values.ravel(), values.dtype.kind, archive.first_index
    if not values.size:  # MATLAB's [] stands for what is absent
        return () if role == "support" else None
    if role in ("weights", "offset"):
        return values
    is_whole = kind in "iu"
    if kind == "f":
        is_whole = bool(np.all((np.abs(values) < 2**53) & (values == np.floor(values))))
    if role == "block_size":
        if values.size != 1 or not is_whole:
            raise MselError(
                f"'block_size' must be one whole number, not {listing(values[:7].tolist(), 6)}; "
                "for unequal blocks, save 'groups' with one label per column."
            )
        return int(values[0])
    if role == "support":
        if kind == "b":
            return tuple(np.flatnonzero(values).tolist())
        if not (is_whole and values.min() >= first):
            raise MselError(
                f"'support' holds {listing(values.tolist(), 6)}; in this format it must list the "
                f"true blocks as whole numbers that count from {first}."
            )
        return tuple(int(value) - first for value in values)
    if kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    labels = (values.astype(np.int64) if is_whole else values).tolist()
    return tuple(map(str, labels) if role == "names" else labels)


def _misspelled(archive: Archive, used: set[str]) -> tuple[str, ...]:
    """A note for each ignored key that is nearly a standard one."""
    absent = [key for key in OPTIONAL if key not in archive.keys]
    return tuple(
        f"The key {key!r} is ignored; rename it {near[0]!r} if that is what it holds."
        for key in archive.keys
        if key not in used
        and (near := difflib.get_close_matches(key.casefold(), absent, n=1, cutoff=0.85))
    )
