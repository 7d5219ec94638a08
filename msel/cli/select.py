"""``msel select``: one generator and one criterion on a data file."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from msel._base.errors import MselError
from msel._plugins.options import name_of
from msel._plugins.registry import resolve
from msel.cli._common import complete_method, progress_bar
from msel.cli._data import data_options, read
from msel.cli._render import describe, show_json, tell


@click.command("select")
@click.option(
    "--path",
    metavar="SPEC",
    default="bomp",
    show_default=True,
    shell_complete=complete_method("path"),
    help="The generator that proposes models.",
)
@click.option(
    "--criterion",
    metavar="SPEC",
    default="ebicr",
    show_default=True,
    shell_complete=complete_method("criterion"),
    help="The criterion that chooses among them.",
)
@data_options
@click.option(
    "--out",
    metavar="FILE.npz",
    type=click.Path(readable=False),
    help="Save the coefficients, the residuals and the JSON.",
)
@click.option(
    "--plot",
    metavar="FILE",
    type=click.Path(readable=False),
    help="Draw the scores, block norms and residuals (.png, .pdf, .svg).",
)
def command(
    file: str,
    path: str,
    criterion: str,
    max_blocks: int | None,
    min_blocks: int,
    as_json: bool,
    out: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Find the blocks that matter in DATA, an .npz, .mat, .csv or .tsv file.

    A SPEC is NAME or NAME:option=value,option=value; `msel plugins` lists the names. Blocks and
    columns count from 0. --keep, --group, --response, --drop and --factor can be repeated.

    \b
    Examples:
      msel select example.npz
      msel select example.npz --path blasso --criterion ebicr:zeta=0.5 --json
      msel select trial.csv --response yield --drop plot_id --intercept
      msel select scan.mat --block-size 10 --out fit.npz --plot fit.png
    """
    # Imported here, so that help and completion do not wait for NumPy.
    from msel._pipeline.generate import generate_path
    from msel._pipeline.score import score_path
    from msel._results.plot import picture_format
    from msel.cli._save import check_target, save_arrays
    from msel.cli._summary import show_selection

    if out is not None:
        if not out.lower().endswith(".npz"):
            raise MselError(f"--out writes NumPy's format; end the name {out!r} with .npz.")
        check_target(out, file)
    if plot is not None:
        picture_format(plot)
        check_target(plot, file)
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        generator, method = resolve(path, "path"), resolve(criterion, "criterion")
        data, problem, notes = read(file, **options)
        with progress_bar(name_of(generator)) as update:
            candidates = generate_path(
                problem, generator, max_blocks=max_blocks, min_blocks=min_blocks, progress=update
            )
        with progress_bar(name_of(method)):
            result = score_path(candidates, method, min_blocks=min_blocks)
    summary = result.to_dict() | {"response_names": list(data.response_names), "notes": notes}
    try:
        if out is not None:
            save_arrays(out, result, summary)
        if plot is not None:
            result.plot(plot)
    finally:  # a full disk must not cost the answer
        if as_json:
            show_json(summary)
        else:
            describe(file, data, problem)
            show_selection(result)
        for warning in result.warnings:
            tell(f"Warning ({warning.code})", warning.message)
