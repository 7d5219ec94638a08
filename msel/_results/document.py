"""Sentences and tables, and how a terminal and a notebook show them. Text always stays text."""

import io
import textwrap
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from typing import TYPE_CHECKING, TypeAlias

from msel._base.text import plain

if TYPE_CHECKING:
    from rich.console import Console

Row: TypeAlias = tuple[Sequence[str], str]  # the cells, and their style
PAGE = 80  # the width of footnotes, and the least that a table is given
_CSS = {
    "bold": "font-weight:bold",
    "bold green": "font-weight:bold;color:#2e8540",
    "dim": "opacity:.7",
    "yellow": "border-left:3px solid #d95f02;padding-left:.5em",
}


@dataclass(frozen=True)
class Line:
    """A paragraph. A ``"dim"`` one is a footnote."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Item(Line):
    """An entry of a list, beneath the line before it."""


@dataclass(frozen=True)
class TextTable:
    """Columns not in ``left`` hold numbers. Empty ones go, and ``spare`` ones for want of room."""

    headers: Sequence[str]
    rows: Sequence[Row]  # a row may end early
    left: Collection[int] = ()
    spare: Sequence[int] = ()
    fixed: Collection[int] = ()  # columns whose letters must line up in a notebook too
    prose: bool = False  # whether its text is wrapped outside a terminal too

    def columns(self) -> dict[int, list[str]]:
        """The columns that are not empty, by position: the header, and then the cells."""
        found = zip_longest(self.headers, *(cells for cells, _ in self.rows), fillvalue="")
        return {i: [*map(plain, column)] for i, column in enumerate(found) if any(column[1:])}


Section: TypeAlias = Sequence[Line | TextTable]


def show(sections: Iterable[Section], screen: "Console") -> None:
    """Print sections, a blank line apart. Only a terminal wraps them, so that ``grep`` works."""
    from rich.text import Text

    for i, section in enumerate(filter(None, sections)):
        if i:
            screen.print()
        for part in section:
            if isinstance(part, TextTable):
                _show_table(part, screen)
                continue
            text = plain(part.text)
            if isinstance(part, Item):
                width = screen.width if screen.is_terminal else len(text) + 4
                text = textwrap.fill(text, width, initial_indent="  - ", subsequent_indent="    ")
            elif part.style == "dim":
                width = min(PAGE, screen.width) - 2
                text = textwrap.indent(textwrap.fill(text, width, break_on_hyphens=False), "  ")
            screen.print(Text(text, part.style), soft_wrap=not screen.is_terminal)


def _show_table(table: TextTable, screen: "Console") -> None:
    from rich.cells import cell_len
    from rich.text import Text

    columns = table.columns()
    widths = {i: max(map(cell_len, column)) for i, column in columns.items()}

    def excess() -> int:
        return sum(widths.values()) + 2 * len(widths) - max(screen.width, PAGE)

    for i in table.spare:
        if screen.is_terminal and excess() > 0:
            widths.pop(i, None)
    texts = [i for i in widths if i in table.left] if screen.is_terminal or table.prose else []
    if texts and excess() > 0:
        widest = max(texts, key=widths.__getitem__)
        widths[widest] = max(widths[widest] - excess(), min(widths[widest], PAGE // 4))

    def fold(text: str, width: int) -> list[str]:
        if cell_len(text) <= width:
            return [text]
        return [line.plain.rstrip() for line in Text(text).wrap(screen, width, overflow="fold")]

    page = Text()
    for row, style in enumerate(["bold", *(style for _, style in table.rows)]):
        folded = (fold(columns[i][row], width) for i, width in widths.items())
        for pieces in zip_longest(*folded, fillvalue=""):
            line = ""
            for (i, width), piece in zip(widths.items(), pieces, strict=True):
                gap = " " * (width - cell_len(piece))
                line += "  " + (piece + gap if i in table.left else gap + piece)
            page.append(line.rstrip() + "\n", style)
    screen.print(page, soft_wrap=True, end="")


def as_text(sections: Iterable[Section]) -> str:
    from rich.console import Console

    page = io.StringIO()
    show(sections, Console(file=page, width=PAGE, force_terminal=False, force_jupyter=False))
    return page.getvalue().rstrip()


def as_html(sections: Iterable[Section]) -> str:
    """A fragment that takes its colours and fonts from the notebook around it."""
    parts = [_html(part) for section in sections for part in section]
    # The classes keep MathJax from reading a label such as $x$ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html(part: Line | TextTable) -> str:
    if isinstance(part, Line):
        indent = "display:list-item;margin-left:2em" if isinstance(part, Item) else None
        return _tag("p", plain(part.text), _CSS.get(part.style), indent)
    columns = part.columns()

    def cell(row: int, i: int, style: str) -> str:
        side = "left" if i in part.left else "right"
        css = f"text-align:{side};white-space:pre;padding:.2em .6em"
        font = "font-family:monospace" if i in part.fixed else None
        return _tag("td" if row else "th", columns[i][row], css, font, _CSS.get(style))

    styles = enumerate(["", *(style for _, style in part.rows)])
    head, *body = (f"<tr>{''.join(cell(row, i, s) for i in columns)}</tr>" for row, s in styles)
    return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def _tag(name: str, text: str, *css: str | None) -> str:
    return f'<{name} style="{";".join(filter(None, css))}">{escape(text)}</{name}>'
