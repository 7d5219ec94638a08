"""Many problems on one design, as a table for the terminal, as JSON, coefficients and one fit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from msel._base.text import percent
from msel._results import record
from msel._results.coefficients import coefficient_rows, estimates, fields
from msel._results.document import Line, Row, Section, Table
from msel._results.model import FittedModel, detach
from msel._results.selection import Selection
from msel._results.selections import Selections
from msel._results.summary import labels, methods_of

MAX_POPULAR = 8


def solved(results: Selections) -> Iterator[tuple[str, Selection]]:
    """The problems that did not fail, with their names. There is at least one."""
    return ((name, r) for name, r in zip(results.names, results, strict=True) if r is not None)


def first_solved(results: Selections) -> Selection:
    return next(solved(results))[1]


def popularity(results: Selections) -> list[tuple[int, int]]:
    """Each block that was selected, and in how many problems; the most selected first."""
    if first_solved(results).problem.expansion is not None:  # each has blocks of its own
        return []
    votes = Counter(block for blocks in results.blocks for block in blocks or ())
    return sorted(votes.items(), key=lambda vote: (-vote[1], vote[0]))


def about_each(results: Selections) -> list[Section]:
    """A row for each problem."""
    first = first_solved(results)
    rows: list[Row] = []
    for name, result in zip(results.names, results, strict=True):
        if result is None:
            rows.append(([name, "", "", "", "failed", ""], "yellow"))
            continue
        noise = "" if result.noise.name == "white" else result.noise.name
        cells = [name, str(len(result.blocks)), percent(result.explained), noise]
        codes = dict.fromkeys(warning.code for warning in result.warnings)
        rows.append(([*cells, ", ".join(result.labels) or "none", ", ".join(codes)], ""))
    headers = ("problem", "size", "explained", "noise", "selected", "warnings")
    title = Line(f"{methods_of(first)} selects:", "bold")
    popular = [
        f"{labels(first.problem, [block])} ({number:,})"
        for block, number in popularity(results)[:MAX_POPULAR]
        if number > 1
    ]
    last = [Line(f"Selected most often: {', '.join(popular)}")] if popular else []
    return [[title, Table(headers, rows, left=(0, 3, 4, 5))], last]


def record_each(results: Selections) -> dict[str, Any]:
    """The object that ``msel select --each --json`` prints."""
    entries = []
    for m, (name, result) in enumerate(zip(results.names, results, strict=True)):
        if result is None:
            entry = {"status": "failed", "reason": str(results.errors[m]), **record.no_verdict()}
        else:
            entry = {"status": "ok", "reason": None, **result.to_dict()}
        entries.append({"problem": name, **entry})
    return {"schema": record.SCHEMA, "results": entries}


def table_of_each(results: Selections) -> tuple[tuple[str, ...], Iterator[list[Any]]]:
    """The header and the rows of each problem's `Selection.table`, behind the problem's name."""
    rows = (
        [name, *row.values()]
        for name, result in solved(results)
        for row in coefficient_rows(result, estimates(result))
    )
    return ("problem", *fields(first_solved(results))), rows


def model_of_each(results: Selections) -> FittedModel:
    """One fit that predicts all the problems. Its ``blocks`` are those that any of them chose."""
    problem = first_solved(results).problem.base
    data = problem.data
    blocks = tuple(sorted(block for block, _ in popularity(results)))
    model = detach(problem, blocks, results.coef, results.intercept)
    names: Sequence[str] = results.names
    if results.coef.ndim == 3:
        names = [f"y{name}_{layer}" for layer in range(data.Y.shape[1]) for name in names]
    elif not data.response_names:
        names = ()
    return replace(model, response_names=tuple(names), summary=record_each(results))
