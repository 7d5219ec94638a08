"""New rows for a fit, from a file."""

import os
from typing import Any

from msel._results.model import FittedModel, design_of
from msel.io._archive import read_archive
from msel.io._load import refuse_unfit
from msel.io._source import explained, open_source


def read_rows(
    file: str | os.PathLike[str], model: FittedModel, design: str | None = None, **reader: Any
) -> tuple[Any, list[str]]:
    """What `design_of` makes of each of the file's rows, and the notes.

    ``reader`` may hold a table's ``sheet``, ``encoding`` and ``decimal``, and ``transpose``.
    """
    source, predictors = open_source(file), model.predictors
    if not source.is_table:
        transpose = reader.pop("transpose", False)
        refuse_unfit(source, **reader)
        data = read_archive(source, design, None, None, transpose=transpose)
        return design_of(model, data.A, data.names)

    from msel.io._sheet import TableReader

    refuse_unfit(source, design=design)
    units = dict(predictors.coding.units) if predictors.coding else {}
    sheet = TableReader(
        source=source,
        expected=predictors.columns,
        verbatim=predictors.factors,
        fractions=[c for c in predictors.columns if c not in (*units, *predictors.factors)],
        empty_rows=True,
        **reader,
    )
    with explained(source.name):
        matrix, notes = design_of(model, sheet.read())
    return matrix, [*sheet.notes, *notes]
