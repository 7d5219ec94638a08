"""New rows for a fit, from a file."""

import os
from typing import Any

from msel._results.model import FittedModel, predictions
from msel.io._archive import read_archive
from msel.io._load import refuse_unfit
from msel.io._source import explained, open_source


def predict_file(
    file: str | os.PathLike[str], model: FittedModel, design: str | None = None, **reader: Any
) -> tuple[Any, list[str]]:
    """The predictions for the file's rows, and the notes.

    ``reader`` may hold a table's ``sheet``, ``encoding`` and ``decimal``, and ``transpose``.
    """
    source, predictors = open_source(file), model.predictors
    if not source.is_table:
        transpose = reader.pop("transpose", False)
        refuse_unfit(source, **reader)
        data = read_archive(source, None, design=design, transpose=transpose)
        return predictions(model, data.A, data.names, None if model.offset is None else data.offset)

    from msel.io._sheet import TableReader

    refuse_unfit(source, design=design)
    units = dict(predictors.coding.units) if predictors.coding else {}
    sheet = TableReader(
        source=source,
        expected=model.needs,
        verbatim=predictors.factors,
        fractions=[c for c in predictors.columns if c not in (*units, *predictors.factors)],
        empty_rows=True,
        **reader,
    )
    with explained(source.name):
        values, notes = predictions(model, sheet.read())
    return values, [*sheet.notes, *notes]
