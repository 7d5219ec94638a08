"""``msel compare``: every generator against every criterion on a data file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from msel import __version__
from msel._base.errors import MethodError, MselError
from msel._plugins import registry
from msel.cli._common import complete_method, progress_bar
from msel.cli._data import data_options, read
from msel.cli._grid import Cell, agreement, show_comparison, show_warnings
from msel.cli._render import describe, show_json

if TYPE_CHECKING:
    from msel import Problem

CELL_KEYS = ("max_blocks", "blocks", "labels", "columns", "explained", "warnings")


@click.command("compare")
@click.option(
    "--path",
    "paths",
    metavar="SPEC",
    multiple=True,
    shell_complete=complete_method("path"),
    help="A generator to compare.  [default: all]",
)
@click.option(
    "--criterion",
    "criteria",
    metavar="SPEC",
    multiple=True,
    shell_complete=complete_method("criterion"),
    help="A criterion to compare.  [default: all]",
)
@data_options
def command(
    file: str,
    paths: tuple[str, ...],
    criteria: tuple[str, ...],
    max_blocks: int | None,
    min_blocks: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Run every generator against every criterion on DATA, and show where they agree.

    Each path is computed once. A method that cannot apply is skipped, with the reason; one that
    fails makes the exit status 1, and the rest is still shown. --path, --criterion, --keep,
    --group, --response, --drop and --factor can be repeated.

    \b
    Examples:
      msel compare example.npz
      msel compare trial.csv --response yield --intercept --json
      msel compare example.npz --path bomp --criterion ebicr --criterion ebicr:zeta=0.5
    """
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        generators, judges = _methods(paths, "path"), _methods(criteria, "criterion")
        data, problem, notes = read(file, **options)
        with progress_bar("compare") as update:
            runs = list(_run(problem, generators, judges, max_blocks, min_blocks, update))
    cells = [cell for cell, _ in runs]
    if as_json:
        versions = {key: value for _, used in runs for key, value in used.items()}
        show_json(
            {
                "schema": 1,
                "structure": problem.structure,
                "paths": list(generators),
                "criteria": list(judges),
                "min_blocks": min_blocks,
                "kept": list(problem.kept),
                "kept_labels": [problem.label(block) for block in problem.kept],
                "support": problem.support,
                "results": cells,
                **agreement(problem, cells),
                "response_names": data.response_names,
                "notes": notes,
                "versions": {"msel": __version__} | versions,
            }
        )
    else:
        describe(file, data, problem)
        show_comparison(problem, cells)
    show_warnings(cells)
    if failures := dict.fromkeys(cell["reason"] for cell in cells if cell["status"] == "failed"):
        raise MethodError(" ".join(failures))


def _methods(specs: tuple[str, ...], kind: registry.Kind) -> dict[str, Any]:
    """Instances by their specs. A method that nobody named may be the error of creating it."""
    if specs:
        return {spec: registry.resolve(spec, kind) for spec in specs}
    found: dict[str, Any] = {}
    for name in map(registry.spec_name, registry.methods(kind)):
        try:
            found[name] = registry.resolve(name, kind)
        except MselError as error:
            found[name] = error
    return found


def _run(
    problem: "Problem",
    generators: dict[str, Any],
    criteria: dict[str, Any],
    max_blocks: int | None,
    min_blocks: int,
    update: Callable[[int, int], None],
) -> Iterator[tuple[Cell, dict[str, str]]]:
    """Each pair's cell, and the versions of the packages that it used."""
    from msel._pipeline.generate import generate_path
    from msel._pipeline.score import score_path

    def attempt(step: Callable[..., Any], *arguments: Any, **limits: Any) -> Any:
        if errors := [argument for argument in arguments if isinstance(argument, MselError)]:
            return errors[0]
        try:
            return step(*arguments, min_blocks=min_blocks, **limits)
        except MselError as error:
            if type(error) is MselError and error.__cause__ is None:
                raise  # the limits are at fault; a method's own refusal would be the cause
            return error

    total = len(generators) * len(criteria)
    for row, (path_spec, generator) in enumerate(generators.items()):
        update(row * len(criteria), total)
        path = attempt(generate_path, problem, generator, max_blocks=max_blocks)
        for done, (spec, criterion) in enumerate(criteria.items(), row * len(criteria) + 1):
            result = attempt(score_path, path, criterion)
            update(done, total)
            cell: Cell = {"path": path_spec, "criterion": spec, "status": "ok", "reason": None}
            if isinstance(result, MselError):
                status = "failed" if isinstance(result, MethodError) else "skipped"
                blank: Cell = dict.fromkeys(CELL_KEYS) | {"warnings": []}
                yield cell | {"status": status, "reason": str(result)} | blank, {}
            else:
                summary = result.to_dict()
                yield cell | {key: summary[key] for key in CELL_KEYS}, summary["versions"]
