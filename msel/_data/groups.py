"""``groups`` in each of its forms, as one label per column."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing, suggest
from msel._data.blocks import Membership, is_missing
from msel._data.inputs import is_pandas
from msel._data.labels import Labels, as_label, is_row_count

_SEVERAL = (list, tuple, set, frozenset, range, np.ndarray)
MAX_NAMES_IN_LABEL = 3


def by_name(
    groups: Any, names: Sequence[str] | None, columns: int, spare: Collection[str] = ()
) -> list[Any] | None:
    """A label for each column, if ``groups`` names the columns; None if it goes by position.

    Where groups overlap, each label is a `Membership`. ``spare`` are the columns of a table that
    are not in the design. They may be named or not.
    """
    known = [str(j) for j in range(columns)] if names is None else list(names)
    if isinstance(groups, Mapping) or (is_pandas(groups, "Series") and _named(groups, names)):
        pairs = list(groups.items())
        if pairs and all(_is_list(members) for _, members in pairs):
            pairs = [(member, label) for label, members in pairs for member in members]
        return _assign(pairs, known, spare, "groups names")
    if not (isinstance(groups, list | tuple) and any(map(_is_list, groups))):
        return None
    lists = [list(members) if _is_list(members) else [members] for members in groups]
    members = [member for each in lists for member in each]
    if len(members) == columns and len(lists) in (1, columns):
        # A row or column of labels, as MATLAB has it, unless it lists each column once.
        found = {*map(Labels(known).find, members)} - {None}
        if len(found) < columns and (len(lists) > 1 or set(members) != set(range(columns))):
            return None
    if names is not None and not any(map(_is_numeral, known)):
        lists = [[_name_at(member, known) for member in each] for each in lists]
    labels = [str(i) if names is None else _joined(each) for i, each in enumerate(lists)]
    counts = Counter(labels)  # overlapping groups may begin and end alike
    labels = [label + f" ({i})" * (counts[label] > 1) for i, label in enumerate(labels)]
    pairs = [(member, label) for each, label in zip(lists, labels, strict=True) for member in each]
    return _assign(pairs, known, spare, "groups holds lists of columns, and names")


def may_name_columns(groups: Any) -> bool:
    """A quick test that spares plain labels the work of `by_name`."""
    if groups is None or isinstance(groups, np.ndarray):
        return False
    if isinstance(groups, list | tuple):
        return not {*map(type, groups)} <= {int, str, float, np.int64, np.str_}
    return isinstance(groups, Mapping) or is_pandas(groups, "Series")


def _is_list(value: object) -> bool:
    return isinstance(value, _SEVERAL) or is_pandas(value, "Index", "Series")


def _is_numeral(name: str) -> bool:
    return name.lstrip("-").replace(".", "", 1).isdecimal()


def _named(groups: Any, names: Sequence[str] | None) -> bool:
    """Whether a Series' index names columns. That of a table of annotations only counts rows."""
    index = groups.index
    if names is None:
        return index.dtype.kind in "iu" and set(index) == set(range(len(index)))
    if index.dtype.kind not in "iu":
        return True
    if is_row_count(index):
        return None not in map(Labels(map(str, index)).find, names)
    return any(map(_is_numeral, names))


def _name_at(member: Any, names: Sequence[str]) -> Any:
    """Where no name is a number, a number is a position."""
    is_position = isinstance(member, int | np.integer) and 0 <= member < len(names)
    return names[member] if is_position else member


def _joined(members: Sequence[Any]) -> str:
    names = [as_label(member) for member in members]
    return "+".join(names if len(names) <= MAX_NAMES_IN_LABEL else [names[0], "…", names[-1]])


def _assign(
    pairs: list[tuple[Any, Any]], names: list[str], spare: Collection[str], subject: str
) -> list[Any]:
    if twice := [name for name, number in Counter(names).items() if number > 1]:
        raise MselError(
            f"Several columns are named {twice[0]!r}, so groups cannot tell them apart; "
            "rename them, or give one label per column."
        )
    known, labels, unknown = Labels([*names, *spare]), dict[int, list[Any]](), []
    for column, label in pairs:
        if (place := known.find(column)) is None:
            unknown.append(as_label(column))
        elif as_label(label) in map(as_label, labels.setdefault(place, [])):
            raise MselError(f"{subject} {known.labels[place]!r} twice in one block; list it once.")
        else:
            labels[place].append(label)
    absent = [name for place, name in enumerate(names) if place not in labels]
    if unknown:
        lacks = f", and lacks {listing(map(repr, absent))}" if absent else ""
        raise MselError(
            f"{subject} {listing(map(repr, unknown))}, which A does not have{lacks}; "
            + suggest(unknown[0], absent or names)
        )
    if absent:
        raise MselError(
            f"groups lacks the columns {listing(map(repr, absent))}; put every column in a "
            "block, if only in one of its own."
        )
    return one_label_each([labels[j] for j in range(len(names))], (label for _, label in pairs))


def one_label_each(labels: Sequence[Sequence[Any]], order: Iterable[Any]) -> list[Any]:
    """From the labels of each column's groups, ``groups`` as `Layout` takes it.

    If any overlap, the groups will be numbered as their labels first occur in ``order``.
    """
    if all(len(each) == 1 for each in labels):
        return [each[0] for each in labels]
    if any(not isinstance(label, str) and is_missing(label) for each in labels for label in each):
        raise MselError("groups has missing (NaN) labels; give every group a label.")
    number = {label: i for i, label in enumerate(dict.fromkeys(map(as_label, order)))}
    return [Membership(tuple((number[g], g) for g in map(as_label, each))) for each in labels]
