"""Writing a file whole or not at all."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from msel._base.errors import MselError

_SCRATCH = re.compile(r"\.msel-[0-9a-f]{12}(\.[^.]*)?")
_in_use: set[str] = set()  # on NFS a lock does not hold against its own process


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty scratch file with the suffix of ``path``, and move it there on success.

    A process that is killed cannot remove its scratch file, so each write sweeps the folder first.
    """
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise MselError(f"Cannot write {path}: it is not a regular file; choose another name.")
        sweep(target.parent)
        with _scratch_beside(target) as scratch:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
    except OSError as error:
        raise MselError(
            f"Cannot write {path}: {error.strerror or error}; "
            "check that its folder exists, is writable and has room."
        ) from error


def sweep(folder: str | os.PathLike[str]) -> None:
    """Remove the scratch files of writers that are gone. A living one holds a lock on its own."""
    with suppress(OSError):
        for name in os.listdir(folder):
            if _SCRATCH.fullmatch(name) and name not in _in_use:
                _remove_abandoned(Path(folder, name))


def _remove_abandoned(path: Path) -> None:
    with suppress(OSError), ExitStack() as stack:
        if path.is_file():
            if sys.platform != "win32":  # Windows itself refuses to remove a file in use
                _lock(stack.enter_context(path.open("r+b")), wait=False)
            path.unlink()


@contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    scratch = target.with_name(f".msel-{os.urandom(6).hex()}{target.suffix}")
    with ExitStack() as stack:
        _in_use.add(scratch.name)
        stack.callback(_in_use.discard, scratch.name)
        stack.callback(_remove, scratch)
        while not scratch.exists():  # a sweep may come between creating and locking
            file = stack.enter_context(scratch.open("xb"))
            if sys.platform == "win32":
                file.close()  # an open file could not be moved
            with suppress(OSError):  # where nothing can be locked, nothing is swept either
                _lock(file, wait=True)
        yield scratch


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _lock(file: IO[bytes], wait: bool) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
