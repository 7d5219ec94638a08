"""Choosing the reader for a file."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from msel._base.errors import MselError
from msel.io._dataset import Dataset
from msel.io._keys import to_dataset
from msel.io._mat import open_mat
from msel.io._npz import open_npz
from msel.io._table import TableOptions, read_table

SUFFIXES = {".npz": "npz", ".mat": "mat"} | dict.fromkeys(
    (".csv", ".tsv", ".tab", ".txt", ".dat"), "table"
)
SAVE_NPZ = "save the design and response together with numpy.savez(FILE, A=A, Y=Y)"
# What else people hand over, by its first bytes.
FOREIGN = {
    b"\x93NUMPY": f"a single .npy array, not an .npz archive, and has no keys; {SAVE_NPZ}",
    b"\x89HDF": "a plain HDF5 file; save it as .npz, or as .mat with -v7",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"# Created by Octave": "in Octave's text format; save it with -v7",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    **{bytes([0x80, n]): f"a pickle, which is never loaded; {SAVE_NPZ}" for n in (2, 3, 4, 5)},
}


def load(
    path: str | os.PathLike[str],
    *,
    design: str | None = None,
    response: str | Sequence[str] = (),
    weights: str | None = None,
    drop: str | Sequence[str] = (),
    factor: str | Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
) -> Dataset:
    """Read an ``.npz`` file, a MATLAB ``.mat`` file, or a CSV or TSV table.

    Parameters
    ----------
    design
        The key of the design in an ``.npz`` or ``.mat`` file. Default: ``A``, else ``X``.
    response
        The keys of the responses (default: ``Y``, else ``y``), or their columns in a table.
    weights
        The key of the row weights (default: ``weights``, if present), or their column in a table.
    drop, factor
        Columns of a table to leave out, and to code as dummies exactly as they are written.
    encoding, decimal
        A table's text encoding and its decimal mark, ``"."`` or ``","``. Default: detected.
    """
    options = TableOptions(
        _tuple(response), weights, _tuple(drop), _tuple(factor), encoding, decimal
    )
    return _read(Path(path), design, options)


def load_design(path: str | os.PathLike[str]) -> Dataset:
    """Read a file for its design alone: ``Y`` is None, and all of a table is the design."""
    return _read(Path(path), None, TableOptions(response=None))


def _tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _read(path: Path, design: str | None, options: TableOptions) -> Dataset:
    with _explained(path):
        kind = _format(path)
        if kind == "table":
            if design is not None:
                raise MselError(
                    "--design is for .npz and .mat files; in a table every column is in the design "
                    "unless named by --response, --weights or --drop."
                )
            return read_table(path, options)
        for name in ("drop", "factor", "encoding", "decimal"):
            if getattr(options, name):
                raise MselError(f"--{name} is for tables, and {path} is not one; leave it out.")
        try:
            with (open_npz if kind == "npz" else open_mat)(path) as archive:
                return to_dataset(archive, design, options.response, options.weights)
        except (MselError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, SciPy and h5py each have their own kinds
            raise MselError(
                f"{path} is truncated, damaged or not an .{kind} file "
                f"({str(error)[:100].rstrip('.') or type(error).__name__}); save or copy it again."
            ) from error


def _format(path: Path) -> str:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
        raise MselError(f"{path} is {kind}; name an .npz, .mat, .csv or .tsv file.")
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise MselError(f"{path} is empty; save or copy it again.")
    for magic, sentence in FOREIGN.items():
        if head.startswith(magic):
            raise MselError(f"{path} is {sentence}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if b".xml" in head or b"mimetype" in head or path.suffix.lower() in (".xlsx", ".ods"):
            raise MselError(f"{path} is a spreadsheet workbook; save the sheet as CSV.")
        return "npz"
    if head.startswith(b"MATLAB") and head.endswith((b"IM", b"MI")):
        return "mat"
    if path.suffix.lower() not in SUFFIXES:
        raise MselError(
            f"{path} is not in a known format; use an .npz, .mat, .csv or .tsv file, "
            "named with that suffix."
        )
    return SUFFIXES[path.suffix.lower()]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise MselError(
            f"{path} does not fit in memory; save the design with numpy.savez, "
            "whose files are memory-mapped."
        ) from error
    except FileNotFoundError as error:
        raise MselError(f"There is no file {path}; check its name and folder.") from error
    except OSError as error:
        raise MselError(
            f"Cannot read {path}: {error.strerror or error}; check its name and permissions."
        ) from error
