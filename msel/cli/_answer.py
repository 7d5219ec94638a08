"""``msel select`` and ``msel analyze``: one command, with two sets of defaults."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from msel._base.errors import MselError, NotApplicable
from msel._base.text import plain
from msel._plugins.options import name_of
from msel.cli._common import progress_bar, show, show_json, tell
from msel.cli._data import FILE, Decorator, Input, connected, data_options, method_option, together
from msel.cli._files import check_target, write_csv

if TYPE_CHECKING:
    from msel._pipeline.plan import Plan
    from msel._results.each import Overview
    from msel._results.selection import Selection


def answer_options(thorough: bool) -> Decorator:
    path, criterion = ("search", "evidence") if thorough else ("bomp", "ebicr")
    return together(
        method_option("path", "The generator that proposes models.", default=path),
        method_option("criterion", "The criterion that chooses among them.", default=criterion),
        data_options(thorough),
        click.option(
            "--estimate",
            type=click.Choice(["refit", "posterior"]),
            default="refit",
            show_default=True,
            help="Predict by least squares on the chosen blocks, or by the posterior mean.",
        ),
        click.option("--each", is_flag=True, help="Make a separate selection for each response."),
        click.option(
            "--out",
            metavar="FILE",
            type=FILE,
            help="Save the fit for msel predict (.npz), or the table of coefficients (.csv).",
        ),
        click.option(
            "--plot",
            metavar="FILE",
            type=FILE,
            help="Draw the path, the effects and the residuals (.png, .pdf, .svg).",
        ),
    )


def answer(file: str, *, thorough: bool, each: bool, scheduler: str | None, **options: Any) -> None:
    # Imported here, so that help and completion do not wait for NumPy.
    from msel._pipeline.plan import take_plan

    outputs = {key: options.pop(key) for key in ("as_json", "out", "plot")}
    _check_outputs(file, outputs["out"], outputs["plot"])
    no_common_fit = options["dictionary"] or options["family"] in ("binomial", "multinomial")
    if each and no_common_fit and _is_fit(outputs["out"]):
        raise NotApplicable(
            "With a dictionary or with classes, the problems of --each cannot be saved as one fit; "
            "end --out with .csv, or run the command once for each response."
        )
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        plan = take_plan(options, thorough)
    source = Input(file, screen=thorough, lazy=scheduler is not None, separate=each, **options)
    with connected(scheduler):
        (_answer_each if each else _answer_one)(source, plan, **outputs)


def _is_fit(out: str | None) -> bool:
    return out is not None and out.lower().endswith(".npz")


def _check_outputs(file: str, out: str | None, plot: str | None) -> None:
    from msel._results.plot.page import picture_format

    if out is not None:
        if not out.lower().endswith((".npz", ".csv")):
            raise MselError(
                f"--out cannot write {out!r}; end the name with .npz for the fit, "
                "or with .csv for the table of coefficients."
            )
        check_target(out, file)
    if plot is not None:
        picture_format(plot)
        check_target(plot, file)


def _answer_one(
    source: Input, plan: "Plan", as_json: bool, out: str | None, plot: str | None
) -> None:
    from msel._pipeline.solve import solve
    from msel._results.summary import about_selection

    problem = source.problem()
    with redirect_stdout(sys.stderr), progress_bar(name_of(plan.generator)) as update:
        result = solve(problem, plan, update)
    try:
        _write(result, out, plot)
    finally:  # a full disk must not cost the answer
        if as_json:
            show_json(result.to_dict())
        else:
            show([source.about(problem), *about_selection(result)])
        source.tell(result.notes)
        for warning in result.warnings:
            tell(f"Warning ({warning.code})", warning.message)


def _answer_each(
    source: Input, plan: "Plan", as_json: bool, out: str | None, plot: str | None
) -> None:
    """A separate selection for each response. If some failed, the exit status is 1."""
    from msel._pipeline.each import solve_each
    from msel._results.each import Overview
    from msel._results.summary import shared_remarks

    with redirect_stdout(sys.stderr), progress_bar("problems") as update:
        results = solve_each(source.responses(), source.data, source.problem_of, plan, update)
    overview = Overview(results)
    try:
        _write(overview, out, plot)
    finally:  # a full disk must not cost the answer
        with progress_bar("summing up"):  # only now are the selections of a batch worked out
            shown = overview.to_dict() if as_json else overview.sections()
            remarks = shared_remarks(overview.solved(), "problem", source.told)
        if isinstance(shown, dict):
            show_json(shown)
        else:
            show([source.about(overview.first.problem, len(results)), *shown])
        for heading, message in remarks:
            tell(heading, message)
        for m, error in results.errors.items():
            click.echo(plain(f"Error in problem {results.names[m]}: {error}"), err=True)
    if results.errors:
        raise click.exceptions.Exit(1)


def _write(result: "Selection | Overview", out: str | None, plot: str | None) -> None:
    from msel._results.coefficients import CAUTION, coefficient_rows, fields
    from msel._results.selection import Selection

    with progress_bar("writing"):
        if out is not None and _is_fit(out):
            result.save(out)
        elif out is not None:
            header, rows = (
                (fields(result), coefficient_rows(result))
                if isinstance(result, Selection)
                else result.table()
            )
            write_csv(out, header, (map(row.get, header) for row in rows))
            tell(f"Note on {out}", CAUTION)  # in the file, it would spoil the table for programs
        if plot is not None:
            result.plot(plot)
