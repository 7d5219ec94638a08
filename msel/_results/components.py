"""The chosen blocks of a dictionary: as objects, as JSON values, and as the summary's table."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.text import percent
from msel._model.dictionary import Component
from msel._model.problem import Problem
from msel._results.document import Line, Row, Section, Table

if TYPE_CHECKING:
    from msel._results.selection import Selection

MAX_SHOWN = 3  # values of an amplitude or a phase in one cell


def built(problem: Problem, block: int) -> Component | None:
    """The component of a block that a dictionary has built. The user's own blocks have none."""
    pool = () if problem.expansion is None else problem.expansion.components
    return pool[block] if block < len(pool) else None


def of_blocks(problem: Problem, blocks: Iterable[int]) -> tuple[Component, ...]:
    if problem.expansion is None:
        return ()
    return tuple(built(problem, block) or _ordinary(problem, block) for block in blocks)


def _ordinary(problem: Problem, block: int) -> Component:
    label, single = problem.label(block), problem.data.layout.sizes[block] == 1
    return Component("line" if single else "factor", (label,), label=label)


def as_json(component: Component) -> dict[str, Any]:
    return {key: value for key, value in vars(component).items() if key != "state"}


def measures(component: Component) -> dict[str, tuple[Any, Any]]:
    """Each parameter, and the amplitude and phase, with its standard error or None."""
    found: dict[str, tuple[Any, Any]] = {
        name: (value, component.errors.get(name)) for name, value in component.parameters.items()
    }
    found["amplitude"] = component.amplitude, component.amplitude_error
    found["phase"] = component.phase, component.phase_error
    return {name: pair for name, pair in found.items() if pair[0] is not None}


def component_fields(result: Selection) -> list[str]:
    """The columns that the chosen components add to the table of coefficients."""
    names = dict.fromkeys(name for each in result.components for name in measures(each))
    return [field for name in names for field in (name, f"{name}_error")]


def component_cells(result: Selection, block: int, response: int, count: int) -> dict[str, Any]:
    """Their values in a row of that table. One for each of ``count`` responses gives this row's."""
    cells, component = dict.fromkeys(component_fields(result)), built(result.problem, block)
    for name, pair in ({} if component is None else measures(component)).items():
        for field, value in zip((name, f"{name}_error"), pair, strict=True):
            values = np.ravel(value).tolist()
            cells[field] = values[response if len(values) == count else 0]
    return cells


def component_table(result: Selection, effects: dict[int, str]) -> Section:
    """A row for each built block among those of ``effects``, in that order."""
    chosen = {b: c for b in effects if (c := built(result.problem, b)) is not None}
    if not chosen:
        return []
    found = {block: measures(component) for block, component in chosen.items()}
    names = list(dict.fromkeys(name for each in found.values() for name in each))
    inclusion, rows = result.inclusion or {}, list[Row]()
    for block, component in chosen.items():
        # A default label would only repeat the parameters.
        plain = Component(component.kind, component.inputs, component.parameters).label
        repeats = component.parameters and component.label == plain
        cells = [_cell(*found[block][name]) if name in found[block] else "" for name in names]
        probability = percent(inclusion[block]) if block in inclusion else ""
        label = component.kind if repeats else component.label
        rows.append(([label, *cells, effects[block], probability], ""))
    headers = ("component", *names, "effect", "probability")
    table: list[Line | Table] = [Table(headers, rows, left=(0,), spare=[len(names) + 1])]
    if any(error is not None for each in found.values() for _, error in each.values()):
        table.append(Line("A number after ± is a standard error.", "dim"))
    return table


def _cell(values: Any, errors: Any) -> str:
    values = np.ravel(values).tolist()
    errors = [None] * len(values) if errors is None else np.ravel(errors).tolist()
    if len(values) == 1:
        return _with_error(values[0], errors[0])
    more = ", …" if len(values) > MAX_SHOWN else ""
    return ", ".join(f"{value:.3g}" for value in values[:MAX_SHOWN]) + more


def _with_error(value: float, error: float | None) -> str:
    """Both to the place of the error's second digit."""
    if error is None or not 0 < error < math.inf or not math.isfinite(value):
        return f"{value:.6g}"
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(digits, 12)}g}".rstrip(".") + f" ± {error:.2g}"
