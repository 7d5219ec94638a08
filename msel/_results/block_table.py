"""The summary's table of the fitted blocks: every one of them, the strongest first."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from msel._base.arguments import in_shell
from msel._base.errors import listing
from msel._base.text import percent
from msel._results.coefficients import (
    CAUTION,
    Estimates,
    block_effects,
    estimates,
    response_names,
)
from msel._results.document import Line, Row, Section, Table
from msel._results.result import Result

MOST_LEVELS = 12  # columns of one block that are listed beneath it
MOST_RESPONSES = 3  # that get a column of estimates each
MOST_RIVALS, LEAST_RIVAL = 5, 0.01  # blocks that were left out, and their least probability


def number(value: Any) -> str:
    """Four digits, and no exponent for an amount such as 125,000."""
    if np.iscomplexobj(value):
        return f"{value:.3g}"
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e12 else f"{value:.4g}"


def block_table(result: Result) -> list[Section]:
    """The table, and its footnotes."""
    problem, inclusion, effects = result.problem, result.inclusion or {}, block_effects(result)
    layout, responses = problem.data.layout, response_names(result)
    fitted = sorted(effects, key=lambda block: -effects[block])
    rivals = [b for b, p in inclusion.items() if b not in effects and p >= LEAST_RIVAL]
    most = 1 if layout.names is None else MOST_LEVELS
    listed = {b for b in fitted if layout.sizes[b] <= most and len(responses) <= MOST_RESPONSES}
    found = estimates(result) if listed else None
    place = {} if found is None else {column: i for i, column in enumerate(found.columns.tolist())}
    titles = ("estimate", "std. error", "95% interval")
    if len(responses) > 1:
        names = problem.data.response_names or [f"response {name}" for name in responses]
        titles = (*names, "", "")[:MOST_RESPONSES]  # type: ignore[assignment]

    def beneath(label: str, at: int) -> Row:
        return [label, "", *_numbers(found, at), "", "", ""], ""

    def describe(block: int) -> Iterator[Row]:
        columns, used = problem.block_columns([block]).tolist(), block in effects
        single = block in listed and len(columns) == 1
        cells = [
            problem.label(block),
            str(len(columns)) if block not in listed and layout.sizes.max() > 1 else "",
            *(_numbers(found, place[columns[0]]) if single else ("", "", "")),
            number(effects[block]) if used else "",
            percent(inclusion[block]) if block in inclusion else "",
            "kept" if block in result.kept else "" if used else "not selected",
        ]
        yield cells, "" if used else "dim"
        for column in columns if block in listed and not single else ():
            yield beneath(f"  {layout.name(column)}", place[column])

    rows = [row for block in fitted for row in describe(block)]
    rows += [beneath("(intercept)", -1)] if problem.intercept and listed else []
    notes = _footnotes(result, fitted, listed)
    if listed and rivals:  # the rows are long enough without the words "not selected"
        chances = (f"{problem.label(b)} ({percent(inclusion[b])})" for b in rivals)
        notes.insert(0, Line(f"Not selected, but possible: {listing(chances, MOST_RIVALS)}"))
    else:
        rows += [row for block in rivals[:MOST_RIVALS] for row in describe(block)]
    headers = ("block", "columns", *titles, "effect", "probability", "")
    spare = (3, 5) if len(responses) == 1 else (5,)
    return [[Table(headers, rows, left=(0, 7), spare=spare)], notes] if rows else []


def _numbers(found: Estimates | None, at: int) -> list[str]:
    """Three cells: one response's estimate, error and interval, or several responses' estimates."""
    assert found is not None
    parts = found.estimate[at], found.std_error[at], found.low[at], found.high[at]
    texts = [_rounded(*values) for values in zip(*parts, strict=True)]
    if len(texts) > 1:
        return [*(f"{value} ({error})" if error else value for value, error, _ in texts), ""][:3]
    return list(texts[0])


def _rounded(estimate: Any, error: float, low: Any, high: Any) -> tuple[str, str, str]:
    """All to the place of the error's second digit."""
    if not error > 1e-11 * abs(estimate):  # an exact fit, or a coefficient held at zero
        return number(estimate), "", ""
    if np.iscomplexobj(estimate):
        return number(estimate), f"{error:.2g}", ""
    places, size = 1 - math.floor(math.log10(error)), max(abs(low), abs(high))
    form = f",.{max(places, 0)}f"
    if size < 1e-4 or size > 1e12:
        form = f".{max(math.floor(math.log10(size)) + places, 1)}e"
    spread = format(error, form if form.endswith("f") else ".1e")
    return format(estimate, form), spread, f"{low:{form}} to {high:{form}}"


def _footnotes(result: Result, fitted: list[int], listed: set[int]) -> list[Line]:
    problem, notes = result.problem, []
    names = problem.data.response_names
    exact = result.path.candidates[result.index].exact
    if fitted:
        moved = names[0] if len(names) == 1 else "Y"
        notes.append(
            f"effect: how far the block moves {moved} in a typical row (root mean square)."
        )
    if result.inclusion:
        notes.append("probability: that the block matters, given the data.")
    if listed and result.estimate != "refit":
        notes.append("The estimates are those of least squares on these blocks.")
    if problem.intercept and any(_is_factor(result, block) for block in listed):
        notes.append("A factor's levels are measured from their average.")
    if listed and not exact and problem.data.Y.shape[1] > 1:
        notes.append("In brackets: standard errors, which ignore the selection and are too small.")
    elif listed and not exact:
        notes.append(CAUTION)
    if any(block not in listed for block in fitted):
        notes.append(f"{'--out FILE.csv' if in_shell() else 'table()'} gives every coefficient.")
    return [Line(note, "dim") for note in notes]


def _is_factor(result: Result, block: int) -> bool:
    layout = result.problem.data.layout
    names = [layout.name(column) for column in layout.columns([block])]
    return len(names) > 1 and all(name.startswith(f"{layout.label(block)}=") for name in names)
