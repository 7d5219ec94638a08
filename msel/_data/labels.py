"""Labels are text, and those that spell one number are one label."""

from collections.abc import Callable, Iterable

import numpy as np

from msel._data.cells import clean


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


def spelling_key(label: str) -> str:
    """One spelling for what differs only in letter case, spacing or a final full stop."""
    return clean(label).casefold().removesuffix(".")


class Labels:
    """Finds a label by its text, else by the number that it spells, else ``loose``ly spelled."""

    def __init__(self, labels: Iterable[str], loose: bool = False) -> None:
        self.labels = list(labels)
        self._exact = dict(zip(self.labels, range(len(self.labels)), strict=True))
        self._keys = (number_key, spelling_key) if loose else (number_key,)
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
