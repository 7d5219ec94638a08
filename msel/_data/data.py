"""The user's data, once it has been checked and coded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msel._base.errors import MselError, suggest
from msel._data.blocks import Layout
from msel._data.columns import Input, number_column
from msel._data.labels import Labels, distinct_names, label_list
from msel._data.matrix import Matrix
from msel._data.missing import Imputer, Unfilled
from msel._data.tables.coding import Coding
from msel._numerics.arrays import Array


class Inputs:
    """The user's columns, each read as an `Input` when it is asked for by name or position.

    Responses, weights and offsets are not among them. Columns that were left out are.

    Attributes
    ----------
    names : list of str
    left_out : mapping
        For each column that is not in the design, the reason.
    """

    def __init__(
        self, matrix: Matrix, layout: Layout, coding: Coding | None, given: Unfilled | None
    ) -> None:
        self._matrix, self._layout, self._coding, self._given = matrix, layout, coding, given
        self.names = list(given.names) if given else distinct_names(layout.names, matrix.shape[1])
        self.left_out = given.left_out if given else {}

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Input]:
        return map(self._read, range(len(self)))

    def __contains__(self, name: str) -> bool:
        return self._labels.find(name) is not None

    def __getitem__(self, key: int | str) -> Input:
        place = self._labels.find(key) if isinstance(key, str) else range(len(self))[key]
        if place is None:
            raise MselError(f"There is no column {key!r}; {suggest(str(key), self.names)}")
        return self._read(place)

    def behind(self, columns: Array) -> list[str]:
        """The names of the user's columns that these columns of the design are made from."""
        columns = np.sort(columns[columns < self._matrix.shape[1]])
        if self._coding is None or self._given is None:
            return [self.names[j] for j in columns.tolist()]
        return [*self._coding.restricted(columns)[0].columns]

    @cached_property
    def incomplete(self) -> tuple[str, ...]:
        """The names of the columns in the design that had missing values. This reads none."""
        if self._given is None:
            return ()
        columns = self._given.columns
        levelled = [name for name, factor in columns.factors.items() if None in factor.levels]
        return (*columns.missing_rows(), *levelled)

    def _read(self, place: int) -> Input:
        name, given = self.names[place], self._given
        if given is None:
            found = number_column(name, self._matrix.take(np.array([place]))[:, 0])
        elif given.spare is not None and name in given.left_out:
            from msel._data.tables.faults import Notes
            from msel._data.tables.reading import read_somehow

            found = read_somehow(given.spare, name, Notes())
        else:
            found = given.columns.column(name)
        if found.kind == "factor":  # the design's level for missing values is none of the user's
            levels = tuple(label_list(level for level in found.levels if level is not None))
            values = np.where(found.values < len(levels), found.values, np.nan)
            found = replace(found, values=values, levels=levels)
        plain = given is None or self._coding is None
        columns = (place,) if plain else self._design_columns.get(name, ())
        block = int(self._layout.owners[columns[0]]) if columns else None
        found = replace(found, columns=columns, block=block, left_out=self.left_out.get(name))
        if not (missing := found.missing).any() or missing.all():
            return found
        imputer = Imputer(given.regressions, given.columns.column) if given else Imputer()
        return imputer.completed(found, found.values[~missing].mean())

    @cached_property
    def _labels(self) -> Labels:
        return Labels(self.names, loose=True)

    @cached_property
    def _design_columns(self) -> dict[str, tuple[int, ...]]:
        return self._coding.design_columns() if self._coding else {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Data:
    """A and Y in the user's units, with all that is known of their rows and columns.

    Attributes
    ----------
    matrix : Matrix, (rows, p)
    Y : (rows, L) array
        Complex if the problem is.
    one_response : bool
        Whether Y was given as a vector.
    layout : Layout
    kept, support
        The blocks that every model has, and the true ones or None.
    weights : (rows,) array or None
    covariance : (rows, rows) array or None
    coding : Coding or None
        How a table became the matrix.
    response_names : tuple of str
        Empty where the responses have no names.
    notes : tuple of str
        What was assumed, filled in or left out, a sentence each.
    missing : "refuse", "drop" or "fill"
        What was done with missing values, and is to be done with those of new rows.
    rows : int array or None
        Which of the given rows these are, where some were left out for missing values.
    intercept : bool or None
        What a formula says of the intercept with ``- 1`` or ``+ 1``.
    family : str or None
        The law of the response, if the user named one.
    classes : tuple or None
        The sorted labels of a response of text or categories. Y holds places in them.
    offset, offset_name
        A (rows,) array that is added to the linear predictor, and its column in a table; or None.
    duplicates : "merge" or "keep"
        Whether rows that are copies of each other count once.
    unfilled : Unfilled or None
        What `inputs` needs beside the matrix.
    """

    matrix: Matrix
    Y: Array
    one_response: bool
    layout: Layout
    kept: tuple[int, ...] = ()
    support: tuple[int, ...] | None = None
    weights: Array | None = None
    covariance: Array | None = None
    coding: Coding | None = None
    response_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    missing: str = "refuse"
    rows: Array | None = None
    intercept: bool | None = None
    family: str | None = None
    classes: tuple[Any, ...] | None = None
    offset: Array | None = None
    offset_name: str | None = None
    duplicates: str = "merge"
    unfilled: Unfilled | None = None

    @cached_property
    def inputs(self) -> Inputs:
        """The columns as the user gave them."""
        return Inputs(self.matrix, self.layout, self.coding, self.unfilled)
