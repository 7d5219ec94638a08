"""Naming scenarios and methods, and the table that the terminal and the page share."""

from collections.abc import Iterable, Sequence
from typing import Any

from msel._base.text import plain

Rows = Sequence[dict[str, Any]]
OPTIONAL = ("noise_correlation", "design_correlation", "design_file", "complex")


def shown(value: object) -> str:
    """A scenario's value as a study file would spell it."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else plain(value)


def split_keys(rows: Rows) -> tuple[list[str], list[str]]:
    """The scenario keys that vary among ``rows``, and the others that are in use."""
    keys = list(rows[0])
    keys = keys[: keys.index("path")] if "path" in keys else keys
    varying = [key for key in keys if len({row[key] for row in rows}) > 1]
    unused = [key for key in keys if rows[0][key] is None or (key in OPTIONAL and not rows[0][key])]
    return varying, [key for key in keys if key not in varying + unused]


def setting(row: dict[str, Any], keys: Iterable[str]) -> str:
    """``key=value, ...``, without the optional keys that are off."""
    return ", ".join(f"{key}={shown(row[key])}" for key in keys if row[key] or key not in OPTIONAL)


def method(row: dict[str, Any]) -> str:
    return plain(f"{row['path']} + {row['criterion']}")


def number(value: float | None, spec: str = ".3f") -> str:
    return "–" if value is None else format(value, spec)


def interval(row: dict[str, Any], name: str, spec: str = ".3f") -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "–" if low is None else f"{low:{spec}} to {high:{spec}}"
