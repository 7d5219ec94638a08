"""Matching by label. Labels are text, and those that spell one number are one label."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing
from msel._data.cells import clean
from msel._numerics.arrays import Array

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


def match_rows(ours: Any, theirs: Any, first: str, second: str, notes: list[str]) -> Array | None:
    """Where each label of our pandas index is in theirs, or None to match the rows by position."""
    if ours.equals(theirs) or label_list(ours) == label_list(theirs):
        return None
    places, same_length = _places(ours, theirs), len(ours) == len(theirs)
    if np.array_equal(places, np.arange(len(theirs))):
        return None
    only = (first, ours[places < 0]), (second, theirs[_places(theirs, ours) < 0])
    differences = " and ".join(
        f"only {name} has {listing(map(repr, label_list(labels)), 3)}"
        for name, labels in only
        if len(labels)
    )
    # pandas numbers the rows of whatever has lost its labels, so 0, 1, 2, … may mean nothing.
    numbered = is_row_count(ours) or is_row_count(theirs)
    remedy = "align them with .loc, or pass arrays to match rows by position"
    if differences and not (numbered and same_length):
        raise MselError(
            f"The labels of the rows differ between {first} ({len(ours):,} rows) and {second} "
            f"({len(theirs):,}): {differences}; {remedy}."
        )
    if differences:
        notes.append(
            f"The rows of {first} and {second} were matched by position, since one of them only "
            f"numbers its rows, and their labels differ: {differences}."
        )
    if differences or not same_length:  # the shapes are checked later
        return None
    if numbered or len(set(places)) < len(places):
        raise MselError(
            f"{first} and {second} have the same row labels in different orders; {remedy}."
        )
    return places


def is_row_count(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _places(ours: Any, theirs: Any) -> Array:
    """Where pandas finds each of our labels among theirs, else its text (7 for "7"), else −1."""
    first, places = np.flatnonzero(~theirs.duplicated()), np.full(len(ours), -1)
    with suppress(TypeError, ValueError):  # indexes of kinds that pandas cannot compare
        places = np.append(first, -1)[theirs[first].get_indexer(ours)]
    if len(lost := np.flatnonzero(places < 0)):
        found = map(Labels(label_list(theirs)).find, ours[lost])
        places[lost] = [-1 if place is None else place for place in found]
    return places
