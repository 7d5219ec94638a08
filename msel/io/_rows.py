"""New rows for a fit, from a file."""

import os
from typing import Any

from msel._data.predictors import Predictors
from msel._data.tables.table import Table
from msel.io._archive import read_archive
from msel.io._load import refuse_unfit
from msel.io._sheet import read_sheet
from msel.io._source import explained, open_source


def read_rows(
    file: str | os.PathLike[str], predictors: Predictors, design: str | None = None, **reader: Any
) -> tuple[Any, list[str]]:
    """What `Predictors.design` makes of each of the file's rows, and the notes.

    ``reader`` may hold a table's ``sheet``, ``encoding`` and ``decimal``.
    """
    source = open_source(file)
    if not source.is_table:
        refuse_unfit(source, **reader)
        data = read_archive(source, design, None, None)
        return predictors.design(data.A, data.names)
    refuse_unfit(source, design=design)
    sheet = read_sheet(
        source, expected=predictors.columns, verbatim=predictors.factors, empty_rows=True, **reader
    )
    with explained(source.name):
        matrix, notes = predictors.design(
            Table(sheet.frame, sheet.place, sheet.source, sheet.decimal)
        )
    return matrix, [*sheet.notes, *notes]
