"""``msel select`` and ``msel analyze``: one command, with two sets of defaults."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from msel._base.errors import MselError
from msel._plugins.options import name_of
from msel.cli._cluster import connected
from msel.cli._common import progress_bar
from msel.cli._data import FILE, Decorator, Input, data_options, method_option, together
from msel.cli._files import check_target, write_coefficients
from msel.cli._render import show, show_json, tell

if TYPE_CHECKING:
    from msel._pipeline.plan import Plan


def answer_options(thorough: bool) -> Decorator:
    path, criterion = ("search", "evidence") if thorough else ("bomp", "ebicr")
    return together(
        method_option("path", path, "The generator that proposes models."),
        method_option("criterion", criterion, "The criterion that chooses among them."),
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
    from msel.cli._each import answer_each

    outputs = {key: options.pop(key) for key in ("as_json", "out", "plot")}
    _check_outputs(file, outputs["out"], outputs["plot"])
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        plan = take_plan(options, thorough)
    source = Input(file, screen=thorough, lazy=scheduler is not None, separate=each, **options)
    with connected(scheduler):
        (answer_each if each else _answer_one)(source, plan, **outputs)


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
    from msel._results.coefficients import coefficient_rows, estimates, fields
    from msel._results.summary import about_selection

    problem = source.problem()
    with redirect_stdout(sys.stderr), progress_bar(name_of(plan.generator)) as update:
        result = solve(problem, plan, update)
    try:
        if out is not None and out.lower().endswith(".npz"):
            result.save(out)
        elif out is not None:
            rows = coefficient_rows(result, estimates(result))
            write_coefficients(out, fields(result), (row.values() for row in rows))
        if plot is not None:
            result.plot(plot)
    finally:  # a full disk must not cost the answer
        if as_json:
            show_json(result.to_dict())
        else:
            show([source.about(problem), *about_selection(result)])
        source.tell(result.notes)
        for warning in result.warnings:
            tell(f"Warning ({warning.code})", warning.message)
