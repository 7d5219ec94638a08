"""The commands on a data file. Their work is imported late, so that help does not wait for it."""

from functools import partial
from typing import Any

import click

from msel._plugins.kinds import Kind
from msel.cli._common import complete_method

FILE = click.Path(readable=False)  # the readers and writers have better messages
DATA = click.Argument(["file"], metavar="DATA", type=FILE)


def option(usage: str, text: str, **settings: Any) -> click.Option:
    """An option from its ``usage``, such as "--sheet NAME", and its help."""
    flag, _, metavar = usage.partition(" ")
    settings.setdefault("type", FILE if metavar == "FILE" else None)
    shown = isinstance(settings.get("default"), str)
    return click.Option([flag], metavar=metavar or None, help=text, show_default=shown, **settings)


def repeated(usage: str, text: str) -> click.Option:
    return option(usage, f"{text}  [repeatable]", multiple=True)


def choice(flag: str, values: str, text: str, default: str | None = None) -> click.Option:
    return option(flag, text, type=click.Choice(values.split("|")), default=default)


def method(kind: Kind, text: str, default: str | None = None) -> click.Option:
    """The option that names a method of a kind. Without a default it is repeatable."""
    how: dict[str, Any] = {"default": default} if default else {"multiple": True}
    return option(f"--{kind} SPEC", text, shell_complete=partial(complete_method, kind), **how)


def _block_size(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a whole number nor 'auto'.") from None


FORMAT_OPTIONS = [
    option("--design KEY", "The key of the design.  [default: A or X]"),
    option("--sheet NAME", "The sheet of a workbook."),
    option("--encoding NAME", "A table's encoding.  [default: detected]"),
    option("--decimal MARK", "A table's decimal mark.  [default: detected]"),
    option("--transpose", "The file has its variables in rows.", is_flag=True),
]


def data_options(thorough: bool) -> list[click.Parameter]:
    """What makes a file a `Problem`, and how it is solved whatever the generator and criterion."""
    usual = "yes, unless the data is complex" if thorough else "no"
    return [
        DATA,
        repeated("--response NAME", "The column to explain, or an archive's key (Y or y)."),
        option(
            "--formula TEXT",
            "The response and the blocks, as in 'price ~ . + bs(age, df=4) + site:rain'.",
        ),
        repeated("--drop NAME", "Leave out a column of a table."),
        repeated("--factor NAME", "Treat a column of numbers as categories."),
        repeated("--readmit NAME", "Offer a column that would be left out as an ID or a date."),
        repeated("--keep LABEL", "A block that every model has."),
        repeated(
            "--group NAME=A,B",
            "Join A, B, ... in a block, which may overlap others; * matches any text.",
        ),
        option(
            "--block-size N|auto",
            "Form blocks of N adjacent columns, or find their edges, whatever the file says.",
            type=_block_size,
        ),
        method(
            "dictionary",
            "Build the blocks from the columns, as in sinusoids or terms.  [repeatable]",
        ),
        option(
            "--intercept/--no-intercept",
            f"Fit a constant. Most measured data needs it.  [default: {usual}]",
            **{"default": None} if thorough else {},
        ),
        choice(
            "--family",
            "gaussian|binomial|multinomial|poisson",
            "The response's distribution.  [default: gaussian, unless it holds classes]",
        ),
        option("--offset NAME", "The column or key to add to the linear predictor."),
        choice(
            "--duplicates",
            "merge|keep",
            "Whether identical rows count once, or each time.",
            "merge",
        ),
        repeated("--na VALUE", "Read VALUE as missing; NAME=VALUE does so in one column."),
        choice(
            "--missing",
            "refuse|drop|fill",
            "What to do with missing values: stop, leave out their rows, or fill them in.",
            "fill" if thorough else "refuse",
        ),
        option("--weights NAME", "The column or key of the rows' precisions."),
        option("--covariance KEY", "The key of the rows' covariance."),
        method("noise", "The model of the rows' noise.", "auto" if thorough else "white"),
        option("--max-blocks K", "The length of the path.  [default: from the data]", type=int),
        option("--min-blocks K", "Choose at least K blocks.", default=0),
        *FORMAT_OPTIONS,
        option(
            "--scheduler ADDRESS",
            "Leave an HDF5 or Zarr design to the workers of this Dask scheduler.",
        ),
        option("--json", "Print the result as one JSON object.", is_flag=True),
    ]


def answer_options(thorough: bool) -> list[click.Parameter]:
    """``select`` and ``analyze`` are one command, with two sets of defaults."""
    path, criterion = ("search", "evidence") if thorough else ("bomp", "ebicr")
    return [
        method("path", "The generator that proposes models.", path),
        method("criterion", "The criterion that chooses among them.", criterion),
        *data_options(thorough),
        choice(
            "--estimate",
            "refit|posterior",
            "Predict by least squares on the chosen blocks, or by the posterior mean.",
            "refit",
        ),
        option("--each", "Make a separate selection for each response.", is_flag=True),
        option(
            "--out FILE",
            "Save the fit for msel predict (.npz), or the table of coefficients (.csv).",
        ),
        option("--plot FILE", "Draw the path, the effects and the residuals (.png, .pdf, .svg)."),
    ]


@click.command(params=answer_options(thorough=True))
def analyze(**options: Any) -> None:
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
    from msel.cli._answer import answer

    answer(thorough=True, **options)


@click.command(params=answer_options(thorough=False))
def select(**options: Any) -> None:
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
    from msel.cli._answer import answer

    answer(thorough=False, **options)


_COMPARED = [
    method("path", "A generator to compare.  [default: all; repeatable]"),
    method("criterion", "A criterion to compare.  [default: all; repeatable]"),
]


@click.command(params=[*_COMPARED, *data_options(thorough=False)])
def compare(**options: Any) -> None:
    """Run every generator against every criterion on DATA, and show where they agree.

    Each path is computed once. A method that cannot apply is skipped, with the reason; one that
    fails makes the exit status 1, and the rest is still shown.

    \b
    Examples:
      msel compare example.npz
      msel compare trial.csv --response yield --intercept --noise auto --json
      msel compare example.npz --path bomp --criterion ebicr --criterion ebicr:zeta=0.5
    """
    from msel.cli._answer import compare_methods

    compare_methods(**options)


_OUT = option("--out FILE", "Write the CSV here, not to the screen.")


@click.command(params=[click.Argument(["fit"], type=FILE), DATA, _OUT, *FORMAT_OPTIONS])
def predict(**options: Any) -> None:
    """Predict the rows of DATA from FIT, a file that --out FILE.npz saved.

    The result is CSV with a header: a row for each row of DATA, and a column for each response.
    For classes it has their probabilities and the likeliest one.
    Columns are matched by name, and DATA needs only those that the fit uses.

    \b
    Examples:
      msel analyze houses.csv --response price --out fit.npz
      msel predict fit.npz new-houses.csv --out prices.csv
    """
    from msel.cli._answer import write_predictions

    write_predictions(**options)
