"""The summary's table of the fitted blocks: every one of them, the strongest first."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.arguments import in_shell
from msel._base.errors import listing
from msel._base.text import percent
from msel._results.coefficients import CAUTION, block_effects, estimates, response_names
from msel._results.components import built, component_table
from msel._results.document import Line, Row, Section, Table

if TYPE_CHECKING:
    from msel._results.selection import Selection

MAX_LEVELS = 12  # columns of one block that are listed beneath it
MAX_RESPONSES = 3  # that get a column of estimates each
MAX_RIVALS = 5  # blocks that were not selected, but are named
MIN_RIVAL = 0.01  # the probability from which such a block is worth naming
ROUNDING = 1e-11  # a standard error this small, beside its estimate, is that of an exact fit


def block_table(result: Selection) -> list[Section]:
    """The table, and its footnotes."""
    problem, inclusion, effects = result.problem, result.inclusion or {}, block_effects(result)
    layout = problem.data.layout
    fitted = sorted(effects, key=lambda block: -effects[block])
    of_dictionary = component_table(result, {block: number(effects[block]) for block in fitted})
    fitted = [block for block in fitted if built(problem, block) is None]
    listed = [block for block in fitted if _has_room(result, block)]
    titles, numbers = _estimate_cells(result) if listed else ([], {})

    def row(name: str, column: int | None = None, **cells: str) -> Row:
        """``column`` is the one whose estimates are shown; −1 is the intercept."""
        middle = [""] * len(titles) if column is None else numbers[column]
        last = [cells.get(key, "") for key in ("effect", "probability", "remark")]
        return [name, cells.get("size", ""), *middle, *last], cells.get("style", "")

    rows = []
    for block in fitted:
        label, columns = problem.label(block), problem.block_columns([block]).tolist()
        cells = {
            "effect": number(effects[block]),
            "probability": percent(inclusion[block]) if block in inclusion else "",
            "remark": "kept" if block in result.kept else "",
        }
        if block not in listed:
            rows.append(row(label, None, size=_size(result, block), **cells))
        elif len(columns) == 1:
            rows.append(row(label, columns[0], **cells))
        else:
            rows.append(row(label, None, **cells))
            rows += [row(f"  {layout.name(column)}", column) for column in columns]
    if problem.intercept and listed:
        rows.append(row("(intercept)", -1))

    rivals = {b: percent(p) for b, p in inclusion.items() if b not in effects and p >= MIN_RIVAL}
    beneath = []
    if (
        listed or of_dictionary
    ) and rivals:  # the rows are long enough without the words "not selected"
        chances = (f"{problem.label(block)} ({chance})" for block, chance in rivals.items())
        beneath = [Line(f"Not selected, but possible: {listing(chances, MAX_RIVALS)}")]
    else:
        for block, chance in list(rivals.items())[:MAX_RIVALS]:
            cells = {"size": _size(result, block), "remark": "not selected", "style": "dim"}
            rows.append(row(problem.label(block), None, probability=chance, **cells))
    beneath += _by_input(result)
    if not rows and not of_dictionary:
        return []
    headers = ["block", "columns", *titles, "effect", "probability", ""]
    spare = [i for i, title in enumerate(headers) if title in ("std. error", "effect")]
    table = Table(headers, rows, left=(0, len(headers) - 1), spare=spare)
    return [of_dictionary, [table] if rows else [], beneath, _footnotes(result, fitted, listed)]


def _by_input(result: Selection) -> list[Line]:
    """The probability that each of the user's columns is in some term. Runs have too many."""
    ranked = sorted((result.input_inclusion or {}).items(), key=lambda item: -item[1])
    shown = [f"{name} ({percent(p)})" for name, p in ranked if p >= MIN_RIVAL]
    if not shown or any(component.kind == "run" for component in result.components):
        return []
    return [Line(f"Probability that a column matters in any way: {listing(shown, 20)}")]


def _has_room(result: Selection, block: int) -> bool:
    """Whether a block's coefficients are few enough to list, and have names to list them by."""
    data = result.problem.data
    most = 1 if data.layout.names is None else MAX_LEVELS
    return bool(data.layout.sizes[block] <= most and len(response_names(result)) <= MAX_RESPONSES)


