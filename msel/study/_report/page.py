"""The summary in a terminal, and ``report.html``: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from msel._base.text import count, plain
from msel.study._report.labels import Row, in_common, names
from msel.study._report.sheets import (
    as_html,
    as_text,
    digits,
    html_text,
    interval,
    long_sheet,
    metric_sheet,
    number,
    with_error,
)
from msel.study._summary import Tables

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
.text, .long { text-align: left } td.long { white-space: normal; min-width: 10rem }
tr.first td { border-top: 1px solid #dde1e5 } tr:hover td { background: #f6f8fa }
@media print { .scroll { max-height: none; overflow: visible } table { font-size: 8px } }
"""


class Image(NamedTuple):
    metric: str
    png: bytes
    width: int  # on the page, in pixels


def terminal_lines(tables: Tables, metrics: Sequence[str], width: int) -> list[str]:
    """A heading, the columns' titles, and the rows, for a terminal ``width`` cells wide."""
    path, metrics = tables.summary[0]["path"], metrics or tables.listed
    one_path = all(row["method"] == f"{path} + {row['criterion']}" for row in tables.summary)
    keys = ["criterion" if one_path else "method"]
    keys += ["trials"] * bool(tables.missing) + ["failed"] * bool(tables.failed)

    def cells(row: Row) -> dict[str, object]:
        means = {name: with_error(row, name, tables.metrics[name].limits) for name in metrics}
        measured = {name: " ± ".join(filter(None, mean)) for name, mean in means.items()}
        selections = {
            "PCMS": number(row["pcms"]),
            "95 % interval": interval(row, "pcms"),
            "under": number(row["underfit"], ".2f"),
            "over": number(row["overfit"], ".2f"),
            "on path": number(row["on_path"], ".2f"),
        }
        return {key: row[key] for key in keys} | (measured or selections)

    heading = [count(tables.study["trials"], "trial"), in_common(tables.scenarios)]
    heading += [f"path={path}"] * one_path
    lines = as_text(long_sheet(tables, tables.means, cells), names(tables.scenarios), width)
    return [plain(", ".join(filter(None, heading))), *lines]


def page(tables: Tables, images: list[Image], complete: bool) -> str:
    """The page, with its ``images``; they are ``complete`` if they show every scenario."""
    study, common = tables.study, in_common(tables.scenarios)
    title = html_text(f"Study {study['name']}")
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
    found = metric_sheet(tables, metric)
    yield f"<h2>{html_text(found.title)}</h2>"
    for image in images:
        source = f"data:image/png;base64,{base64.b64encode(image.png).decode()}"
        alt = f"{html_text(found.title)}; the next table has the values"
        yield f'<img alt="{alt}" width="{image.width}" src="{source}">'
    yield _paragraph(found.note, "note")
    yield as_html(found)
    if metric in tables.shown and len(tables.labels) > 1:
        yield from _paired(tables, metric)


def _paired(tables: Tables, metric: str) -> Iterator[str]:
    baseline, limits = tables.study["baseline"] or tables.labels[0], tables.metrics[metric].limits

    def cells(row: Row) -> dict[str, object]:
        spec = "+" + digits(row["difference"], limits)
        keys = ("method", "wins", "losses") if metric == "pcms" else ("method",)
        return {key: row[key] for key in keys} | {
            "difference": number(row["difference"], spec),
            "95 % interval": interval(row, "difference", spec),
            "p-value": number(row["p_value"], ".2g"),
        }

    opened = " open" * (metric == tables.shown[0])
    yield f"<details{opened}><summary>Paired differences from {html_text(baseline)}</summary>"
    yield _paragraph(
        "The row's method less that one, on the trials that both have. "
        + "A win is a trial in which only the row's method is correct. " * (metric == "pcms")
        + "The p-values are not corrected for their number. paired.csv compares every pair.",
        "note",
    )
    yield as_html(long_sheet(tables, tables.against(baseline, metric), cells))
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
    yield as_html(long_sheet(tables, tables.means, _details))


def _details(row: Row) -> dict[str, object]:
    return {key: row[key] for key in ("method", "trials", "failed")} | {
        "PCMS": number(row["pcms"]),
        "95 % interval": interval(row, "pcms"),
        "underfit": number(row["underfit"]),
        "overfit": number(row["overfit"]),
        "on path": number(row["on_path"]),
        "precision": number(row["precision"]),
        "recall": number(row["recall"]),
        "coef. error": number(row["coef_error"], ".3g"),
        "path ms": _milliseconds(row["path_seconds"]),
        "criterion ms": _milliseconds(row["criterion_seconds"]),
    }


def _failures(tables: Tables) -> Iterator[str]:
    if any(tables.errors_by_scenario):
        yield "<h2>Failures</h2>"
        yield _paragraph("The first of each scenario and method.", "note")
        keys, errors = ("method", "trial", "error"), tables.errors_by_scenario
        yield as_html(long_sheet(tables, errors, lambda row: {key: row[key] for key in keys}))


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
    yield from (f"<li>{html_text(line)}</li>" for line in lines if line)
    yield "</ul>"


def _milliseconds(seconds: Any) -> str:
    return number(seconds and 1000 * seconds, ".2f")


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html_text(text)}</p>' if text else ""
