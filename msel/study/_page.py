"""``report.html``: one file, with no script and nothing to fetch."""

import base64
import html
from collections.abc import Callable
from typing import Any

from msel._base.text import plain
from msel.study._labels import Rows, interval, method, number, setting, shown, split_keys
from msel.study._results import Results

Columns = dict[str, Callable[[dict[str, Any]], object]]

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: .2rem } h2 { margin: 2rem 0 .4rem } p { max-width: 54rem; margin: .5rem 0 }
img { max-width: 100%; width: 62rem; display: block; margin: 1rem 0 }
.scroll { overflow: auto; max-height: 85vh } .note { color: #50565e }
.alert { background: #fff4e0; border-left: 4px solid #b35900; padding: .5rem .8rem }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .55rem; text-align: right; white-space: nowrap }
th { position: sticky; top: 0; background: #eef1f4; white-space: normal; vertical-align: bottom }
.text, .long { text-align: left } td.long { white-space: normal; min-width: 20rem }
tr.first td { border-top: 1px solid #c9ced4 } tr:hover td { background: #f6f8fa }
@media print { .scroll { max-height: none; overflow: visible } table { font-size: 8px } }
"""
SUMMARY: Columns = {
    "method": method,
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
PAIRED: Columns = {
    "method": method,
    "trials": lambda row: row["trials"],
    "wins": lambda row: row["wins"],
    "losses": lambda row: row["losses"],
    "difference": lambda row: number(row["difference"], "+.3f"),
    "95 % interval": lambda row: interval(row, "difference", "+.3f"),
    "p-value": lambda row: number(row["p_value"], ".2g"),
}
ERRORS: Columns = {
    "method": method,
    "trial": lambda row: row["trial"],
    "error": lambda row: row["error"],
}


def page(results: Results, images: list[bytes], complete: bool) -> str:
    """The page, with the PNG ``images``; they are ``complete`` if they show every scenario."""
    study, first = results.study, results.summary[0]
    varying, fixed = split_keys(results.summary)
    title = _text(f"Study {study['name']}")
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>",
        _paragraph(f"{study['trials']} trials of each scenario, from seed {study['seed']}."),
        _paragraph(f"Every scenario has {setting(first, fixed)}." if fixed else ""),
    ]
    if results.missing:
        text = f"Partial: {results.missing:,} results are missing. Run the study again to resume."
        parts.append(_paragraph(text, "alert"))
    if results.failed:
        text = f"{results.failed:,} results failed, and count as not correct. See Failures below."
        parts.append(_paragraph(text, "alert"))
    for image in images:
        parts.append(
            '<img alt="The probability of correct selection; the next table has the values" '
            f'src="data:image/png;base64,{base64.b64encode(image).decode()}">'
        )
    parts += [
        _paragraph("" if complete else "The figures show only the first scenarios.", "alert"),
        "<h2>Summary</h2>",
        _paragraph(
            "PCMS is the share of trials that select exactly the true blocks, with Wilson's "
            "interval. An underfit misses a true block; an overfit has them all, and more. "
            "On path is the share in which the generator proposed the true support: where it is "
            "low the generator is at fault, and where PCMS is far below it, the criterion.",
            "note",
        ),
        _table(results.summary, varying, SUMMARY),
    ]
    reference = first["path"], first["criterion"]
    if rows := [
        r for r in results.paired if (r["versus_path"], r["versus_criterion"]) == reference
    ]:
        parts += [
            f"<h2>Paired differences from {_text(method(first))}</h2>",
            _paragraph(
                "The methods see the same data. A win is a trial in which only the row's method is "
                "correct; the p-value is McNemar's. The file paired.csv compares every pair.",
                "note",
            ),
            _table(rows, varying, PAIRED),
        ]
    if results.errors:
        parts += [
            "<h2>Failures</h2>",
            _paragraph("The first of each scenario and method; trials.csv has all.", "note"),
            _table(results.errors, varying, ERRORS),
        ]
    lengths = (f"{key}={study[key]}" for key in ("max_blocks", "min_blocks") if study[key])
    versions = (f"{name} {' and '.join(seen)}" for name, seen in results.versions.items())
    parts += [
        "<h2>Settings and versions</h2><ul>",
        *(f"<li>{m['kind']} {_text(m['spec'])}</li>" for m in study["methods"]),
        *(f"<li>{_text(text)}</li>" for text in (*lengths, ", ".join(versions)) if text),
        "</ul></body></html>\n",
    ]
    return "\n".join(filter(None, parts))


def _table(rows: Rows, keys: list[str], columns: Columns) -> str:
    kinds = [{"method": ' class="text"', "error": ' class="long"'}.get(n, "") for n in columns]
    kinds = [""] * len(keys) + kinds
    names = [key.replace("_", " ") for key in keys] + list(columns)
    head = "".join(f"<th{kind}>{_text(name)}</th>" for kind, name in zip(kinds, names, strict=True))
    lines, previous = [], None
    for row in rows:
        values = [shown(row[key]) for key in keys]
        cells = [*values, *(cell(row) for cell in columns.values())]
        body = "".join(f"<td{k}>{_text(cell)}</td>" for k, cell in zip(kinds, cells, strict=True))
        lines.append(f"<tr>{body}</tr>" if values == previous else f'<tr class="first">{body}</tr>')
        previous = values
    body = "\n".join(lines)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def _milliseconds(seconds: float | None) -> str:
    return number(seconds and 1000 * seconds, ".2f")


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{_text(text)}</p>' if text else ""


def _text(text: object) -> str:
    return html.escape(plain(text))
