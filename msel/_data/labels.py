"""Labels are text, and those that spell one number are one label."""

from collections.abc import Iterable

import numpy as np


def as_label(value: object) -> str:
    """Labels are text. A whole float, as MATLAB stores integers, loses its ``.0``."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def label_list(labels: object) -> list[str]:
    """None, one label or several, as a list."""
    if labels is None:
        return []
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        return [as_label(labels)]
    return [as_label(label) for label in labels]


def number_key(label: str) -> str:
    """One spelling for 430, 430.0 and 4.3e2, and for 0.1 in single and double precision."""
    if label.isdecimal():  # a long ID would lose digits as a float
        return label.lstrip("0") or "0"
    try:
        number = float(label)
    except ValueError:
        return label
    if "_" in label:  # Python reads 1_2 as twelve
        return label
    return str(int(number)) if number.is_integer() else f"{number:.7g}"


class Labels:
    """Finds labels by their text or, failing that, by the number that they spell."""

    def __init__(self, labels: Iterable[str]) -> None:
        self.labels = list(labels)
        self._exact = dict(zip(self.labels, range(len(self.labels)), strict=True))
        self._numbers: dict[str, int | None] | None = None

    def find(self, label: object) -> int | None:
        """The label's position; None if it is absent, or if several spell its number."""
        text = label if isinstance(label, str) else as_label(label)
        if text in self._exact:
            return self._exact[text]
        if self._numbers is None:
            self._numbers = {}
            for place, key in enumerate(map(number_key, self.labels)):
                self._numbers[key] = None if key in self._numbers else place
        return self._numbers.get(number_key(text))
