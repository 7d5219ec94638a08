"""MATLAB's ``.mat``: up to version 7 through SciPy, and version 7.3 (HDF5) through h5py."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from msel._base.errors import MselError
from msel._data.limits import check_size
from msel.io._archive import Archive, sparse_array
from msel.io._chunked import hdf5_root, in_pieces
from msel.io._source import Source

NUMERIC = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
ITEMSIZES = NUMERIC | {"char": 4, "cell": 128, "sparse": 0}


@contextmanager
def read_mat(source: Source) -> Iterator[Archive]:
    """The file's variables, with text and cell arrays as one-dimensional arrays."""
    path = source.name
    with source.open() as file:
        if scipy.io.matlab.matfile_version(file)[0] < 2:
            catalog = _catalog(file)
            yield Archive(path, catalog, partial(_read_classic, path, file, catalog), first_index=1)
            return
    with hdf5_root(source, "Reading a MATLAB 7.3 file") as root:
        keys = [key for key in root if not key.startswith("#")]

        def lazy(key: str) -> Any:
            node = root[key]
            if "MATLAB_sparse" in node.attrs or node.dtype.names or _class(node) not in NUMERIC:
                raise MselError(f"A cluster reads only a full, real {key!r} from {path}.")
            return in_pieces(source, key, node).T

        yield Archive(path, keys, lambda key: _read_hdf5(f"{key!r} in {path}", root[key]), 1, lazy)


def _check(what: str, shape: Sequence[int], kind: str, copies: int = 1) -> None:
    if kind not in ITEMSIZES:
        raise MselError(
            f"{what} is a MATLAB {kind}, which cannot be read; save numbers as a matrix, text "
            "with cellstr(...), and a struct's fields with save(FILE, '-struct', NAME)."
        )
    check_size(what, shape, copies * ITEMSIZES[kind], "convert it to an uncompressed .npz")


def _catalog(file: Any) -> dict[str, tuple[Sequence[int], str]]:
    """Each variable's shape and class, from the headers."""
    try:
        listed = scipy.io.whosmat(file)
    except TypeError:
        # whosmat trips over objects (string, table), and loadmat hides their names. Find those,
        # or groups saved as a string array would be ignored in silence.
        listed = []
        for _, piece in scipy.io.matlab.varmats_from_mat(file):
            try:
                listed += scipy.io.whosmat(piece)
            except TypeError:
                name, _, kind, _ = scipy.io.loadmat(piece)["None"][0]
                listed.append((name.decode(), (), kind.decode()))
    return {name: (shape, kind) for name, shape, kind in listed if not name.startswith("__")}


def _read_classic(path: str, file: Any, catalog: dict[str, Any], key: str) -> Any:
    what, (shape, kind) = f"{key!r} in {path}", catalog[key]
    # A sparse logical matrix is listed as logical, and takes far less than its shape says.
    _check(what, shape, kind, copies=0 if kind == "logical" else 1)
    try:
        value = scipy.io.loadmat(file, variable_names=[key], **_text_options(file))[key]
    except TypeError as error:
        if kind not in ("char", "cell") or "too small" not in str(error):
            raise
        raise MselError(
            f"{what} holds a character that takes two 16-bit units, such as an emoji, which cannot "
            "be read in this version of the format; remove it, or save with -v7.3."
        ) from error
    if scipy.sparse.issparse(value):
        value = value.tocsc()
        data = value.data != 0 if kind == "logical" else value.data
        return sparse_array(what, "csc", shape, data, value.indices, value.indptr)
    if kind == "cell":
        return _cells(what, value.shape, list(value.flat))
    if kind == "char":
        return np.char.rstrip(value)
    return value.astype(bool) if kind == "logical" else value


def _text_options(file: Any) -> dict[str, str]:
    """MATLAB's 16-bit characters are UTF-16, of which SciPy would keep only the low bytes."""
    file.seek(0)
    head = file.read(128)
    if 0 in head[:4]:  # version 4, which has no such text
        return {}
    return {"uint16_codec": "utf-16-le" if head.endswith(b"IM") else "utf-16-be"}


def _cells(what: str, shape: Sequence[int], items: list[Any]) -> NDArray[Any]:
    """A cell array of single labels."""
    if any(not isinstance(x, np.ndarray) or x.size > 1 or x.dtype.kind in "OV" for x in items):
        raise MselError(
            f"{what} is a cell array of arrays; put one text or number in each cell, "
            "or make a matrix with cell2mat."
        )
    return np.array([item.item() if item.size else "" for item in items]).reshape(shape)


def _read_hdf5(what: str, node: Any, nested: bool = False) -> Any:
    kind = _class(node)
    if "MATLAB_sparse" in node.attrs:
        # An all-zero matrix has neither data nor row indices.
        data, rows, starts = (
            _numbers(node[part]).ravel() if part in node else np.zeros(0, int)
            for part in ("data", "ir", "jc")
        )
        shape = (np.asarray(node.attrs["MATLAB_sparse"]).item(), len(starts) - 1)
        data = data != 0 if kind == "logical" else data
        return sparse_array(what, "csc", shape, data, rows.astype(int), starts.astype(int))
    if node.attrs.get("MATLAB_empty"):  # of any class: that of an unset cell is "canonical empty"
        return np.zeros((0, 0))
    _check(what, getattr(node, "shape", ())[::-1], kind)
    if kind == "cell":
        references = node[()].T
        items = (
            [None] if nested else [_read_hdf5(what, node.file[r], True) for r in references.flat]
        )
        return _cells(what, references.shape, items)
    value = _numbers(node).T  # HDF5 lists MATLAB's axes in reverse
    if kind == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le").rstrip() for row in value])
    return value.astype(bool) if kind == "logical" else value


def _class(node: Any) -> str:
    return np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()


def _numbers(node: Any) -> Any:
    if node.dtype.names is None:
        return node[()]
    real = np.result_type(node.dtype["real"], np.float32)
    pairs = node.astype(np.dtype([("real", real), ("imag", real)]))[()]
    return pairs.view(np.result_type(real, np.complex64))
