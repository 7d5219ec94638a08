"""How a table became a design, in a form that can be stored and applied to new rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msel._data.columns import MISSING_LEVEL, side_by_side
from msel._data.labels import as_label
from msel._data.missing import Predict, treat_new
from msel._data.tables.table import Table, as_table
from msel._data.tables.terms import Scope, Term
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
    means: tuple[Any, ...] = ()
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
        return self.apply(as_table(frame).masked(self.na), {})[0]

    def apply(self, table: Table, predict: Predict) -> tuple[Any, list[str]]:
        """The matrix of new rows, and notes. Under ``drop``, an incomplete row has NaN in it."""
        from msel._data.tables.new_rows import read_new

        columns, notes = read_new(table, self.columns, self.levels, dict(self.units), self.missing)
        fills = (
            np.array(self.means) if self.missing == "fill" else np.full(self.widths.sum(), np.nan)
        )
        parts = dict(zip(self.columns, np.split(fills, self.widths.cumsum()), strict=False))
        means = np.array([parts[name][0] for name in columns.numeric])
        columns = treat_new(columns, means if self.missing == "fill" else None, notes, predict)
        matrix = columns.matrix(self.columns, {name: parts[name].real for name in self.levels})
        if self.terms:
            scope = self.scope(matrix, table.place, notes)
            matrix = side_by_side([term.matrix(scope) for term in self.terms])
        return matrix, notes

    def scope(
        self, matrix: Any, place: Callable[[int], str], notes: list[str], learning: bool = False
    ) -> Scope:
        """What a formula's terms are computed in, given the ``matrix`` of the coded columns."""
        spans, ends = {}, np.cumsum([0, *self.widths]).tolist()
        for name, start, stop in zip(self.columns, ends, ends[1:], strict=False):
            levels = [dummy[len(name) + 1 :] for dummy in self.dummies(name)]
            spans[name] = slice(start, stop), levels if name in self.levels else None
        return Scope(spans, matrix, self.missing, place, notes, learning)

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
        return {
            "columns": list(self.columns),
            "levels": {
                name: [None if level is None else as_label(level) for level in levels]
                for name, levels in self.levels.items()
            },
            "missing": self.missing,
            "means": numbers_to_json(self.means),
            "units": dict(self.units),
            "na": [list(code) for code in self.na],
            "terms": None if self.terms is None else [term.to_json() for term in self.terms],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Coding":
        terms = stored["terms"]
        coding = cls(
            columns=tuple(map(str, stored["columns"])),
            levels={name: tuple(levels) for name, levels in stored["levels"].items()},
            missing=stored["missing"],
            means=numbers_from_json(stored["means"]),
            units=tuple(stored["units"].items()),
            na=tuple((name, str(spelling)) for name, spelling in stored.get("na", ())),
            terms=None if terms is None else tuple(map(Term.from_json, terms)),
        )
        if len(coding.means) != (coding.widths.sum() if coding.missing == "fill" else 0):
            raise ValueError("its means do not fit its columns")
        if not {name for term in coding.terms or () for name in term.columns} <= {*coding.columns}:
            raise ValueError("its terms do not fit its columns")
        return coding


def numbers_to_json(numbers: Sequence[Any]) -> list[Any]:
    return [[x.real, x.imag] if isinstance(x, complex) else x for x in numbers]


def numbers_from_json(stored: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(complex(*x) if isinstance(x, list) else float(x) for x in stored)
