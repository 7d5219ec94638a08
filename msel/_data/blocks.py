"""Which of the user's columns form which block, and what the blocks are called."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing, suggest
from msel._data.inputs import is_pandas, numeric, refuse, vector, whole_number
from msel._data.labels import Labels, as_label, is_row_count, label_list
from msel._numerics.arrays import Array

_SEVERAL = (list, tuple, set, frozenset, range, np.ndarray)
MAX_NAMES_IN_LABEL = 3


def spans(starts: Array, sizes: Array, blocks: Sequence[int] | Array) -> Array:
    """The positions start … start + size − 1 of each of ``blocks``, concatenated."""
    index = np.asarray(blocks, dtype=np.intp)
    counts = sizes[index]
    result: Array = np.repeat(starts[index] - counts.cumsum() + counts, counts)
    return result + np.arange(len(result))


def has_repeats(columns: Array) -> bool:
    return bool(np.bincount(columns).max(initial=0) > 1)


def first_copies(columns: Array) -> Array:
    """A mask that is true where a column occurs for the first time."""
    mask = np.zeros(len(columns), bool)
    mask[np.unique(columns, return_index=True)[1]] = True
    return mask


@dataclass(frozen=True)
class Membership:
    """A column's label where groups overlap: the number and the label of each of its groups."""

    groups: tuple[tuple[int, str], ...]


def _per_column(values: Any, name: str, n_columns: int) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        refuse(np.ma.getmaskarray(values), name, "masked")
    # A list becomes objects, or NumPy would turn a NaN among strings into the label "nan".
    array = np.asarray(values, dtype=None if isinstance(values, np.ndarray) else object)
    return vector(array, name, n_columns, "column")


def column_names(names: Any, n_columns: int) -> list[str] | None:
    """The ``names`` of an array's columns, checked and as text."""
    return None if names is None else label_list(_per_column(names, "names", n_columns))


def _overlapping(memberships: Array) -> tuple[Array, Array, Array]:
    """`_number_groups` for groups that overlap, which keep the order they were given in."""
    pairs = sorted((group, j) for j, member in enumerate(memberships) for group in member.groups)
    sizes = Counter(group for group, _ in pairs)
    labels = np.array([label for _, label in sizes], object)
    return np.array([j for _, j in pairs]), np.array([*sizes.values()]), labels


def _number_groups(groups: Any, n_columns: int) -> tuple[Array, Array, Array]:
    """The columns block by block, and the blocks' sizes and labels, by first appearance."""
    labels = _per_column(groups, "groups", n_columns)
    if isinstance(labels[0], Membership):
        return _overlapping(labels)
    if labels.dtype.kind == "O":
        if any(isinstance(g, list | tuple | np.ndarray) for g in labels):
            raise MselError("groups holds lists; give one label per column, such as [0, 0, 1].")
        missing = np.array([not isinstance(g, str) and is_missing(g) for g in labels])
        labels = np.array([as_label(g) for g in labels])
    else:
        missing = labels != labels
    if missing.any():
        raise MselError(
            f"groups has {missing.sum()} missing (NaN) labels, the first at column "
            f"{missing.argmax()} (counting from 0); give every column a label."
        )
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    block_of = np.argsort(np.argsort(firsts))[inverse]
    return np.argsort(block_of, kind="stable"), np.bincount(block_of), labels[np.sort(firsts)]


def is_missing(value: object) -> bool:
    return str(value) in ("None", "nan", "<NA>", "NaT")


class Layout:
    """The blocks, in the user's numbering.

    ``order`` lists the columns block by block, so a column that groups share is there repeatedly.
    """

    def __init__(self, n_columns: int, block_size: Any, groups: Any, names: Any) -> None:
        self.names = None if names is None else _per_column(names, "names", n_columns).copy()
        size = None if block_size is None else whole_number(block_size, "block_size", 1)
        self._labels: Array | None
        if groups is None:
            size = size or 1
            if n_columns % size:
                raise MselError(
                    f"A has {n_columns} columns, which is not a multiple of the block size {size}; "
                    "correct the size, or give groups for unequal blocks."
                )
            self.sizes: Array = np.full(n_columns // size, size)
            self.order: Array = np.arange(n_columns)
            self._labels = self.names if size == 1 else None
        else:
            self.order, self.sizes, self._labels = _number_groups(groups, n_columns)
            if size is not None and (self.sizes != size).any():
                raise MselError(
                    f"block_size is {size}, but groups puts the {n_columns} columns in "
                    f"{len(self.sizes)} blocks of {self.sizes.min()} to {self.sizes.max()}; "
                    "give only one of the two."
                )
        self.starts: Array = self.sizes.cumsum() - self.sizes

    @classmethod
    def of(cls, order: Array, sizes: Array, labels: Array, names: Array | None) -> "Layout":
        """The layout of blocks that are already formed. A column may be in none of them."""
        layout = cls(len(sizes), None, None, None)
        layout.order, layout.sizes, layout.starts = order, sizes, sizes.cumsum() - sizes
        layout._labels, layout.names = labels, names
        return layout

    def source(self, blocks: Sequence[int] | Array) -> Array:
        """The columns of each of ``blocks`` in turn, with those that they share repeated."""
        return self.order[spans(self.starts, self.sizes, blocks)]

    def columns(self, blocks: Sequence[int] | Array) -> Array:
        """The columns of ``blocks``, block by block, and each once."""
        columns = self.source(blocks)
        return columns[first_copies(columns)] if self.overlaps else columns

    @cached_property
    def overlaps(self) -> bool:
        return has_repeats(self.order)

    @cached_property
    def owners(self) -> Array:
        """The block of each column; the last one, where groups overlap."""
        owners = np.zeros(self.order.max() + 1, np.intp)
        owners[self.order] = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return owners

    def label(self, block: int) -> str:
        return str(block) if self._labels is None else as_label(self._labels[block])

    def name(self, column: int) -> str:
        return str(column) if self.names is None else as_label(self.names[column])

    def find(self, labels: Any) -> tuple[int, ...]:
        """The blocks that ``keep`` names."""
        if not (wanted := label_list(labels)):
            return ()
        known = Labels(self.label(block) for block in range(len(self.sizes)))
        return tuple(sorted({self._find(label, known) for label in wanted}))

    def _find(self, label: str, known: Labels) -> int:
        if (block := known.find(label)) is None:
            names = () if self.names is None else map(as_label, self.names)
            if (column := Labels(names).find(label)) is not None:
                owner = known.labels[self.owners[column]]
                advice = f"it is a column of the block {owner!r}, so keep that."
            else:
                advice = suggest(label, known.labels)
            raise MselError(f"There is no block {label!r} to keep; {advice}")
        if known.labels.count(known.labels[block]) > 1:
            raise MselError(f"Several blocks are called {label!r}; rename the one to keep.")
        return block

    def support(self, support: Any) -> tuple[int, ...]:
        """The true blocks, checked."""
        if isinstance(support, set | frozenset):
            support = list(support)
        array = numeric(support, "support").reshape(-1)
        count = len(self.sizes)
        if (
            array.dtype.kind not in "iuf"
            or not np.isin(array, np.arange(count)).all()
            or len(np.unique(array)) < len(array)
        ):
            raise MselError(
                f"support must list distinct block indices from 0 to {count - 1}, not columns or "
                "a mask; correct it or leave it out."
            )
        return tuple(sorted(map(int, array)))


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
