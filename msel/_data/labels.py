"""Labels are text, and those that spell one number are one label."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from msel._data.cells import clean

_WHOLE = re.compile(r"[-+]?[0-9]{1,100}")
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(\.0+)?")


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


def distinct_names(names: Iterable[object] | None, columns: int) -> list[str]:
    """The names of an array's columns if they tell them apart, and otherwise their positions."""
    texts = label_list(names)
    return texts if len(set(texts)) == columns else [*map(str, range(columns))]


def value_key(label: str) -> str:
    """One spelling for 430, 430.0 and 4.3e2, for 0.1 in either precision, and for a midnight."""
    if _WHOLE.fullmatch(label):  # a long ID would lose digits as a float
        return str(int(label))
    if stamp := _TIMESTAMP.fullmatch(label):
        return f"{stamp[1]} {stamp[2]}{stamp[3] or ':00'}".removesuffix(" 00:00:00")
    try:
        number = float(label)
    except ValueError:
        return label
    if "_" in label or not abs(number) < 1e38:  # Python reads 1_2 as twelve, and "Nan" as NaN
        return label
    if number.is_integer():
        return str(int(number))
    single = np.float32(number)
    return f"{float(str(single)) if float(single) == number else number:.15g}"


def spelling_key(label: str) -> str:
    """One spelling for what differs only in letter case, spacing or a final full stop."""
    return clean(label).casefold().removesuffix(".")


class Labels:
    """Finds a label by its text, else by its value, else if ``loose`` by a like spelling."""

    def __init__(self, labels: Iterable[str], loose: bool = False) -> None:
        self.labels = list(labels)
        self._exact = dict(zip(self.labels, range(len(self.labels)), strict=True))
        self._keys = (value_key, spelling_key) if loose else (value_key,)
        self._places: dict[Callable[[str], str], dict[str, int | None]] = {}

    def find(self, label: object) -> int | None:
        """The label's position; None if it is absent, or if several are equally like it."""
        text = label if isinstance(label, str) else as_label(label)
        if text in self._exact:
            return self._exact[text]
        for key in self._keys:
            if key not in self._places:
                places: dict[str, int | None] = {}
                for place, spelling in enumerate(map(key, self.labels)):
                    places[spelling] = None if spelling in places else place
                self._places[key] = places
            if (found := self._places[key].get(key(text))) is not None:
                return found
        return None
