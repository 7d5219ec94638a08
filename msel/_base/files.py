"""Writing a file whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msel._base.errors import MselError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the suffix of ``path``, and move it there on success."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".msel-{os.urandom(6).hex()}{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise MselError(f"Cannot write {path}: it is not a regular file; choose another name.")
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise MselError(
            f"Cannot write {path}: {error.strerror or error}; "
            "check that its folder exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
