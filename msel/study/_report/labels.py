"""Naming scenarios, and writing numbers, alike in the terminal, the figures and the tables."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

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


def number(value: float | None, spec: str = ".3f") -> str:
    return "–" if value is None else format(value, spec)


def interval(row: Row, name: str, spec: str = ".3f") -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "–" if low is None else f"{low:{spec}} to {high:{spec}}"


def digits(value: float | None, limits: Any) -> str:
    """The format of a metric's value and its error: three decimals for a share, else 3 digits."""
    if (limits and list(limits) == [0, 1]) or not value or not math.isfinite(value):
        return ".3f"
    power = math.floor(math.log10(abs(value)))
    return f".{max(0, 2 - power)}f" if -4 <= power < 6 else ".2e"


def with_error(row: Row, name: str, limits: Any) -> tuple[str, str]:
    """A metric's mean and its standard error, which may be empty."""
    spec, error = digits(row[name], limits), row[f"{name}_se"]
    return number(row[name], spec), "" if error is None else format(error, spec)
