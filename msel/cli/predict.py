"""``msel predict``: a saved fit, applied to new rows."""

from typing import Any

import click

from msel._base.errors import MselError
from msel.cli._common import progress_bar, tell
from msel.cli._data import FILE, format_options
from msel.cli._files import check_target, write_csv

_NOT_CSV = (".npz", ".npy", ".mat", ".xlsx", ".xls", ".ods", ".parquet", ".json", ".tsv", ".gz")


@click.command("predict")
@click.argument("fit", type=FILE)
@click.argument("file", metavar="DATA", type=FILE)
@click.option("--out", metavar="FILE", type=FILE, help="Write the CSV here, not to the screen.")
@format_options
def command(fit: str, file: str, out: str | None, **reader: Any) -> None:
    """Predict the rows of DATA from FIT, a file that --out FILE.npz saved.

    The result is CSV with a header: a row for each row of DATA, and a column for each response.
    For classes it has their probabilities and the likeliest one.
    Columns are matched by name, and DATA needs only those that the fit uses.

    \b
    Examples:
      msel analyze houses.csv --response price --out fit.npz
      msel predict fit.npz new-houses.csv --out prices.csv
    """
    from msel._results.model import load_fit
    from msel.io._rows import predict_file

    if out is not None and out != "-":
        if out.lower().endswith(_NOT_CSV):
            raise MselError(f"Predictions are written as CSV; end the name {out!r} with .csv.")
        check_target(out, fit, file)
    model = load_fit(fit)
    with progress_bar("predicting"):
        values, notes = predict_file(file, model, **reader)
    for note in notes:
        tell("Note", note)
    values = values.reshape(len(values), model.intercept.size)
    unnamed = ["y"] if values.shape[1] == 1 else [f"y{i}" for i in range(values.shape[1])]
    header, rows = list(model.response_names or unnamed), values.tolist()
    if classes := model.classes:
        name = header[0] if model.response_names else "y"
        header = [*(f"P({name}={c})" for c in classes[-values.shape[1] :]), name]
        for row in rows:
            chances = [1 - row[0], *row] if len(row) == 1 else row
            row.append(classes[chances.index(max(chances))] if row[0] >= 0 else "")
    write_csv(None if out == "-" else out, header, rows)
