"""Choosing the reader for a file."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from msel._base.errors import MselError, argument, listing
from msel._data.labels import as_label, label_list
from msel._data.missing import check_policy
from msel._data.tables.design import Roles
from msel.io._archive import read_archive
from msel.io._dataset import Dataset
from msel.io._source import ARCHIVES, Source, reading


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
    sheet: str | None = None,
    formula: str | None = None,
    missing: str = "refuse",
    screen: bool = False,
    keep: Iterable[object] = (),
    covariance: str | None = None,
    lazy: bool = False,
    separate: bool = False,
    transpose: bool = False,
    na: str | float | Sequence[str | float] = (),
    readmit: str | Sequence[str] = (),
    offset: str | None = None,
    dates: bool = False,
) -> Dataset:
    """Read a table (CSV, TSV, Excel, Parquet) or an archive of arrays (``.npz``, ``.mat``).

    Parameters
    ----------
    path : path, or "-" for standard input
    design : str, optional
        The key of the design in an archive. Default: ``A``, else ``X``.
    response : names
        The keys of the responses (default: ``Y``, else ``y``), or their columns in a table.
    weights : str, optional
        The key of the row weights (default: ``weights``, if present), or their column in a table.
    drop, factor : names
        Columns of a table to leave out, and to code as dummies exactly as they are written.
    encoding, decimal : str, optional
        A table's text encoding and its decimal mark, ``"."`` or ``","``. Default: detected.
    sheet : str, optional
        The sheet of a workbook.
    formula : str, optional
        A table's response and blocks, as in ``"price ~ . + bs(age, df=4) + site:rain"``.
    missing : "refuse", "drop" or "fill"
        Whether a missing value is an error, costs its row, or is filled in.
    screen : bool
        Whether to leave out a table's IDs, row counters, dates and free text, as `msel.analyze`
        does.
    keep : names
        Columns that ``screen`` must not leave out.
    covariance : str, optional
        The key of the rows' covariance in an archive.
    lazy : bool
        Whether the design in an HDF5 file or Zarr store becomes a Dask array.
    separate : bool
        Whether a table's responses are separate problems, for `msel.select_each`. Their missing
        values then stay in ``Y`` as NaN.
    transpose : bool
        Whether the variables are in rows: in a table, or in an archive's design and responses.
    na : texts or numbers
        Further spellings of a missing value in a table, as ``-999``, or ``"age=99"`` in one column.
    readmit : names
        Columns that ``screen`` must offer like any other.
    offset : str, optional
        The column or key of what is added to the linear predictor.
    dates : bool
        Whether a table's dates are ordinary columns, which count in days. A dictionary needs this.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> import pathlib, tempfile, msel.io
    >>> folder = tempfile.TemporaryDirectory()
    >>> file = pathlib.Path(folder.name, "plots.csv")
    >>> _ = file.write_text("site,rain,y\\nnorth,2 mm,1\\nsouth,NA,4\\nnorth,4 mm,2\\n")
    >>> data = msel.io.load(file, response="y", missing="fill")
    >>> data.names, data.A[1].tolist()
    (('site=north', 'site=south', 'rain'), [0.0, 1.0, 3.0])
    >>> folder.cleanup()
    """
    check_policy(missing)
    responses = label_list(response)
    lists = {"drop": drop, "factor": factor, "na": na, "readmit": readmit}
    columns: dict[str, Any] = {option: label_list(given) for option, given in lists.items()}
    weights, offset = (None if name is None else as_label(name) for name in (weights, offset))
    per_row: dict[str, Any] = {"weights": weights, "offset": offset}
    reader: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    keys = {"design": design, "covariance": covariance}
    with reading(path, formula=formula, lazy=lazy, **columns, **reader, **keys) as source:
        if source.kind in ARCHIVES:
            data = read_archive(source, responses, keys | per_row, transpose, lazy)
            return replace(data, missing=missing)
        roles = Roles(
            responses=responses,
            keep=label_list(keep),
            formula=formula,
            missing=missing,
            screen=screen,
            separate=separate,
            dates=dates,
            **columns,
            **per_row,
        )
        return _read_table(source, roles, transpose=transpose, **reader)


def load_design(path: str | os.PathLike[str]) -> Dataset:
    """Read a file for its design alone: ``Y`` is None, and all of a table is the design."""
    with reading(path) as source:
        if source.kind in ARCHIVES:
            return read_archive(source, None, {})
        return _read_table(source, Roles(), needs_response=False)


def _read_table(
    source: Source, roles: Roles, needs_response: bool = True, **reader: Any
) -> Dataset:
    """Each column is in the design, unless ``roles`` gives it another part."""
    from msel._data.tables.encode import encode
    from msel._data.tables.formula import words
    from msel.io._grid import Request

    left_side = str(roles.formula or "").rpartition("~")[0]
    expected, verbatim = [*roles.responses, *words(left_side)], [*roles.factor, *roles.drop]
    request = Request(source, expected, verbatim, **reader)
    table = source.reader()(request)
    if needs_response and not (roles.responses or left_side.strip()):
        raise MselError(
            f"Name the response of {table.source} with {argument('response', 'NAME')}; "
            f"its columns are {listing(table.names, 30)}."
        )
    design = encode(table, roles)
    return replace(Dataset(**vars(design)), notes=(*request.notes, *design.notes))
