"""Sentences, tables and JSON for the terminal. Everything printed here stays plain text."""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import click
from rich.text import Text

from msel._base.text import count, plain
from msel._results import document
from msel._results.document import Line, Row, Section, Table
from msel.cli._common import console

__all__ = ["count", "say", "show", "show_json", "show_table", "tell"]


def show(sections: Iterable[Section]) -> None:
    document.show(sections, console())


def say(text: str = "", style: str = "") -> None:
    show([[Line(text, style)]])


def show_table(headers: Sequence[str], rows: Sequence[Row], left: Collection[int] = ()) -> None:
    show([[Table(headers, rows, left, prose=True)]])


def tell(kind: str, text: str) -> None:
    """Print a note or a warning on standard error."""
    screen = console(stderr=True)
    line = Text.assemble((f"{plain(kind)}: ", "yellow"), plain(text))
    screen.print(line, soft_wrap=not screen.is_terminal)


def show_json(result: dict[str, Any]) -> None:
    click.echo(json.dumps(result, allow_nan=False))
