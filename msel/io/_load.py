"""Choosing the reader for a file."""

import os
from collections.abc import Sequence
from pathlib import Path

from msel._base.errors import MselError
from msel.io._archive import read_archive
from msel.io._dataset import Dataset
from msel.io._source import open_source
from msel.io._table import TableOptions, read_table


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
    source = open_source(path)
    if source.is_table:
        if design is not None:
            raise MselError(
                "--design is for .npz and .mat files; in a table every column is in the design "
                "unless named by --response, --weights or --drop."
            )
        return read_table(path, options)
    for name in ("drop", "factor", "encoding", "decimal"):
        if getattr(options, name):
            raise MselError(f"--{name} is for tables, and {path} is not one; leave it out.")
    return read_archive(source, design, options.response, options.weights)
