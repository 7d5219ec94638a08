"""How a table became a design, in a form that can be stored and applied to new rows."""

import json
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, get_args, get_origin

import numpy as np

from msel._base.errors import MselError
from msel._data.columns import MISSING_LEVEL, side_by_side
from msel._data.labels import as_label
from msel._data.missing import Imputer, treat_new
from msel._data.tables.table import Table, as_table
from msel._data.tables.terms import Scope, Term, checked, columns_in
from msel._numerics.arrays import Array


@dataclass(frozen=True)
class Coding:
    """How a frame became a matrix.

    Attributes
    ----------
    columns : tuple of str
    levels : dict
        For each factor, its levels. None is the level of its missing values.
    missing : "refuse", "drop" or "fill"
    means : tuple of numbers
        Under ``fill``, the mean of each numeric column and of each dummy.
    units : tuple of (column, unit)
    terms : tuple of Term, or None
        Those of a formula, which replace the coded columns.
    na : tuple of (column or None, spelling)
        Further spellings of a missing value, in one column or in all.
    """

    # Released pickles hold only the first two, so the others need plain defaults.
    columns: tuple[str, ...]
    levels: dict[str, tuple[Any, ...]]
    missing: str = "refuse"
    means: tuple[complex, ...] = ()
    units: tuple[tuple[str, str], ...] = ()
    terms: tuple[Term, ...] | None = None
    na: tuple[tuple[str | None, str], ...] = ()

    @property
    def widths(self) -> Array:
        """How many columns of numbers each of the frame's became."""
        return np.array([len(self.levels.get(name, (0,))) for name in self.columns], np.intp)

    def dummies(self, name: str) -> list[str]:
        """The names of the columns that one of the frame's became."""
        if name not in self.levels:
            return [name]
        return [f"{name}={MISSING_LEVEL if x is None else x}" for x in self.levels[name]]

    @property
    def sources(self) -> Array:
        """For each column of the matrix, the frame's column, or the term, that it came from."""
        widths = self.widths if self.terms is None else [len(term.names) for term in self.terms]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def blocks(self) -> tuple[str, ...]:
        """What `sources` counts: the frame's columns, or the terms."""
        return self.columns if self.terms is None else tuple(term.label for term in self.terms)

    @property
    def groups(self) -> tuple[str, ...] | None:
        """The block of each column of the matrix, or None if every column is its own."""
        if not self.levels and self.terms is None:
            return None
        return tuple(map(self.blocks.__getitem__, self.sources.tolist()))

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of the matrix."""
        if self.terms is not None:
            return tuple(name for term in self.terms for name in term.names)
        if not self.levels:
            return self.columns
        return tuple(coded for name in self.columns for coded in self.dummies(name))

    def design_columns(self) -> dict[str, tuple[int, ...]]:
        """For each of the frame's columns that is a block as it stands, its part of the matrix."""
        names = self.columns if self.terms is None else [self._plain(term) for term in self.terms]
        ends = np.searchsorted(self.sources, np.arange(len(names) + 1)).tolist()
        spans = zip(names, ends, ends[1:], strict=False)
        return {name: tuple(range(start, stop)) for name, start, stop in spans if name is not None}

    def _plain(self, term: Term) -> str | None:
        (_, tree), *others = term.parts
        if tree.get("call") == "C" and tree["args"][0].get("column") in self.levels:
            tree = tree["args"][0]
        return None if others else tree.get("column")

    def transform(self, frame: Any) -> Any:
        """Code new rows in the same way. Columns are found by name, and others are ignored."""
        return self.apply(as_table(frame).masked(self.na), Imputer())[0]

    def apply(self, table: Table, imputer: Imputer) -> tuple[Any, list[str]]:
        """The matrix of new rows, and notes. Under ``drop``, an incomplete row has NaN in it."""
        from msel._data.tables.reading import read_new

        columns, notes = read_new(table, self.columns, self.levels, dict(self.units), self.missing)
        fills, spans = np.array(self.means or [np.nan] * self.widths.sum()), self._spans()
        means = fills[[spans[name].start for name in columns.numeric]]
        columns = treat_new(columns, means if self.missing == "fill" else None, imputer, notes)
        matrix = columns.matrix(self.columns, {n: fills[spans[n]].real for n in self.levels})
        return self.expand(matrix, table.place, notes)[1], notes

    def expand(
        self, matrix: Any, place: Callable[[int], str], notes: list[str], learning: bool = False
    ) -> tuple["Coding", Any]:
        """The coding with its terms named, and their columns, from the coded ones in ``matrix``.

        With ``learning`` the rows are the fit's. ``place`` has the words for a row.
        """
        if not self.terms:
            return self, matrix
        levels = {n: [dummy[len(n) + 1 :] for dummy in self.dummies(n)] for n in self.levels}
        scope = Scope(matrix, self._spans(), levels, self.missing, place, notes, learning)
        with np.errstate(all="ignore"):  # a term says which of its values are not finite
            terms, parts = zip(*(term.compute(scope) for term in self.terms), strict=True)
        return replace(self, terms=terms), side_by_side(parts)

    def _spans(self) -> dict[str, slice]:
        """Where each of the frame's columns is among the coded ones."""
        ends = self.widths.cumsum().tolist()
        return dict(zip(self.columns, map(slice, [0, *ends], ends), strict=True))

    def restricted(self, used: Array) -> tuple["Coding", Array]:
        """The least coding that makes the matrix's columns ``used``, and where it puts them."""
        sources = self.sources
        blocks = np.unique(sources[used])
        places = np.searchsorted(np.flatnonzero(np.isin(sources, blocks)), used)
        terms = None if self.terms is None else tuple(self.terms[i] for i in blocks)
        if terms is None:
            needed = {self.columns[i] for i in blocks.tolist()}
        else:
            needed = {name for term in terms for name in term.columns}
        stay = np.array([name in needed for name in self.columns], bool)
        means = np.array(self.means)[stay.repeat(self.widths)].tolist() if self.means else ()
        least = replace(
            self,
            columns=tuple(name for name in self.columns if name in needed),
            levels={name: levels for name, levels in self.levels.items() if name in needed},
            means=tuple(means),
            units=tuple(pair for pair in self.units if pair[0] in needed),
            terms=terms,
        )
        return least, places

    def to_json(self) -> dict[str, Any]:
        levels = {
            name: [None if level is None else as_label(level) for level in levels]
            for name, levels in self.levels.items()
        }
        return to_plain(self, levels=levels, units=dict(self.units))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Coding":
        coding: Coding = from_plain(cls, stored)
        if len(coding.means) != (coding.widths.sum() if coding.missing == "fill" else 0):
            raise ValueError("its means do not fit its columns")
        for _, tree in (part for term in coding.terms or () for part in term.parts):
            try:
                needed = columns_in(checked(tree))
            except MselError as error:  # to the reader of the file, this is damage
                raise ValueError(str(error)) from error
            if not {*needed} <= {*coding.columns}:
                raise ValueError("its terms do not fit its columns")
        return coding


