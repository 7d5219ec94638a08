"""``report.html``: one file, with no script and nothing to fetch."""

import base64
import html
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from msel._base.text import count, plain
from msel.study._report.labels import Row, digits, in_common, interval, key_columns, number
from msel.study._report.markup import Cell, sheet
from msel.study._summary import Tables

Columns = dict[str, Callable[[Row], object]]
Line = tuple[list[str], list[str]]  # the cells that name a scenario, as text, and others, as HTML

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: .2rem } p { max-width: 54rem; margin: .5rem 0 }
h2 { margin: 2.4rem 0 .4rem; border-bottom: 1px solid #c9ced4 }
img { max-width: 100%; height: auto; display: block; margin: 1rem 0 }
summary { cursor: pointer; font-weight: 600; margin: .8rem 0 .3rem }
.scroll { overflow: auto; max-height: 85vh } .note, small { color: #50565e }
.alert { background: #fff4e0; border-left: 4px solid #b35900; padding: .5rem .8rem }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .55rem; text-align: right; white-space: nowrap }
th { position: sticky; top: 0; background: #eef1f4; white-space: normal; vertical-align: bottom }
.text, .long { text-align: left } td.long { white-space: normal; min-width: 16rem }
tr.first td { border-top: 1px solid #dde1e5 } tr:hover td { background: #f6f8fa }
@media print { .scroll { max-height: none; overflow: visible } table { font-size: 8px } }
"""
ALIGNED = {"method": ' class="text"', "error": ' class="long"', "scenario": ' class="long"'}
SUMMARY: Columns = {
    "method": lambda row: row["method"],
    "trials": lambda row: row["trials"],
    "failed": lambda row: row["failed"],
    "PCMS": lambda row: number(row["pcms"]),
    "95 % interval": lambda row: interval(row, "pcms"),
    "underfit": lambda row: number(row["underfit"]),
    "overfit": lambda row: number(row["overfit"]),
    "on path": lambda row: number(row["on_path"]),
    "precision": lambda row: number(row["precision"]),
    "recall": lambda row: number(row["recall"]),
    "coef. error": lambda row: number(row["coef_error"], ".3g"),
    "path ms": lambda row: _milliseconds(row["path_seconds"]),
    "criterion ms": lambda row: _milliseconds(row["criterion_seconds"]),
}


class Image(NamedTuple):
    metric: str
    png: bytes
    width: int  # on the page, in pixels


def page(tables: Tables, images: list[Image], complete: bool) -> str:
    """The page, with its ``images``; they are ``complete`` if they show every scenario."""
    study, common = tables.study, in_common(tables.scenarios)
    title = _text(f"Study {study['name']}")
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>",
        _paragraph(
            f"{count(study['trials'], 'trial')} of each scenario, from seed {study['seed']}. "
            "All methods see the same data. The figures' bars and bands are 95 % intervals."
        ),
        _paragraph(f"Every scenario has {common}." if common else ""),
        *(_paragraph(text, "alert") for text in alerts(tables)),
        _paragraph("" if complete else "The figures show only the first scenarios.", "alert"),
    ]
    for metric in dict.fromkeys([*tables.shown, *(image.metric for image in images)]):
        parts += _section(tables, metric, [image for image in images if image.metric == metric])
    parts += [*_selections(tables), *_failures(tables), *_settings(tables), "</body></html>\n"]
    return "\n".join(filter(None, parts))


def alerts(tables: Tables) -> Iterator[str]:
    """What a reader must know before trusting the numbers."""
    if tables.missing:
        missing = count(tables.missing, "result")
        yield f"Partial: the folder lacks {missing}. Run the study again to resume."
    if tables.failed:
        yield (
            f"{count(tables.failed, 'result')} failed. A failure counts as not correct, and is "
            "left out of the means; trials.csv has every error."
        )
    if tables.unmeasured:
        yield f"A metric failed on {count(tables.unmeasured, 'result')}; trials.csv has the errors."


def _section(tables: Tables, metric: str, images: list[Image]) -> Iterator[str]:
    found = sheet(tables, metric)
    yield f"<h2>{_text(found.title)}</h2>"
    for image in images:
        yield (
            f'<img alt="{_text(found.title)}; the next table has the values" width="{image.width}" '
            f'src="data:image/png;base64,{base64.b64encode(image.png).decode()}">'
        )
    yield _paragraph(found.note, "note")
    lines = [(keys, [_cell(cell) for cell in cells]) for keys, cells in found.rows]
    yield _table(found.keys, found.methods, lines)
    if metric in tables.shown and len(tables.labels) > 1:
        yield from _paired(tables, metric)


def _cell(cell: Cell) -> str:
    mean = f"<strong>{cell.mean}</strong>" if cell.best else cell.mean
    return mean + (f" <small>± {cell.error}</small>" if cell.error else "") + " †" * cell.flawed


def _paired(tables: Tables, metric: str) -> Iterator[str]:
    baseline, limits = tables.baseline, tables.metrics[metric].limits

    def spec(row: Row) -> str:
        return "+" + digits(row["difference"], limits)

    columns: Columns = {"method": lambda row: row["method"]}
    if metric == "pcms":
        columns |= {"wins": lambda row: row["wins"], "losses": lambda row: row["losses"]}
    columns |= {
        "difference": lambda row: number(row["difference"], spec(row)),
        "95 % interval": lambda row: interval(row, "difference", spec(row)),
        "p-value": lambda row: number(row["p_value"], ".2g"),
    }
    opened = " open" * (metric == tables.shown[0])
    yield f"<details{opened}><summary>Paired differences from {_text(baseline)}</summary>"
    yield _paragraph(
        "The row's method less that one, on the trials that both have. "
        + "A win is a trial in which only the row's method is correct. " * (metric == "pcms")
        + "The p-values are not corrected for their number. paired.csv compares every pair.",
        "note",
    )
    yield _long_table(tables, (each.values() for each in tables.against(baseline, metric)), columns)
    yield "</details>"


def _selections(tables: Tables) -> Iterator[str]:
    yield "<h2>Selections in detail</h2>"
    yield _paragraph(
        "PCMS is the share of trials that select exactly the true blocks, with Wilson's "
        "interval. An underfit misses a true block; an overfit has them all, and more. "
        "On path is the share in which the generator proposed the true support: where it is "
        "low the generator is at fault, and where PCMS is far below it, the criterion.",
        "note",
    )
    yield _long_table(tables, (each.values() for each in tables.by_scenario()), SUMMARY)


def _failures(tables: Tables) -> Iterator[str]:
    if tables.errors:
        yield "<h2>Failures</h2>"
        yield _paragraph("The first of each scenario and method.", "note")
        columns: Columns = {
            "method": lambda row: row["method"],
            "trial": lambda row: row["trial"],
            "error": lambda row: row["error"],
        }
        yield _long_table(tables, tables.errors_by_scenario, columns)


def _settings(tables: Tables) -> Iterator[str]:
    study = tables.study
    lines = [
        f"{method['label']} is {method['spec']}"
        for method in study["compared"]
        if method.get("spec", method["label"]) != method["label"]
    ]
    lines += dict.fromkeys(f"{part['kind']} {part['spec']}" for part in study["methods"])
    lines += [
        f"{key}={study[key]}" for key in ("max_blocks", "min_blocks", "timeout") if study[key]
    ]
    lines.append(
        ", ".join(f"{name} {' and '.join(seen)}" for name, seen in tables.versions.items())
    )
    yield "<h2>Settings and versions</h2><ul>"
    yield from (f"<li>{_text(line)}</li>" for line in lines if line)
    yield "</ul>"


def _long_table(tables: Tables, groups: Iterable[Iterable[Row]], columns: Columns) -> str:
    """A line for each row of each scenario's group."""
    keys, names = key_columns(tables.scenarios)
    lines = [
        (name, [_text(cell(row)) for cell in columns.values()])
        for name, rows in zip(names, groups, strict=True)
        for row in rows
    ]
    return _table(keys, list(columns), lines)


def _table(keys: list[str], columns: list[str], lines: list[Line]) -> str:
    names = [key.replace("_", " ") for key in keys] + columns
    kinds = [ALIGNED.get(name, "") for name in names]
    head = "".join(f"<th{kind}>{_text(name)}</th>" for kind, name in zip(kinds, names, strict=True))
    rows, previous = [], None
    for scenario, others in lines:
        first, previous = scenario != previous, scenario
        cells = [_text(value) * first for value in scenario] + others
        body = "".join(f"<td{kind}>{cell}</td>" for kind, cell in zip(kinds, cells, strict=True))
        rows.append(f'<tr class="first">{body}</tr>' if first else f"<tr>{body}</tr>")
    body = "\n".join(rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def _milliseconds(seconds: Any) -> str:
    return number(seconds and 1000 * seconds, ".2f")


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{_text(text)}</p>' if text else ""


def _text(text: object) -> str:
    return html.escape(plain(text))
