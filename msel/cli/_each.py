"""``--each``: a separate selection for each response of a file."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

import click

from msel._base.text import plain
from msel.cli._common import progress_bar
from msel.cli._data import Input
from msel.cli._files import write_coefficients
from msel.cli._render import show, show_json, tell

if TYPE_CHECKING:
    from msel._pipeline.plan import Plan


def answer_each(
    source: Input, plan: "Plan", as_json: bool, out: str | None, plot: str | None
) -> None:
    """Print, save and draw the selections. If some failed, the exit status is 1."""
    from msel._pipeline.each import solve_each
    from msel._results import each
    from msel._results.each_plot import plot_each
    from msel._results.summary import shared_remarks

    with redirect_stdout(sys.stderr), progress_bar("problems") as update:
        results = solve_each(source.responses(), source.data, source.problem_of, plan, update)
    try:
        if out is not None and out.lower().endswith(".npz"):
            each.model_of_each(results).save(out)
        elif out is not None:
            write_coefficients(out, *each.table_of_each(results))
        if plot is not None:
            plot_each(results, plot)
    finally:  # a full disk must not cost the answer
        if as_json:
            show_json(each.record_each(results))
        else:
            about = source.about(each.first_solved(results).problem, len(results))
            show([about, *each.about_each(results)])
        for heading, message in shared_remarks(each.solved(results), "problem", source.told):
            tell(heading, message)
        for m, error in results.errors.items():
            click.echo(plain(f"Error in problem {results.names[m]}: {error}"), err=True)
    if results.errors:
        raise click.exceptions.Exit(1)
