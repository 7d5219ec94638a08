"""``msel analyze``: the most trustworthy answer for a data file."""

from typing import Any

import click

from msel.cli._answer import answer, answer_options


@click.command("analyze")
@answer_options(thorough=True)
def command(**options: Any) -> None:
    """Find what matters in DATA, with the defaults that give the most trustworthy answer.

    DATA is a table (CSV, TSV, Excel, Parquet, or - for standard input), or an .npz or .mat file.
    The command fits an intercept, fills in missing values, and leaves out IDs, dates and free text.
    It allows for outliers and dependent rows, and says what it did.
    The options are those of `msel select`.

    \b
    Examples:
      msel analyze houses.csv --response price
      msel analyze houses.xlsx --response price --out fit.npz --plot fit.png
      msel analyze houses.csv --formula 'log(price) ~ . + bs(age, df=4)'
      msel analyze scan.mat --block-size 10 --no-intercept --json
    """
    answer(thorough=True, **options)
