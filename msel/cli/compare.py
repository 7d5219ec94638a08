"""``msel compare``: every generator against every criterion on a data file."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from msel._base.errors import MethodError
from msel._plugins.registry import resolve
from msel.cli._common import progress_bar, show, show_json, tell
from msel.cli._data import Input, connected, data_options, method_option

_OF_THE_RUN = ("paths", "criteria", "noise", "max_blocks", "min_blocks")


@click.command("compare")
@method_option("path", "A generator to compare.  [default: all; repeatable]", "paths")
@method_option("criterion", "A criterion to compare.  [default: all; repeatable]", "criteria")
@data_options(thorough=False)
def command(file: str, as_json: bool, scheduler: str | None, **options: Any) -> None:
    """Run every generator against every criterion on DATA, and show where they agree.

    Each path is computed once. A method that cannot apply is skipped, with the reason; one that
    fails makes the exit status 1, and the rest is still shown.

    \b
    Examples:
      msel compare example.npz
      msel compare trial.csv --response yield --intercept --noise auto --json
      msel compare example.npz --path bomp --criterion ebicr --criterion ebicr:zeta=0.5
    """
    from msel._pipeline.compare import compare
    from msel._results.comparison import about_comparison, reasons, warnings_of

    run = {key: options.pop(key) for key in _OF_THE_RUN}
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        # A misspelled method is refused before a large file is read.
        run["noise"] = resolve(run["noise"], "noise")
        for spec in run["paths"]:
            resolve(spec, "path")
        for spec in run["criteria"]:
            resolve(spec, "criterion")
        source = Input(file, lazy=scheduler is not None, **options)
        with connected(scheduler):
            problem = source.problem()
            with progress_bar("compare") as update:
                found = compare(problem, progress=update, **run)
    if as_json:
        show_json(found.to_dict())
    else:
        show([source.about(problem), *about_comparison(found)])
    for heading, message in warnings_of(found):
        tell(heading, message)
    if failures := reasons(found, "failed"):
        raise MethodError(" ".join(failures))
