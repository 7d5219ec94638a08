"""Where the data comes from, and in which format: a file, perhaps compressed, or standard input."""

import io
import os
import stat
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path, PurePath
from typing import IO, Any

from msel._base.errors import MselError, argument, listing
from msel._data.limits import check_table_bytes

# For each format, the module of its reader, `read_FORMAT`, and what a message calls such a file.
FORMATS = {
    "text": ("_text", "text"),
    "workbook": ("_workbook", "a workbook"),
    "arrow": ("_parquet", "a Parquet or Arrow file"),
    "npz": ("_npz", "an .npz file"),
    "mat": ("_mat", "a .mat file"),
    "hdf5": ("_chunked", "an HDF5 file"),
    "zarr": ("_chunked", "a Zarr store"),
}
TABLES, ARCHIVES = ("text", "workbook", "arrow"), ("npz", "mat", "hdf5", "zarr")
SUFFIXES = {".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5", ".parquet": "arrow"}
SUFFIXES |= dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), "text")
SUFFIXES |= dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook")
# The first bytes of a format, and of a compressed file.
MARKS = {b"\x89HDF": "hdf5", b"\xd0\xcf\x11\xe0": "workbook"}
MARKS |= dict.fromkeys((b"PAR1\x15", b"ARROW1\0"), "arrow")
MARKS |= dict.fromkeys((b"PK\x03\x04", b"PK\x05\x06"), "zip")
MARKS |= {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"\x28\xb5\x2f\xfd": "zstd"}
MARKS |= {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
SAVE_NPZ = "save the design and response together with numpy.savez(FILE, A=A, Y=Y)"
# What else people hand over, by its first bytes.
FOREIGN = {
    b"\x93NUMPY": f"a single .npy array, not an .npz archive, and has no keys; {SAVE_NPZ}",
    b"# Created by Octave": "in Octave's text format; save it with -v7",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0"), "a file of R; save it with write.csv"),
    **{bytes([0x80, n]): f"a pickle, which is never loaded; {SAVE_NPZ}" for n in (2, 3, 4, 5)},
}
# The formats that an option is for, if not for all tables.
_OF_ARRAYS = ARCHIVES, "archives of arrays, such as .npz and .mat files"
SUITS: dict[str, Any] = dict.fromkeys(("design", "covariance", "lazy"), _OF_ARRAYS)
SUITS |= {"sheet": (["workbook"], "workbook files"), "encoding": (["text"], "text files")}
HEAD_BYTES = 512  # enough for every mark
SPOOLED_BYTES = 2**24  # more than this waits on disk until it is known to be within the limit


class InPlace(str):
    """A file's name, from a caller who neither writes to the file nor hands its arrays on."""


@dataclass(frozen=True)
class Source:
    """A file at ``path``, or the ``content`` of one that was unpacked or piped in."""

    name: str
    kind: str = "text"
    path: Path | None = None
    content: bytes = field(default=b"", repr=False)
    in_place: bool = False  # whether the file itself may be memory-mapped, and not a copy

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.path else io.BytesIO(self.content)

    def reader(self) -> Any:
        """The format's reader, which is imported only if it is needed."""
        return getattr(import_module(f"msel.io.{FORMATS[self.kind][0]}"), f"read_{self.kind}")


def open_source(path: str | os.PathLike[str]) -> Source:
    """Find a file's format, from its content where that tells. ``"-"`` is standard input."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise MselError("Nothing is piped to standard input; name a file in place of -.")
        name = "Standard input"
        return _identify(Source(name, content=_drain(name, sys.stdin.buffer)), "")
    file = Path(path)
    mode = file.stat().st_mode
    if stat.S_ISREG(mode):
        source = Source(str(file), path=file, in_place=isinstance(path, InPlace))
        return _identify(source, file.name)
    if not stat.S_ISDIR(mode):
        raise MselError(f"{file} is a pipe or device; name a file, or - for standard input.")
    if not any((file / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        raise MselError(f"{file} is a folder, and no Zarr store; name a data file in it.")
    return Source(str(file), "zarr", file)


@contextmanager
def reading(path: str | os.PathLike[str], **options: Any) -> Iterator[Source]:
    """The file, if the ``options`` that are set suit its format. The system's errors get advice."""
    name = "Standard input" if path == "-" else path
    try:
        source = open_source(path)
        for option, value in options.items():
            kinds, files = SUITS.get(option, (TABLES, "tables"))
            if value and source.kind not in kinds:
                raise MselError(
                    f"{argument(option)} is for {files}, and {name} is not one; leave it out."
                )
        yield source
    except MemoryError as error:
        raise MselError(
            f"{name} does not fit in memory; save the design with numpy.savez, "
            "whose files are memory-mapped."
        ) from error
    except FileNotFoundError as error:
        raise MselError(f"There is no file {name}; check its name and folder.") from error
    except OSError as error:
        raise MselError(
            f"Cannot read {name}: {error.strerror or error}; check its name and permissions."
        ) from error


@contextmanager
def damage_reported(source: Source, expected: str = "") -> Iterator[None]:
    """Turn whatever a format's library raises into one message. Each has its own kinds of error."""
    try:
        yield
    except (MselError, MemoryError):
        raise
    except BaseException as error:
        # A panic in a library that is written in Rust is no Exception, and has no class to name.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise MselError(
            f"{source.name} is truncated, damaged or not {expected or FORMATS[source.kind][1]} "
            f"({str(error)[:100].rstrip('.') or type(error).__name__}); save or copy it again."
        ) from error


