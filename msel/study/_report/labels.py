"""How a study's scenarios differ: the names that tell them apart, and the sweeps among them."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from msel._base.text import plain

Row = dict[str, Any]
Rows = Sequence[Row]
OPTIONAL = ("noise_correlation", "design_correlation", "design_file", "complex")
MAX_KEY_COLUMNS = 5
AXES = {
    "snr_db": "SNR (dB)",
    "snr": "SNR",
    "measurements": "Measurements N",
    "columns": "Columns p",
    "true_blocks": "True blocks",
    "responses": "Responses L",
    "block_size": "Block size",
}
MIN_POINTS = 3  # of a sweep that gets a curve unasked


def shown(value: object) -> str:
    """A scenario's value as a study file would spell it."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else plain(value)


def axis_title(key: str) -> str:
    return AXES.get(key) or key[:1].upper() + key[1:].replace("_", " ")


def varying(scenarios: Rows) -> list[str]:
    """The keys that differ among ``scenarios``, each of which has every key."""
    return [key for key in scenarios[0] if len({each[key] for each in scenarios}) > 1]


def in_common(scenarios: Rows) -> str:
    """The keys that are the same in all, as ``key=value, ...``."""
    differing = varying(scenarios)
    return setting(scenarios[0], (key for key in scenarios[0] if key not in differing))


def setting(scenario: Row, keys: Iterable[str]) -> str:
    """``key=value, ...``, without the keys that are unset, and the optional ones that are off."""
    used = (k for k in keys if scenario[k] is not None and (scenario[k] or k not in OPTIONAL))
    return ", ".join(f"{key}={shown(scenario[key])}" for key in used)


def names(scenarios: Rows, without: Collection[str] = ()) -> list[str]:
    """For each scenario, its title and the keys that set it apart from others of that title."""
    titled: dict[str | None, list[Row]] = {}
    for scenario in scenarios:
        titled.setdefault(scenario.get("title"), []).append(scenario)
    telling = {title: varying(peers) for title, peers in titled.items()}
    if None in titled and len(titled) > 1:
        telling[None] = varying(scenarios)
    found = []
    for scenario in scenarios:
        title = scenario.get("title")
        keys = (key for key in telling[title] if key not in without and scenario[key] is not None)
        # Where no title speaks for it, a key that is off goes without saying.
        words = [f"{k}={shown(scenario[k])}" for k in keys] if title else [setting(scenario, keys)]
        heading = plain(title) if title and len(titled) > 1 else ""
        found.append(", ".join(filter(None, [heading, *words])))
    return found


def key_columns(scenarios: Rows) -> tuple[list[str], list[list[str]]]:
    """A table's first columns and each scenario's cells: its keys, or else its name."""
    keys = varying(scenarios)
    if "title" in keys or len(keys) > MAX_KEY_COLUMNS:
        return ["scenario"], [[name] for name in names(scenarios)]
    return keys, [[shown(scenario[key]) for key in keys] for scenario in scenarios]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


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
