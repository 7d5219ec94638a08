"""Checks of the single values in a study, each returning one canonical Python type."""

import numbers
from collections.abc import Collection, Iterable
from typing import Any

from msel._base.errors import MselError, suggest


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _given(value: object) -> str:
    return f"the text {value!r}; write it without quotes" if isinstance(value, str) else repr(value)


def whole(key: str, value: Any, low: int, high: int = 10**9) -> int:
    """``value`` as an int within the bounds; 1e3 counts as 1000."""
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise MselError(
            f"{key} must be a whole number from {low} to {high:,}, not {_given(value)}."
        )
    return int(value)


def real(key: str, value: Any, low: float, high: float) -> float:
    """``value`` as a float within the bounds."""
    if not (_is_number(value) and low <= value <= high):
        raise MselError(
            f"{key} must be a number from {low:.4g} to {high:.4g}, not {_given(value)}."
        )
    # One value, one seed: -0.0 becomes 0.0, and 0.1 * 3 becomes 0.3.
    return float(f"{float(value):.12g}") + 0.0


def known_keys(given: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse the first key that is not ``known``."""
    for key in given:
        if key not in known:
            raise MselError(f"Unknown key {key!r} in {where}; {suggest(key, known)}")


def several(key: str, value: Any, may_be_empty: bool = False) -> tuple[Any, ...]:
    """A list as a tuple, and anything else as a tuple of one."""
    many = isinstance(value, Iterable) and not isinstance(value, str | dict)
    if not (items := tuple(value) if many else (value,)) and not may_be_empty:
        raise MselError(f"{key} is empty; list at least one.")
    return items