def _identify(source: Source, file_name: str, unpacked: bool = False) -> Source:
    with source.open() as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise MselError(f"{source.name} is empty; save or copy it again.")
    for mark, sentence in FOREIGN.items():
        if head.startswith(mark):
            raise MselError(f"{source.name} is {sentence}.")
    if head[257:262] == b"ustar" and b"\0" in head:
        raise MselError(f"{source.name} is a tar archive; unpack it, and name one of its files.")
    by_name = SUFFIXES.get(PurePath(file_name).suffix.lower())
    kind = next((kind for mark, kind in MARKS.items() if head.startswith(mark)), None)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        kind = "mat"
    elif kind == "zip":
        kind = by_name if by_name in ("npz", "workbook") else _zip_format(source)
    if kind and kind not in FORMATS:
        if unpacked:
            raise MselError(f"{source.name} is compressed twice; unpack it first.")
        return _identify(*_unpack(source, kind, PurePath(file_name).stem), unpacked=True)
    if not (kind or by_name) and source.path:
        raise MselError(
            f"{source.name} is not in a known format; use a file such as .npz, .mat, .csv, .tsv, "
            ".xlsx or .parquet, named with that suffix."
        )
    # Programs export text under the suffix .xls, and a true workbook has a mark.
    by_name = "text" if by_name == "workbook" else by_name
    return replace(source, kind=kind or by_name or "text")


def _zip_format(source: Source) -> str:
    """The format that a zip file is, or "zip" if it only packs a file."""
    with damage_reported(source, "a zip file"), source.open() as file:
        names = zipfile.ZipFile(file).namelist()
    if {"[Content_Types].xml", "mimetype"} & {*names}:
        return "workbook"
    return "npz" if not names or any(name.endswith(".npy") for name in names) else "zip"


def _unpack(source: Source, packer: str, inner_name: str) -> tuple[Source, str]:
    """The packed file and its name, which only a zip file stores."""
    with damage_reported(source, "a compressed file"), source.open() as file:
        if packer == "zip":
            archive = zipfile.ZipFile(file)
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX/" not in n]
            if len(names) != 1:
                raise MselError(
                    f"{source.name} holds {len(names)} files ({listing(names, 5)}); "
                    "unpack it, and name one of them."
                )
            inner_name, stream = names[0], archive.open(names[0])
        elif packer == "zstd":
            stream = import_module("pyarrow").CompressedInputStream(file, "zstd")
        else:
            stream = import_module(packer).open(file)
        return Source(source.name, content=_drain(f"{source.name}, unpacked,", stream)), inner_name


def _drain(what: str, stream: Any) -> bytes:
    """All of a stream whose length is not known, or not to be trusted."""
    with tempfile.SpooledTemporaryFile(SPOOLED_BYTES) as spool:
        while piece := stream.read(2**20):
            check_table_bytes(what, spool.tell() + len(piece))
            try:
                spool.write(piece)
            except OSError as error:
                raise MselError(
                    f"{what} has no room in the temporary folder ({error.strerror}); "
                    "free some space, or set TMPDIR."
                ) from error
        spool.seek(0)
        return spool.read()
