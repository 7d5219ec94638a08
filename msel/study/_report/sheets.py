"""A table of a study, and how text, Markdown, LaTeX and HTML write it."""

import html
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

from msel._base.text import count, plain
from msel._results import document
from msel.study._report.labels import Row, in_common, key_columns
from msel.study._summary import Tables
from msel.study._values import among

FORMATS = ("markdown", "latex")
LATEX = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "–": "--", "−": "$-$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$",
    "†": r"\dag{}",
}  # fmt: skip
# The Greek letters that LaTeX has names for; the others look like Latin ones.
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
HTML_CLASSES = {"method": ' class="text"', "error": ' class="long"', "scenario": ' class="long"'}


class Cell(NamedTuple):
    text: str
    error: str = ""  # the standard error of a mean
    best: bool = False
    flawed: bool = False  # some of its trials failed or are missing

    def spelled(self, escape: Callable[[str], str], bold: str, error: str = "± {}") -> str:
        """The cell in a markup that has these templates for a bold mean and for its error."""
        text = bold.format(self.text) if self.best else escape(self.text)
        return text + f" {error.format(self.error)}" * bool(self.error) + " †" * self.flawed


class Sheet(NamedTuple):
    """``groups`` has, for each scenario, its values under ``keys`` and rows under ``columns``."""

    keys: list[str]
    columns: list[str]
    groups: list[tuple[list[str], list[list[Cell]]]]
    title: str = ""
    note: str = ""

    def lines(
        self, escape: Callable[[str], str], spell: Callable[[Cell], str]
    ) -> Iterator[tuple[bool, list[str]]]:
        """Each row, and whether it is its scenario's first. Only that one names the scenario."""
        for values, rows in self.groups:
            for i, row in enumerate(rows):
                yield not i, [*("" if i else escape(value) for value in values), *map(spell, row)]


def long_sheet(
    tables: Tables, groups: Iterable[Iterable[Row]], cells: Callable[[Row], dict[str, object]]
) -> Sheet:
    """A line for each row of each scenario's group. ``cells`` gives it, by the columns' titles."""
    keys, names = key_columns(tables.scenarios)
    lines = [list(map(cells, rows)) for rows in groups]
    columns = list(next(rows[0] for rows in lines if rows))
    texts = [[[Cell(str(value)) for value in row.values()] for row in rows] for rows in lines]
    return Sheet(keys, columns, list(zip(names, texts, strict=True)))


def metric_sheet(tables: Tables, metric: str) -> Sheet:
    """A line for each scenario, and a column for each method."""
    among(metric, tables.metrics, f"There is no table of {metric!r}")
    about, trials = tables.metrics[metric], tables.study["trials"]
    keys, names = key_columns(tables.scenarios)
    choose = {"higher": max, "lower": min}.get(about.better)

    def cells(rows: Sequence[Row]) -> list[Cell]:
        texts = [with_error(row, metric, about.limits) for row in rows]
        # Values that print alike are equally good, and where all do, none stands out.
        means = {float(t[0]) for t, row in zip(texts, rows, strict=True) if row[metric] is not None}
        best = choose(means) if choose and len(means) > 1 else None
        return [
            Cell(
                *text,
                best=row[metric] is not None and float(text[0]) == best,
                flawed=row["trials"] - row["failed"] < trials,
            )
            for text, row in zip(texts, rows, strict=True)
        ]

    groups = [(name, [cells(rows)]) for name, rows in zip(names, tables.means, strict=True)]
    note = f"The mean of {count(trials, 'trial')}, and its standard error."
    note += f" The {about.better[:-1]}st of a row is bold." if choose else ""
    if any(cell.flawed for _, (row,) in groups for cell in row):
        note += " † Some trials failed or are missing."
    return Sheet(keys, tables.labels, groups, about.title, note)


def table(tables: Tables, metric: str | None, format: str) -> str:
    """The table of one metric, or those of all that the study lists."""
    among(format, FORMATS, f"There is no format {format!r}")
    write, common = _markdown if format == "markdown" else _latex, in_common(tables.scenarios)
    sheets = [metric_sheet(tables, name) for name in (tables.shown if metric is None else [metric])]
    return "\n".join(write(each, f" Fixed: {common}." if common else "") for each in sheets)


