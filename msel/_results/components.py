"""The chosen blocks of a dictionary, and the numbers that describe them."""

from collections.abc import Iterable
from typing import Any

from msel._model.dictionary import Component
from msel._model.problem import Problem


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


def measures(component: Component | None) -> dict[str, tuple[Any, Any]]:
    """Each parameter, and the amplitude and phase, with its standard error or None."""
    if component is None:
        return {}
    found: dict[str, tuple[Any, Any]] = {
        name: (value, component.errors.get(name)) for name, value in component.parameters.items()
    }
    found["amplitude"] = component.amplitude, component.amplitude_error
    found["phase"] = component.phase, component.phase_error
    return {name: pair for name, pair in found.items() if pair[0] is not None}
