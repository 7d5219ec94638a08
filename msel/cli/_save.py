"""The files that ``msel select`` writes."""

import json
from typing import Any

import numpy as np

from msel._base.files import atomic_path
from msel._results.selection import Selection

FORMAT_VERSION = 1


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