def to_plain(record: Any, **instead: Any) -> dict[str, Any]:
    """A dataclass as JSON holds it, with the values ``instead`` for some of its fields."""

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            return {each.name: getattr(value, each.name) for each in fields(value)}
        return [value.real, value.imag] if isinstance(value, complex) else value.tolist()

    return dict(json.loads(json.dumps(plain(record) | instead, default=plain)))


def from_plain(kind: Any, stored: Any) -> Any:
    """What JSON has ``stored``, as the type ``kind``. A record's annotations give its fields'."""
    origin, parts = get_origin(kind), get_args(kind)
    if type(None) in parts:
        return None if stored is None else from_plain(parts[0], stored)
    if origin is tuple:
        items = [*(stored.items() if isinstance(stored, dict) else stored)]
        kinds = parts[:1] * len(items) if parts[-1] is ... else parts
        return tuple(from_plain(*pair) for pair in zip(kinds, items, strict=True))
    if origin is dict:
        return {key: from_plain(parts[1], value) for key, value in stored.items()}
    if kind is complex:
        return complex(*stored) if isinstance(stored, list) else float(stored)
    if kind in (int, float, str):
        return kind(stored)
    if is_dataclass(kind) or hasattr(kind, "_fields"):  # a named tuple is stored as a list
        types = kind.__annotations__
        named = stored if isinstance(stored, dict) else dict(zip(types, stored, strict=True))
        return kind(**{key: from_plain(types[key], named[key]) for key in types if key in named})
    return np.array(stored, np.intp) if kind is Array else stored
