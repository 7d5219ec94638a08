"""Where the data comes from, and in which format: a file, perhaps compressed, or standard input."""

import importlib
import io
import os
import stat
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import IO, Any, Literal, TypeAlias

from msel._base.errors import MselError, listing
from msel._data.limits import check_table_bytes

Format: TypeAlias = Literal["npz", "mat", "hdf5", "zarr", "text", "workbook", "parquet", "arrow"]
SUFFIXES: dict[str, Format] = {
    ".npz": "npz",
    ".mat": "mat",
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), "text"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook"),
    ".parquet": "parquet",
}
MARKS: dict[bytes, Format] = {
    b"\x89HDF": "hdf5",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "arrow",
}
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
PACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma", b"\x28\xb5\x2f\xfd": "zstd"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}
SAVE_NPZ = "save the design and response together with numpy.savez(FILE, A=A, Y=Y)"
# What else people hand over, by its first bytes.
FOREIGN = {
    b"\x93NUMPY": f"a single .npy array, not an .npz archive, and has no keys; {SAVE_NPZ}",
    b"# Created by Octave": "in Octave's text format; save it with -v7",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0"), "a file of R; save it with write.csv"),
    **{bytes([0x80, n]): f"a pickle, which is never loaded; {SAVE_NPZ}" for n in (2, 3, 4, 5)},
}
HEAD_BYTES = 512  # enough for every mark
SPOOLED_BYTES = 2**24  # more than this waits on disk until it is known to be within the limit


@dataclass(frozen=True)
class Source:
    """A file at ``path``, or the ``content`` of one that was unpacked or piped in."""

    name: str
    kind: Format
    path: Path | None = None
    content: bytes = field(default=b"", repr=False)

    @property
    def is_table(self) -> bool:
        return self.kind in ("text", "workbook", "parquet", "arrow")

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.path else io.BytesIO(self.content)


def open_source(path: str | os.PathLike[str]) -> Source:
    """Find a file's format, from its content where that tells. ``"-"`` is standard input."""
    with explained(path):
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise MselError("Nothing is piped to standard input; name a file in place of -.")
            name = "Standard input"
            return _identify(Source(name, "text", None, _drain(name, sys.stdin.buffer)), "")
        file = Path(path)
        mode = file.stat().st_mode
        if stat.S_ISREG(mode):
            return _identify(Source(str(file), "text", file), file.name)
        if not stat.S_ISDIR(mode):
            raise MselError(f"{file} is a pipe or device; name a file, or - for standard input.")
        if not any((file / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
            raise MselError(f"{file} is a folder, and no Zarr store; name a data file in it.")
        return Source(str(file), "zarr", file)


@contextmanager
def explained(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the system's errors in reading ``path`` into advice."""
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


@contextmanager
def damage_reported(name: str, expected: str) -> Iterator[None]:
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
            f"{name} is truncated, damaged or not {expected} "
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
    packer = next((packer for mark, packer in PACKERS.items() if head.startswith(mark)), None)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        kind = "mat"
    elif head.startswith(ZIP_MARKS):
        kind = by_name if by_name in ("npz", "workbook") else _zip_format(source)
        packer = None if kind else "zip"
    if packer and unpacked:
        raise MselError(f"{source.name} is compressed twice; unpack it first.")
    if packer:
        inner_name, content = _unpack(source, packer, file_name)
        return _identify(Source(source.name, "text", None, content), inner_name, unpacked=True)
    if not (kind or by_name) and source.path:
        raise MselError(
            f"{source.name} is not in a known format; use a file such as .npz, .mat, .csv, .tsv, "
            ".xlsx or .parquet, named with that suffix."
        )
    # Programs export text under the suffix .xls, and a true workbook has a mark.
    by_name = "text" if by_name == "workbook" else by_name
    return Source(source.name, kind or by_name or "text", source.path, source.content)


def _zip_format(source: Source) -> Format | None:
    """The format that a zip file is; None if it only packs a file."""
    with damage_reported(source.name, "a zip file"), source.open() as file:
        names = zipfile.ZipFile(file).namelist()
    if {"[Content_Types].xml", "mimetype"} & {*names}:
        return "workbook"
    return "npz" if not names or any(name.endswith(".npy") for name in names) else None


def _unpack(source: Source, packer: str, file_name: str) -> tuple[str, bytes]:
    """The name and content of the packed file."""
    what, inner_name = f"{source.name}, unpacked,", PurePath(file_name).stem
    with damage_reported(source.name, "a compressed file"), source.open() as file:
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
            stream = importlib.import_module("pyarrow").CompressedInputStream(file, "zstd")
        else:
            stream = importlib.import_module(packer).open(file)
        return inner_name, _drain(what, stream)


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
