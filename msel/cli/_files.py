"""The files that the commands write."""

import csv
import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import chain

from msel._base.errors import MselError
from msel._base.files import atomic_path
from msel._base.text import plain, spreadsheet_text


def check_target(path: str, *sources: str) -> None:
    """Refuse, before the work, a file that could not or should not be written after it."""
    target = os.path.realpath(path)
    try:
        with suppress(FileNotFoundError):
            found = os.stat(target)
            if any(os.path.exists(s) and os.path.samestat(found, os.stat(s)) for s in sources):
                raise MselError(f"Writing {path} would replace the data; choose another name.")
            if not (os.path.isfile(target) and os.access(target, os.W_OK)):
                raise MselError(f"{path} is not a file that can be written; choose another name.")
        tempfile.TemporaryFile(dir=os.path.dirname(target)).close()
    except OSError as error:
        raise MselError(
            f"Cannot write {path}: {error.strerror or error}; "
            "check its name, and that its folder exists and is writable."
        ) from error


def write_csv(path: str | None, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write to ``path``, or to standard output. Numbers keep all their digits; NaN is empty."""
    with ExitStack() as stack:
        file = sys.stdout
        if path is not None:
            scratch = stack.enter_context(atomic_path(path))
            file = stack.enter_context(scratch.open("w", encoding="utf-8", newline=""))
        lines = ([*map(_cell, row)] for row in chain([header], rows))
        csv.writer(file, lineterminator="\n").writerows(lines)
        file.flush()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_text(plain(value))
    if value != value:
        return ""
    # Without its brackets a spreadsheet would take -1j for a formula.
    return f"({repr(value).strip('()')})" if isinstance(value, complex) else value
