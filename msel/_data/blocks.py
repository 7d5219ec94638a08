"""Which of the user's columns form which block, and what the blocks are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msel._base.errors import MselError, suggest
from msel._data.inputs import numeric, refuse, vector, whole_number
from msel._data.labels import Labels, label_list
from msel._data.labels import as_label as as_label
from msel._numerics.arrays import Array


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
