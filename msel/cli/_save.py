"""The files that ``msel select`` writes."""

import json
import os
import tempfile
from contextlib import suppress
from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._base.files import atomic_path
from msel._results.selection import Selection

FORMAT_VERSION = 1


def check_target(path: str, source: str) -> None:
    """Refuse, before the work, a file that could not or should not be written after it."""
    target = os.path.realpath(path)
    try:
        with suppress(FileNotFoundError):
            found = os.stat(target)
            if os.path.exists(source) and os.path.samestat(found, os.stat(source)):
                raise MselError(f"Writing {path} would replace the data; choose another name.")
            if not (os.path.isfile(target) and os.access(target, os.W_OK)):
                raise MselError(f"{path} is not a file that can be written; choose another name.")
        tempfile.TemporaryFile(dir=os.path.dirname(target)).close()
    except OSError as error:
        raise MselError(
            f"Cannot write {path}: {error.strerror or error}; "
            "check its name, and that its folder exists and is writable."
        ) from error


def save_arrays(path: str, result: Selection, summary: dict[str, Any]) -> None:
    """Write the fit as plain arrays, which ``numpy.load`` reads without pickles."""
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "blocks": np.array(result.blocks, np.int64),
        "labels": np.array(result.labels, str),
        "columns": result.columns.astype(np.int64),
        "kept": np.array(result.kept, np.int64),
        "coef": result.coef,
        "intercept": result.intercept,
        "residuals": result.residuals,
        "scores": np.array(result.scores, float),
        "json": json.dumps(summary, allow_nan=False),
    }
    if (names := result.problem.data.layout.names) is not None:
        arrays["names"] = names.astype(str)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
