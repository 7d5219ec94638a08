"""What a data file holds, and its blocks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import msel
from msel._base.errors import MselError, argument, suggest
from msel._data.blocks import Layout, by_name, may_name_columns, one_label_each
from msel._data.data import Data
from msel._data.inputs import design_matrix
from msel._data.prepare import as_columns, dictionary_specs, prepare
from msel._data.tables.design import Design


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dataset(Design):
    """The contents of a data file. Shapes and values are checked by :meth:`problem`.

    Attributes
    ----------
    A : (N, p) array, memory map or SciPy sparse array
    Y : (N, L) or (N,) array
    block_size, groups, names, weights
        As in :class:`msel.Problem`; None where the file has none.
    support : tuple of int or None
        The true blocks, counted from 0 whatever the format.
    response_names : tuple of str
        The names of the columns of Y, where they have names.
    factors : tuple of str
        The columns of a table that became blocks of dummies.
    notes : tuple of str
        What the reader assumed, filled in or left out, a sentence each.
    covariance : (N, N) array or None
    missing : "refuse", "drop" or "fill"
        A table's missing values have been treated so. Those of an archive are treated by `problem`.
    rows : int array or None
        Which of a table's rows these are, where some were left out.
    intercept : bool or None
        What a formula says of the intercept.
    header : tuple of str
        All the columns of a table.
    classes : tuple or None
        The sorted labels of a response of text or categories. Y holds places in them.
    offset, offset_name
        The (N,) offset and the name of its column, or None.
    coding, unfilled
        How a table became A, and its columns as they were given. Their form is not public.
    """

    block_size: int | None = None
    support: tuple[int, ...] | None = None
    covariance: NDArray[Any] | None = None

    def problem(self, **overrides: Any) -> "msel.Problem":
        """The :class:`msel.Problem`, with keyword arguments overriding the file.

        A ``block_size`` or ``groups`` replaces both of the file's. Where that forms other blocks,
        the file's ``support`` is left out, since it counts the old ones.
        """
        intercept = overrides.pop("intercept", bool(self.intercept))
        noise = overrides.pop("noise", "white")
        specs, overrides["block_size"] = dictionary_specs(
            overrides.pop("dictionary", None), overrides.get("block_size")
        )
        data = (for_dictionary(self) if specs else self).data(**overrides)
        return msel.Problem.from_data(data, intercept, noise=noise, dictionaries=specs)

    def data(self, **overrides: Any) -> Data:
        """The checked data behind `problem`, which takes the same overrides."""
        keys = ("block_size", "groups", "names", "support", "weights", "covariance", "missing")
        settings = {key: getattr(self, key) for key in (*keys, "offset")}
        size, groups = overrides.pop("block_size", None), overrides.pop("groups", None)
        # Whoever replaced the names, and so perhaps A, has made the coding useless.
        coding = self.coding if self.coding and self.coding.names == self.names else None
        for key in ("formula", "missing") if coding else ():
            if overrides.get(key) not in (None, self.missing):
                raise MselError(f"The table is already coded; give {key} to msel.io.load.")
        if size is not None and (self.factors or (coding and coding.terms)):
            cut = f"dummies of the column {self.factors[0]!r}" if self.factors else "terms"
            raise MselError(
                f"A block size would cut across the {cut}; leave {argument('block_size')} out."
            )
        if coding and may_name_columns(groups):
            from msel._data.tables.encode import named_groups

            groups = named_groups(coding, self.header, groups)
        if size is not None or groups is not None:
            settings |= {"block_size": size, "groups": groups}
            # A file that names no blocks leaves their size to the caller, and its support stands.
            has_blocks = self.block_size is not None or self.groups is not None
            if has_blocks and self.support is not None and not self._has_blocks(size, groups):
                settings["support"] = None
        data = prepare(self.A, self.Y, **(settings | overrides))
        unfilled = self.unfilled if coding else None
        if unfilled and data.rows is not None:
            unfilled = unfilled.in_rows(data.rows)
        return replace(
            data,
            unfilled=unfilled or data.unfilled,
            classes=self.classes or data.classes,
            offset_name=None if "offset" in overrides else self.offset_name,
            coding=coding or data.coding,
            response_names=self.response_names,
            notes=(*self.notes, *data.notes),
            rows=data.rows if self.rows is None else self.rows,
            intercept=self.intercept if data.intercept is None else data.intercept,
        )

    def _has_blocks(self, size: int | None, groups: Any) -> bool:
        """Whether ``size`` or ``groups`` forms the file's own blocks."""

        def numbers(size: int | None, groups: Any) -> list[int]:
            columns = self.A.shape[-1]
            named = by_name(groups, self.names, columns) if may_name_columns(groups) else None
            labels = np.arange(columns) // (size or 1) if groups is None else named or groups
            seen: dict[Any, int] = {}
            return [seen.setdefault(label, len(seen)) for label in np.ravel(labels).tolist()]

        return numbers(size, groups) == numbers(self.block_size, self.groups)

    def __repr__(self) -> str:
        return f"<Dataset: A {np.shape(self.A)}, Y {np.shape(self.Y)}>"


def for_dictionary(data: Dataset) -> Dataset:
    """``data`` with a vector A as one column. MATLAB may store A and Y as rows."""
    if np.ndim(data.A) == 2 and data.A.shape[0] == 1 < np.size(data.Y) == data.A.shape[1]:
        return replace(data, A=data.A.T, Y=np.ravel(data.Y))
    return replace(data, A=as_columns(data.A))


def merge_blocks(data: Dataset, rules: Sequence[str]) -> list[Any]:
    """One label per column, after each rule ``NAME=A,B`` has joined the blocks that it lists."""
    layout = Layout(design_matrix(data.A).shape[1], data.block_size, data.groups, data.names)
    labels = [layout.label(block) for block in range(len(layout.sizes))]
    if len(set(labels)) < len(labels):
        raise MselError(
            "Several columns have one name, so --group cannot tell them apart; rename them."
        )
    joined: dict[str, dict[str, None]] = {}  # each block's groups, in order
    for rule in rules:
        name, _, members = (part.strip() for part in rule.partition("="))
        if not (name and members):
            raise MselError(f"--group cannot read {rule!r}; write it as in --group size=w,h.")
        # A whole label comes first, since it may hold commas itself.
        for pattern in [members] if members in labels else members.split(","):
            for label in _matching(pattern.strip(), labels):
                joined.setdefault(label, {})[name] = None
    made = [rule.partition("=")[0].strip() for rule in rules]
    if taken := set(made) & (set(labels) - set(joined)):
        raise MselError(f"Another block is already called {min(taken)!r}; rename the group.")
    groups = [list(joined.get(labels[block], [labels[block]])) for block in layout.owners.tolist()]
    return one_label_each(groups, [*made, *labels])


def _matching(pattern: str, labels: list[str]) -> list[str]:
    """The label itself; else those that match it, in any letter case only if none does exactly."""
    if pattern in labels:
        return [pattern]
    expression = ".*".join(map(re.escape, pattern.split("*")))
    for flags in (re.DOTALL, re.DOTALL | re.IGNORECASE):
        if found := list(filter(re.compile(expression, flags).fullmatch, labels)):
            return found
    raise MselError(
        f"No column or block matches {pattern!r} in --group; {suggest(pattern, labels)}"
    )
