"""A metric's table, with a column for each method, as Markdown or LaTeX."""

import re
import unicodedata
from typing import NamedTuple

from msel._base.errors import MselError, suggest
from msel._base.text import count, plain
from msel.study._report.labels import Row, in_common, key_columns, with_error
from msel.study._summary import Tables

FORMATS = ("markdown", "latex")
LATEX = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "–": "--", "−": "$-$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$",
    "†": r"\dag{}",
}  # fmt: skip
# The Greek letters that LaTeX has names for; the others look like Latin ones.
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


class Cell(NamedTuple):
    mean: str
    error: str
    best: bool
    flawed: bool  # some of its trials failed or are missing


class Sheet(NamedTuple):
    """``rows`` has, for each scenario, its cells under ``keys`` and under ``methods``."""

    title: str
    note: str
    keys: list[str]
    methods: list[str]
    rows: list[tuple[list[str], list[Cell]]]


def sheet(tables: Tables, metric: str) -> Sheet:
    if metric not in tables.metrics:
        raise MselError(f"There is no table of {metric!r}; {suggest(str(metric), tables.metrics)}")
    about, trials = tables.metrics[metric], tables.study["trials"]
    keys, names = key_columns(tables.scenarios)
    choose = {"higher": max, "lower": min}.get(about.better)

    def cells(rows: list[Row]) -> list[Cell]:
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

    rows = [cells(list(each.values())) for each in tables.by_scenario()]
    note = f"The mean of {count(trials, 'trial')}, and its standard error."
    note += f" The {about.better[:-1]}st of a row is bold." if choose else ""
    if any(cell.flawed for row in rows for cell in row):
        note += " † Some trials failed or are missing."
    return Sheet(about.title, note, keys, tables.labels, list(zip(names, rows, strict=True)))


def table(tables: Tables, metric: str | None, format: str) -> str:
    """The table of one metric, or those of all that the study lists."""
    if format not in FORMATS:
        raise MselError(f"There is no format {format!r}; {suggest(str(format), FORMATS)}")
    write, common = _markdown if format == "markdown" else _latex, in_common(tables.scenarios)
    sheets = [sheet(tables, name) for name in (tables.shown if metric is None else [metric])]
    return "\n".join(write(each, f" Fixed: {common}." if common else "") for each in sheets)


def _markdown(sheet: Sheet, fixed: str) -> str:
    def safe(text: str) -> str:
        # An underscore inside a word is no markup.
        return re.sub(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", plain(text))

    def spelled(cell: Cell) -> str:
        mean = f"**{cell.mean}**" if cell.best else cell.mean
        return mean + (f" ± {cell.error}" if cell.error else "") + " †" * cell.flawed

    lines = [
        [safe(name) for name in sheet.keys + sheet.methods],
        ["---"] * len(sheet.keys) + ["---:"] * len(sheet.methods),
        *([*map(safe, keys), *map(spelled, cells)] for keys, cells in sheet.rows),
    ]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"**{safe(sheet.title)}.** {safe(sheet.note + fixed)}\n\n{body}"


def _latex(sheet: Sheet, fixed: str) -> str:
    def spelled(cell: Cell) -> str:
        mean = rf"\mathbf{{{_math(cell.mean)}}}" if cell.best else _math(cell.mean)
        error = rf" \pm {_math(cell.error)}" if cell.error else ""
        return ("--" if cell.mean == "–" else f"${mean}{error}$") + r"\dag{}" * cell.flawed

    def line(cells: list[str]) -> str:
        return "  " + " & ".join(cells) + r" \\"

    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_tex(f'{sheet.title}. {sheet.note}{fixed}')}}}",
        rf"\begin{{tabular}}{{{'l' * len(sheet.keys)}{'r' * len(sheet.methods)}}}",
        r"  \toprule",
        line([_tex(name) for name in sheet.keys + sheet.methods]),
        r"  \midrule",
        *(line([*map(_tex, keys), *map(spelled, cells)]) for keys, cells in sheet.rows),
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
