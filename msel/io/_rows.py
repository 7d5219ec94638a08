"""New rows for a fit, from a file."""

import os
from typing import Any

from msel._results.model import FittedModel, predictions
from msel.io._archive import read_archive
from msel.io._source import ARCHIVES, reading


def predict_file(
    file: str | os.PathLike[str], model: FittedModel, transpose: bool = False, **reader: Any
) -> tuple[Any, list[str]]:
    """The predictions for the file's rows, and the notes.

    ``reader`` may hold an archive's ``design``, or a table's ``sheet``, ``encoding``, ``decimal``.
    """
    with reading(file, **reader) as source:
        design = reader.pop("design", None)
        if source.kind in ARCHIVES:
            data = read_archive(source, None, {"design": design}, transpose)
            offset = None if model.offset is None else data.offset
            return predictions(model, data.A, data.names, offset)

        from msel.io._grid import Request

        coding, factors = model.predictors.coding, model.predictors.factors
        not_plain = {*dict(coding.units if coding else ()), *factors}
        fractions = [name for name in model.predictors.columns if name not in not_plain]
        request = Request(
            source, model.needs, factors, fractions, empty_rows=True, transpose=transpose, **reader
        )
        values, notes = predictions(model, source.reader()(request))
        return values, [*request.notes, *notes]
