"""What ``select`` and ``compare`` share: the options that turn a file into a `Problem`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from msel._base.errors import MselError
from msel.cli._common import progress_bar
from msel.cli._render import tell

if TYPE_CHECKING:
    from msel import Problem
    from msel.io import Dataset

_OPTIONS = (
    click.argument("file", metavar="DATA", type=click.Path(readable=False)),
    click.option("--intercept", is_flag=True, help="Fit a constant. Most measured data needs it."),
    click.option("--keep", metavar="LABEL", multiple=True, help="A block that every model has."),
    click.option(
        "--block-size",
        metavar="N",
        type=int,
        help="Form blocks of N adjacent columns, whatever the file says.",
    ),
    click.option(
        "--group",
        metavar="NAME=A,B",
        multiple=True,
        help="Join the columns or blocks A, B, ... in a block called NAME; * matches any text.",
    ),
    click.option(
        "--max-blocks",
        metavar="K",
        type=int,
        help="The length of the path.  [default: from the data]",
    ),
    click.option("--min-blocks", metavar="K", default=0, help="Choose at least K blocks."),
    click.option(
        "--response",
        metavar="NAME",
        multiple=True,
        help="A column of a table, or a key of an .npz or .mat file.  [default key: Y or y]",
    ),
    click.option("--design", metavar="KEY", help="The key of the design.  [default: A or X]"),
    click.option("--weights", metavar="NAME", help="The column or key of the rows' precisions."),
    click.option("--drop", metavar="NAME", multiple=True, help="Leave out a column of a table."),
    click.option(
        "--factor",
        metavar="NAME",
        multiple=True,
        help="Code a column of a table as a block of dummies, even if it holds numbers.",
    ),
    click.option("--encoding", metavar="NAME", help="A table's encoding.  [default: detected]"),
    click.option("--decimal", metavar="MARK", help="A table's decimal mark.  [default: detected]"),
    click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object."),
)


def data_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the arguments of `read`, and ``max_blocks``, ``min_blocks`` and ``as_json``."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def read(
    file: str,
    *,
    intercept: bool,
    keep: tuple[str, ...],
    block_size: int | None,
    group: tuple[str, ...],
    **reader: Any,
) -> tuple["Dataset", "Problem", list[str]]:
    """The file's contents, its problem, and the notes, which are printed before any error."""
    from msel.io import load
    from msel.io._groups import merge_blocks

    if group and block_size is not None:
        raise MselError("--group and --block-size both form blocks; give only one of the two.")
    with progress_bar("reading"):
        data = load(file, **reader)
    notes = list(data.notes)
    for note in notes:
        tell("Note", note)
    settings = {"groups": merge_blocks(data, group), "support": None} if group else {}
    with progress_bar("checking"):
        problem = data.problem(intercept=intercept, keep=keep, block_size=block_size, **settings)
    if data.support is not None and problem.support is None:
        notes.append("The file's support counts other blocks than these, so it is ignored.")
        tell("Note", notes[-1])
    return data, problem, notes
