"""``msel select``: the methods that you name, on a data file."""

from typing import Any

import click

from msel.cli._answer import answer, answer_options


@click.command("select")
@answer_options(thorough=False)
def command(**options: Any) -> None:
    """Find the blocks that matter in DATA, by the methods that you name.

    DATA is a table (CSV, TSV, Excel, Parquet, or - for standard input), or an .npz or .mat file.
    A SPEC is NAME or NAME:option=value,option=value; `msel plugins` lists the names. Blocks and
    columns count from 0. If you would rather not choose the methods, use `msel analyze`.

    \b
    Examples:
      msel select example.npz
      msel select example.npz --path blasso --criterion ebicr:zeta=0.5 --json
      msel select trial.csv --response yield --drop plot_id --intercept
      msel select scan.mat --block-size 10 --out fit.npz --plot fit.png
    """
    answer(thorough=False, **options)
