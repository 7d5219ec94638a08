"""Opening SQLite files: a wait that Ctrl-C can end, and the lock on a study's folder."""

import errno
import os
import sqlite3
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from msel._base.errors import MselError

FILE, LOCK = "study.sqlite", "study.lock"
NAP_SECONDS = 0.2  # SQLite waits in C, deaf to signals, so it may wait only this long at a time
QUIET_SECONDS = 5


class StudyWarning(UserWarning):
    """Something that a study's user should know, and that does not stop it."""


class Database(sqlite3.Connection):
    """A connection that waits for a busy file for up to ``patience`` seconds."""

    patience = 600.0

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        start, told = time.monotonic(), False
        while True:
            try:
                return super().execute(sql, parameters)
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - start
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or waited >= self.patience:
                    raise
            if waited > QUIET_SECONDS and not told:
                message, told = f"Another program holds {FILE}; waiting for it to let go.", True
                warnings.warn(message, StudyWarning, stacklevel=2)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. The whole lock is taken first, so nothing inside has to wait."""
        try:
            self.execute("BEGIN EXCLUSIVE")
            yield
            self.execute("COMMIT")
        finally:
            self.rollback()


def connect(file: Path | None) -> Database:
    """Open ``file``, or a private temporary database."""
    # An absolute name, and no URI: SQLite's URIs cannot hold a Windows network path.
    name = "" if file is None else os.path.abspath(file)
    return sqlite3.connect(
        name, NAP_SECONDS, isolation_level=None, check_same_thread=False, factory=Database
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of ``folder``. The lock ends with its process."""
    taken = MselError(
        f"Another run is using {folder}; wait for it, stop it, or choose another folder."
    )
    with ExitStack() as stack:
        # SQLite's lock works on Windows and across a network. On POSIX it is lost when the process
        # closes any handle on the file, as a copy of the folder does; flock is not.
        lock = stack.enter_context(closing(connect(folder / LOCK)))
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise taken from error
        if sys.platform != "win32":
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # also for a forked child
            except OSError as error:  # some file systems cannot lock a folder
                if error.errno == errno.EWOULDBLOCK:
                    raise taken from error
        yield


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a full disk, a damaged file and the like into a sentence."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        remedy = f"check that it is a writable folder with room, and that {FILE} is intact"
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            remedy = f"close the program that holds {FILE}"
        cause = getattr(error, "strerror", None) or error
        raise MselError(f"Cannot use the study in {folder}: {cause}; {remedy}.") from error