def _size(result: Selection, block: int) -> str:
    sizes = result.problem.data.layout.sizes
    return str(sizes[block]) if sizes.max() > 1 else ""


def _estimate_cells(result: Selection) -> tuple[list[str], dict[int, list[str]]]:
    """Titles, and each column's cells: three for one response, or else one for each response."""
    found, names = estimates(result), response_names(result)
    values = zip(found.estimate, found.std_error, found.low, found.high, strict=True)
    cells, family = {}, result.problem.family
    for column, parts in zip([*found.columns.tolist(), -1], values, strict=True):
        texts = list(map(_rounded, *parts))
        if len(names) == 1:
            cells[column] = list(texts[0])
        else:
            cells[column] = [f"{value} ({error})" if error else value for value, error, _ in texts]
        if family:  # an intercept is no ratio
            ratios = np.exp(parts[0].clip(-700, 700)) if column >= 0 else ()
            cells[column].append(", ".join(map(number, ratios)))
    ratio = [family.ratio + "s" * (len(names) > 1)] if family else []
    if len(names) == 1:
        return ["estimate", "std. error", "95% interval", *ratio], cells
    named = result.problem.data.response_names or family
    return [*(name if named else f"response {name}" for name in names), *ratio], cells


def number(value: Any) -> str:
    """Four digits, and no exponent for an amount such as 125,000."""
    if np.iscomplexobj(value):
        return f"{value:.3g}"
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e12 else f"{value:.4g}"


def _rounded(estimate: Any, error: float, low: Any, high: Any) -> tuple[str, str, str]:
    """The estimate, its error and its interval, all to the place of the error's second digit."""
    if not error > ROUNDING * abs(estimate):  # also NaN, for a coefficient held at zero
        return number(estimate), "", ""
    if np.iscomplexobj(estimate):
        return number(estimate), f"{error:.2g}", ""
    places, size = 1 - math.floor(math.log10(error)), max(abs(low), abs(high))
    if 1e-4 <= size <= 1e12:
        form = error_form = f",.{max(places, 0)}f"
    else:
        form, error_form = f".{max(math.floor(math.log10(size)) + places, 1)}e", ".1e"
    return format(estimate, form), format(error, error_form), f"{low:{form}} to {high:{form}}"


def _footnotes(result: Selection, fitted: list[int], listed: list[int]) -> list[Line]:
    problem, notes = result.problem, []
    names = problem.data.response_names
    if result.blocks or result.kept:
        moved = names[0] if len(names) == 1 else "Y"
        if problem.family is not None:
            moved = "the log-odds" if result.classes else "the logarithm of the mean"
        notes.append(f"effect: how far the block moves {moved} in a typical row.")
    if listed and (classes := result.classes):
        each = repr(classes[1]) if len(classes) == 2 else "each class"
        notes.append(f"The estimates are log-odds of {each} against {classes[0]!r}.")
    if result.inclusion:
        notes.append("probability: that the block matters, given the data.")
    if listed and result.estimate != "refit":
        notes.append("The estimates are those of least squares on these blocks.")
    if problem.intercept and any(_is_factor(result, block) for block in listed):
        notes.append("A factor's levels are measured from their centre: read their differences.")
    if listed and not result.path.candidates[result.index].exact:
        if (alone := len(response_names(result)) == 1) and not problem.is_complex:
            notes.append(CAUTION)
        else:
            where = "" if alone else " (in brackets)"
            notes.append(f"The standard errors{where} ignore the selection, and are too small.")
    if len(listed) < len(fitted):
        notes.append(f"{'--out FILE.csv' if in_shell() else 'table()'} gives every coefficient.")
    return [Line(note, "dim") for note in notes]


def _is_factor(result: Selection, block: int) -> bool:
    layout = result.problem.data.layout
    names = [layout.name(column) for column in layout.columns([block])]
    return len(names) > 1 and all(name.startswith(f"{layout.label(block)}=") for name in names)
