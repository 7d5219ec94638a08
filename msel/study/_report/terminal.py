"""The summary as aligned text."""

from collections.abc import Callable, Sequence
from functools import partial

from rich.cells import cell_len

from msel._base.text import count, plain
from msel.study._report.labels import (
    Row,
    in_common,
    interval,
    key_columns,
    names,
    number,
    with_error,
)
from msel.study._summary import Tables

Columns = dict[str, Callable[[Row], object]]
SELECTIONS: Columns = {
    "PCMS": lambda row: number(row["pcms"]),
    "95 % interval": lambda row: interval(row, "pcms"),
    "under": lambda row: number(row["underfit"], ".2f"),
    "over": lambda row: number(row["overfit"], ".2f"),
    "on path": lambda row: number(row["on_path"], ".2f"),
}


def as_lines(tables: Tables, metrics: Sequence[str], width: int) -> list[str]:
    """A heading, the columns' titles, and the rows, for a terminal ``width`` cells wide."""
    first = tables.summary[0]
    one_path = all(r["method"] == f"{first['path']} + {r['criterion']}" for r in tables.summary)
    columns = _columns(tables, metrics or tables.listed, "criterion" if one_path else "method")
    keys, cells = key_columns(tables.scenarios)
    groups = [
        [[plain(cell(row)) for cell in columns.values()] for row in rows.values()]
        for rows in tables.by_scenario()
    ]
    titles = [plain(title) for title in columns]
    key_widths = _widths([keys, *cells])
    widths = _widths([titles, *(line for group in groups for line in group)])
    # Where the scenarios' keys do not fit as columns, each scenario gets a line of its own.
    apart = bool(keys) and sum(key_widths + widths) + 2 * (len(keys) + len(widths) - 1) > width

    def joined(scenario: list[str], line: list[str]) -> str:
        left = [""] if apart else list(map(_right, scenario, key_widths))
        method = line[0] + " " * (widths[0] - cell_len(line[0]))
        return "  ".join([*left, method, *map(_right, line[1:], widths[1:])])

    heading = [count(tables.study["trials"], "trial"), in_common(tables.scenarios)]
    heading += [f"path={first['path']}"] * one_path
    lines = [plain(", ".join(filter(None, heading))), joined(keys, titles)]
    for name, scenario, group in zip(names(tables.scenarios), cells, groups, strict=True):
        lines += [name] * apart + [joined(scenario, group[0])]
        lines += [joined([""] * len(keys), line) for line in group[1:]]
    return lines


def _columns(tables: Tables, metrics: Sequence[str], naming: str) -> Columns:
    def measured(metric: str, row: Row) -> str:
        return " ± ".join(filter(None, with_error(row, metric, tables.metrics[metric].limits)))

    columns: Columns = {naming: lambda row: row[naming]}
    if tables.missing:
        columns["trials"] = lambda row: row["trials"]
    if tables.failed:
        columns["failed"] = lambda row: row["failed"]
    return columns | ({name: partial(measured, name) for name in metrics} or SELECTIONS)


def _widths(lines: list[list[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*lines, strict=True)]


def _right(text: str, width: int) -> str:
    return " " * (width - cell_len(text)) + text