def as_text(sheet: Sheet, names: list[str], width: int) -> list[str]:
    """Aligned lines. Where the keys do not fit, the scenarios' ``names`` get lines of their own."""
    rows = [line for _, line in sheet.lines(str, lambda cell: cell.text)]

    def aligned(skipped: int) -> list[str]:
        headers, left = (sheet.keys + sheet.columns)[skipped:], [len(sheet.keys) - skipped]
        body = document.TextTable(headers, [(row[skipped:], "") for row in rows], left)
        return document.as_text([[body]]).split("\n")

    lines = [line.removeprefix("  ") for line in aligned(0)]
    if not sheet.keys or cell_len(lines[0]) <= width:
        return lines
    rest = iter(aligned(len(sheet.keys)))
    lines = [next(rest)]
    for name, (_, group) in zip(names, sheet.groups, strict=True):
        lines += [name, *(next(rest) for _ in group)]
    return lines


def html_text(text: object) -> str:
    return html.escape(plain(text))


def as_html(sheet: Sheet) -> str:
    def spelled(cell: Cell) -> str:
        return cell.spelled(html_text, "<strong>{}</strong>", "<small>± {}</small>")

    titles = [key.replace("_", " ") for key in sheet.keys] + sheet.columns

    def row(tag: str, cells: Iterable[str], first: bool = False) -> str:
        pairs = zip(titles, cells, strict=True)
        body = "".join(f"<{tag}{HTML_CLASSES.get(t, '')}>{cell}</{tag}>" for t, cell in pairs)
        return f'<tr class="first">{body}</tr>' if first else f"<tr>{body}</tr>"

    head = row("th", map(html_text, titles))
    body = "\n".join(row("td", cells, first) for first, cells in sheet.lines(html_text, spelled))
    return f'<div class="scroll"><table><thead>{head}</thead>\n{body}</table></div>'


def _markdown(sheet: Sheet, fixed: str) -> str:
    def safe(text: str) -> str:
        # An underscore inside a word is no markup.
        return re.sub(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", plain(text))

    lines = [
        [safe(name) for name in sheet.keys + sheet.columns],
        ["---"] * len(sheet.keys) + ["---:"] * len(sheet.columns),
        *(cells for _, cells in sheet.lines(safe, lambda cell: cell.spelled(safe, "**{}**"))),
    ]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"**{safe(sheet.title)}.** {safe(sheet.note + fixed)}\n\n{body}"


def _latex(sheet: Sheet, fixed: str) -> str:
    def spelled(cell: Cell) -> str:
        mean = rf"\mathbf{{{_math(cell.text)}}}" if cell.best else _math(cell.text)
        error = rf" \pm {_math(cell.error)}" if cell.error else ""
        return ("--" if cell.text == "–" else f"${mean}{error}$") + r"\dag{}" * cell.flawed

    def line(cells: list[str]) -> str:
        return "  " + " & ".join(cells) + r" \\"

    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_tex(f'{sheet.title}. {sheet.note}{fixed}')}}}",
        rf"\begin{{tabular}}{{{'l' * len(sheet.keys)}{'r' * len(sheet.columns)}}}",
        r"  \toprule",
        line([_tex(name) for name in sheet.keys + sheet.columns]),
        r"  \midrule",
        *(line(cells) for _, cells in sheet.lines(_tex, spelled)),
        r"  \bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _math(number: str) -> str:
    number = re.sub(r"e([-+]\d+)", lambda found: rf" \cdot 10^{{{int(found[1])}}}", number)
    return number.replace("inf", r"\infty")


def _tex(text: str) -> str:
    def letter(c: str) -> str:
        if c not in GREEK:
            return LATEX.get(c, c)
        name = unicodedata.name(c).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if c.isupper() else name.lower()}$"

    return re.sub(r"(^|[ =])-(?=\d)", r"\1$-$", "".join(map(letter, plain(text))))


def number(value: float | None, spec: str = ".3f") -> str:
    return "–" if value is None else format(value, spec)


def interval(row: Row, name: str, spec: str = ".3f") -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "–" if low is None else f"{low:{spec}} to {high:{spec}}"


def digits(value: float | None, limits: Any) -> str:
    """The format of a metric's value and its error: three decimals for a share, else 3 digits."""
    if (limits and list(limits) == [0, 1]) or not value or not math.isfinite(value):
        return ".3f"
    power = math.floor(math.log10(abs(value)))
    return f".{max(0, 2 - power)}f" if -4 <= power < 6 else ".2e"


def with_error(row: Row, name: str, limits: Any) -> tuple[str, str]:
    """A metric's mean and its standard error, which may be empty."""
    spec, error = digits(row[name], limits), row[f"{name}_se"]
    return number(row[name], spec), "" if error is None else format(error, spec)
