"""The summary's tables of the fitted blocks: every one of them, the strongest first."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.arguments import in_shell
from msel._base.errors import listing
from msel._base.text import percent
from msel._model.dictionary import Component
from msel._results.coefficients import CAUTION, block_effects, estimates, response_names
from msel._results.components import built, measures
from msel._results.document import Line, Row, Section, Table

if TYPE_CHECKING:
    from msel._results.selection import Selection

MAX_LEVELS = 12  # columns of one block that are listed beneath it
MAX_RESPONSES = 3  # that get a column of estimates each
MAX_VALUES = 3  # of an amplitude or a phase in one cell
MAX_RIVALS = 5  # blocks that were not selected, but are named
MIN_RIVAL = 0.01  # the probability from which such a block is worth naming
ROUNDING = 1e-11  # a standard error this small, beside its estimate, is that of an exact fit


def block_table(result: Selection) -> list[Section]:
    """The table of a dictionary's components, that of the user's blocks, and their footnotes."""
    problem, effects = result.problem, block_effects(result)
    chances = {
        block: percent(p)
        for block, p in (result.inclusion or {}).items()
        if p >= MIN_RIVAL or block in effects
    }
    # The cells under "effect" and "probability", in the order of the rows.
    ends = {
        b: [number(effects[b]), chances.pop(b, "")]
        for b in sorted(effects, key=lambda b: -effects[b])
    }
    components = _component_table(result, ends)
    own = [block for block in ends if built(problem, block) is None]
    listed = [block for block in own if _has_room(result, block)]
    titles, numbers = _estimate_cells(result) if listed else ([], {})

    rows: list[Row] = []
    for block in own:
        label, columns = problem.label(block), problem.block_columns([block]).tolist()
        end = [*ends[block], "kept" if block in result.kept else ""]
        if block not in listed:
            rows.append(([label, _size(result, block), *[""] * len(titles), *end], ""))
        elif len(columns) == 1:
            rows.append(([label, "", *numbers[columns[0]], *end], ""))
        else:
            rows.append(([label, "", *[""] * len(titles), *end], ""))
            rows += [([f"  {problem.data.layout.name(c)}", "", *numbers[c]], "") for c in columns]
    if problem.intercept and listed:
        rows.append((["(intercept)", "", *numbers[-1]], ""))

    beneath = []
    if chances and (listed or components):  # the rows are too long for the words "not selected"
        rivals = (f"{problem.label(block)} ({chance})" for block, chance in chances.items())
        beneath = [Line(f"Not selected, but possible: {listing(rivals, MAX_RIVALS)}")]
    else:
        for block, chance in list(chances.items())[:MAX_RIVALS]:
            rows.append(
                ([problem.label(block), _size(result, block), "", chance, "not selected"], "dim")
            )
    if not rows and not components:
        return []
    headers = ["block", "columns", *titles, "effect", "probability", ""]
    spare = [i for i, title in enumerate(headers) if title in ("std. error", "effect")]
    table = [Table(headers, rows, left=(0, len(headers) - 1), spare=spare)] if rows else []
    return [components, table, beneath + _by_input(result), _footnotes(result, own, listed)]


def _component_table(result: Selection, ends: dict[int, list[str]]) -> Section:
    """A row for each built block among those of ``ends``, which holds the rows' last cells."""
    chosen = {b: c for b in ends if (c := built(result.problem, b)) is not None}
    if not chosen:
        return []
    found = {block: measures(component) for block, component in chosen.items()}
    names = list(dict.fromkeys(name for each in found.values() for name in each))
    rows: list[Row] = []
    for block, component in chosen.items():
        # A default label would only repeat the parameters.
        plain = Component(component.kind, component.inputs, component.parameters).label
        repeats = component.parameters and component.label == plain
        cells = [_measure(*found[block][name]) if name in found[block] else "" for name in names]
        rows.append(([component.kind if repeats else component.label, *cells, *ends[block]], ""))
    table = Table(
        ("component", *names, "effect", "probability"), rows, left=(0,), spare=[len(names) + 1]
    )
    if any("±" in cell for cells, _ in rows for cell in cells[1:]):
        return [table, Line("A number after ± is a standard error.", "dim")]
    return [table]


def _measure(values: Any, errors: Any) -> str:
    """A component's value with its standard error, or the first few of several values."""
    if np.size(values) > 1:
        more = ", …" if len(values) > MAX_VALUES else ""
        return ", ".join(f"{value:.3g}" for value in values[:MAX_VALUES]) + more
    value, error = np.ravel(values).item(), np.ravel(errors).item() or 0
    if not (ROUNDING * abs(value) < error < math.inf):
        return f"{value:.6g}"
    return " ± ".join(_rounded(value, error, value - error, value + error)[:2])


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
