"""What ``select``, ``analyze`` and ``compare`` share: the options that make a file a `Problem`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from msel._base.errors import MselError
from msel.cli._common import complete_method, progress_bar
from msel.cli._render import tell

if TYPE_CHECKING:
    from msel import Problem
    from msel.io import Dataset

Decorator = Callable[[Any], Any]
FILE = click.Path(readable=False)  # the readers and writers have better messages


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _repeated(flag: str, metavar: str, text: str) -> Decorator:
    return click.option(flag, metavar=metavar, multiple=True, help=f"{text}  [repeatable]")


def method_option(kind: Any, default: str, text: str) -> Decorator:
    return click.option(
        f"--{kind}",
        metavar="SPEC",
        default=default,
        show_default=True,
        shell_complete=complete_method(kind),
        help=text,
    )


format_options = together(
    click.option("--design", metavar="KEY", help="The key of the design.  [default: A or X]"),
    click.option("--encoding", metavar="NAME", help="A table's encoding.  [default: detected]"),
    click.option("--decimal", metavar="MARK", help="A table's decimal mark.  [default: detected]"),
)


def data_options(thorough: bool) -> Decorator:
    """Add the arguments of `read`, and ``noise``, ``max_blocks``, ``min_blocks``, ``as_json``."""
    usual = "yes, unless the data is complex" if thorough else "no"
    undecided: dict[str, Any] = {"default": None} if thorough else {}
    return together(
        click.argument("file", metavar="DATA", type=FILE),
        _repeated("--response", "NAME", "The column to explain, or an archive's key (Y or y)."),
        _repeated("--drop", "NAME", "Leave out a column of a table."),
        _repeated("--factor", "NAME", "Treat a column of numbers as categories."),
        _repeated("--keep", "LABEL", "A block that every model has."),
        _repeated("--group", "NAME=A,B", "Join A, B, ... in one block; * matches any text."),
        click.option(
            "--block-size",
            metavar="N",
            type=int,
            help="Form blocks of N adjacent columns, whatever the file says.",
        ),
        click.option(
            "--intercept/--no-intercept",
            help=f"Fit a constant. Most measured data needs it.  [default: {usual}]",
            **undecided,
        ),
        click.option(
            "--weights", metavar="NAME", help="The column or key of the rows' precisions."
        ),
        method_option("noise", "auto" if thorough else "white", "The model of the rows' noise."),
        click.option(
            "--max-blocks",
            metavar="K",
            type=int,
            help="The length of the path.  [default: from the data]",
        ),
        click.option("--min-blocks", metavar="K", default=0, help="Choose at least K blocks."),
        format_options,
        click.option(
            "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
        ),
    )


def read(
    file: str,
    *,
    intercept: bool | None,
    keep: tuple[str, ...],
    block_size: int | None,
    group: tuple[str, ...],
    **reader: Any,
) -> tuple["Dataset", "Problem"]:
    """The file's contents and its problem. The notes are printed as they come, before any error."""
    from msel._model.problem import Problem
    from msel.io import load
    from msel.io._groups import merge_blocks
    from msel.io._mapping import in_place

    if group and block_size is not None:
        raise MselError("--group and --block-size both form blocks; give only one of the two.")
    with progress_bar("reading"), in_place():
        dataset = load(file, **reader)
    for note in dataset.notes:
        tell("Note", note)
    settings = {"groups": merge_blocks(dataset, group), "support": None} if group else {}
    with progress_bar("checking"):
        data = dataset.problem(keep=keep, block_size=block_size, **settings).data
    data = replace(data, notes=dataset.notes, response_names=dataset.response_names)
    if dataset.support is not None and data.support is None:
        note = "The file's support counts other blocks than these, so it is ignored."
        data = replace(data, notes=(*data.notes, note))
    for note in data.notes[len(dataset.notes) :]:
        tell("Note", note)
    with progress_bar("checking"):
        return dataset, Problem.from_data(data, intercept)


def source_name(file: str) -> str:
    return "Standard input" if file == "-" else file
