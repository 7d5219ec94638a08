"""Which scenarios belong in one panel."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msel.study._report.labels import AXES, Rows, is_number, varying

MIN_POINTS = 3  # of a sweep that gets a curve unasked


class Panel(NamedTuple):
    """Scenarios, by their numbers, that differ only in the ``keys``."""

    keys: tuple[str, ...]
    members: list[int]


def along(scenarios: Rows, keys: Sequence[str]) -> list[Panel]:
    """The scenarios that have these keys, in panels. A key that moves with them splits none."""
    members = [i for i, each in enumerate(scenarios) if all(each[k] is not None for k in keys)]
    if not members:
        return []
    rows = [scenarios[i] for i in members]
    places = {tuple(row[k] for k in keys) for row in rows}

    def follows(key: str) -> bool:
        return len({(row[key], *(row[k] for k in keys)) for row in rows}) == len(places)

    moving = [key for key in varying(rows) if key not in keys and follows(key)]
    return _grouped(scenarios, members, (*keys, *moving))


def longest_first(scenarios: Rows) -> tuple[list[Panel], list[int]]:
    """Sweeps of one numeric key, and the scenarios that are in none."""
    keys = [key for key in varying(scenarios) if key != "stream"]
    keys.sort(key=lambda key: [*AXES, key].index(key))
    panels: list[Panel] = []
    rest = list(range(len(scenarios)))
    while True:
        options = []
        for key in keys:
            numeric = (i for i in rest if is_number(scenarios[i][key]))
            found = _grouped(scenarios, numeric, (key,))
            if long := [panel for panel in found if len(panel.members) >= MIN_POINTS]:
                options.append(long)
        if not options:
            return panels, rest
        panels += max(options, key=lambda option: max(len(panel.members) for panel in option))
        rest = sorted(set(rest).difference(*(panel.members for panel in panels)))


def plane(scenarios: Rows) -> tuple[str, str] | None:
    """The keys of a study that sweeps just two numbers against each other, the longer first."""
    values = {key: {each[key] for each in scenarios} for key in varying(scenarios)}
    sizes = [len(found) for found in values.values() if all(map(is_number, found))]
    if len(values) != 2 or len(sizes) != 2 or min(sizes) < MIN_POINTS:
        return None
    x, y = sorted(values, key=lambda key: -len(values[key]))
    return (x, y) if 2 * len(scenarios) > sizes[0] * sizes[1] else None


def _grouped(scenarios: Rows, members: Iterable[int], keys: tuple[str, ...]) -> list[Panel]:
    groups: dict[object, list[int]] = {}
    for i in members:
        others = tuple(value for key, value in scenarios[i].items() if key not in keys)
        groups.setdefault(others, []).append(i)
    return [Panel(keys, group) for group in groups.values()]
