"""Sentences, tables and JSON for the terminal. Everything printed here stays plain text."""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click
from rich.table import Table
from rich.text import Text

from msel._base.errors import listing
from msel._base.text import plain
from msel.cli._common import console

if TYPE_CHECKING:
    from msel import Problem
    from msel.io import Dataset

Row = tuple[Sequence[str], str]  # the cells, and their style


def say(text: str = "", style: str = "") -> None:
    """Print a paragraph: wrapped on a terminal, and on one line for ``grep``."""
    screen = console()
    screen.print(Text(plain(text), style), soft_wrap=not screen.is_terminal)


def tell(kind: str, text: str) -> None:
    """Print a note or a warning on standard error."""
    screen = console(stderr=True)
    line = Text.assemble((f"{plain(kind)}: ", "yellow"), plain(text))
    screen.print(line, soft_wrap=not screen.is_terminal)


def show_json(result: dict[str, Any]) -> None:
    click.echo(json.dumps(result, allow_nan=False))


def show_table(headers: Sequence[str], rows: Sequence[Row], left: Collection[int] = ()) -> None:
    """Print a table without its empty columns. Those not in ``left`` hold numbers."""
    used = [i for i in range(len(headers)) if any(cells[i] for cells, _ in rows)]
    table = Table(box=None, padding=(0, 0, 0, 2), header_style="bold")
    for i in used:
        table.add_column(
            Text(plain(headers[i])),
            justify="left" if i in left else "right",
            no_wrap=i not in left,
            overflow="fold",
        )
    for cells, style in rows:
        table.add_row(*(Text(plain(cells[i])) for i in used), style=style)
    screen = console()
    screen.width = max(screen.width, 72)  # any narrower, and labels fold letter by letter
    with screen.capture() as captured:
        screen.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip(), file=screen.file, flush=True)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """A share that is never rounded to all or nothing."""
    return ">99.9%" if 0.9995 <= share < 1 else "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def labels(problem: "Problem", blocks: Iterable[int], most: int = 12) -> str:
    return listing(map(problem.label, blocks), most) or "none"


def describe(file: str, data: "Dataset", problem: "Problem") -> None:
    """Print the data's shape and structure, and what every model holds."""
    (rows, columns), sizes = problem.shape, problem.data.layout.sizes
    shape = f"{count(rows, 'row')}, {count(columns, 'column')}"
    if sizes.max() > 1:
        span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
        shape += f" in {count(len(sizes), 'block')} of {span}"
    shape += f", {count(problem.Y.shape[1], 'response')}"
    if data.response_names:
        shape += f" ({listing(data.response_names, 4)})"
    traits = [problem.structure, "with an intercept" if problem.intercept else "no intercept"]
    traits += ["complex"] * problem.is_complex + ["weighted rows"] * (problem.weights is not None)
    say(f"{file}: {shape}")
    parts = [", ".join(traits)]
    parts += [f"factors: {listing(data.factors)}"] if data.factors else []
    parts += [f"kept: {labels(problem, problem.kept)}"] if problem.kept else []
    say("; ".join(parts))
