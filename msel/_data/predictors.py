"""What a fit needs of new rows: which columns, and how to code them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data import inputs
from msel._data.columns import Columns
from msel._data.data import Data
from msel._data.labels import as_label, number_key
from msel._data.matrix import Dense, Matrix, Sparse
from msel._data.missing import POLICIES, treat_new, with_nan
from msel._data.tables.coding import Coding, numbers_from_json, numbers_to_json
from msel._data.tables.table import Table, as_table
from msel._numerics.arrays import Array

MAX_ENTRIES_COPIED = 2**24  # beyond this, new rows are multiplied where they are


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictors:
    """The columns of the design that a fit uses, and how to get them from new rows.

    Attributes
    ----------
    width : int
        The p of the design.
    used : int array
        The columns with a coefficient, in ascending order.
    missing : "refuse", "drop" or "fill"
    means : tuple of numbers
        Under ``fill``, those of the columns ``used``.
    coding, places
        What makes those columns from a table, and where they are in what it makes. None and
        empty if the design had no names.
    names : tuple of str
        The names of the columns ``used``, where a table may have them ready-made.
    ambiguous : tuple of str
        The names that a used column shares with another.
    """

    width: int
    used: Array
    missing: str = "refuse"
    means: tuple[Any, ...] = ()
    coding: Coding | None = None
    places: Array
    names: tuple[str, ...] = ()
    ambiguous: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Data, used: Array) -> "Predictors":
        """Those of a fit to ``data`` with coefficients in the columns ``used``."""
        matrix, names, missing = data.matrix, data.layout.names, data.missing
        if missing == "fill" and not isinstance(matrix, Dense | Sparse):
            missing = "refuse"  # an operator lacks no value, and its means would cost a pass
        means = tuple(_means(matrix, used).tolist()) if missing == "fill" else ()
        bare = cls(width=matrix.shape[1], used=used, missing=missing, means=means, places=used[:0])
        if data.coding is not None:
            coding, places = data.coding.restricted(used)
            return replace(bare, coding=coding, places=places)
        return bare if names is None else bare._named([*map(as_label, names)])

    @classmethod
    def from_names(cls, names: Sequence[str] | None, used: Array, p: int) -> "Predictors":
        """Those of a fit in format 1, which tells a dummy only by its name, ``site=north``."""
        bare = cls(width=p, used=used, places=used[:0])
        if names is None:
            return bare
        plain = bare._named(names)
        columns, levels = [], {}
        for (column, mark), run in groupby(names, key=lambda name: name.partition("=")[:2]):
            dummies = list(run)
            if mark and column and len(dummies) > 1:
                columns.append(column)
                levels[column] = tuple(name.partition("=")[2] for name in dummies)
            else:
                columns += dummies
        if not levels or len(set(columns)) < len(columns):
            return plain
        coding, places = Coding(tuple(columns), levels).restricted(used)
        return replace(plain, coding=coding, places=places, names=tuple(names[j] for j in used))

    def _named(self, names: Sequence[str]) -> "Predictors":
        columns, counts = tuple(names[j] for j in self.used.tolist()), Counter(names)
        return replace(
            self,
            coding=Coding(columns, {}, self.missing, self.means),
            places=np.arange(len(columns)),
            ambiguous=tuple({name: None for name in columns if counts[name] > 1}),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a table of new rows must have. Empty if the fit has no names."""
        return () if self.coding is None else self.coding.columns

    @property
    def factors(self) -> tuple[str, ...]:
        return () if self.coding is None else tuple(self.coding.levels)

    def design(self, A: Any, names: Sequence[str] | None = None) -> tuple[Any, list[str]]:
        """The columns ``used`` of new rows, to be multiplied with ``@``, and notes on them.

        ``names`` are those of an array's columns. Under ``drop``, an incomplete row has NaN in it.
        """
        if isinstance(A, Table) or inputs.is_table(A):
            return self._from_table(as_table(A))
        if self.missing != "refuse" and isinstance(A, np.ndarray | list | tuple):
            A = with_nan(A, "A")
        matrix = inputs.design_matrix(A)
        if names is not None and self.coding is not None:
            return self._from_table(self._needed_part(matrix, names))
        self._check_width(matrix.shape[1])
        if self.missing == "refuse":
            inputs.check_finite(matrix)
        large = matrix.shape[0] * len(self.used) > MAX_ENTRIES_COPIED
        if large and (self.missing == "refuse" or not matrix.nonfinite()[0]):
            return _InPlace(matrix, self.used), []
        part = matrix.take(self.used) if len(self.used) else np.zeros((matrix.shape[0], 0))
        columns, notes = Columns([*map(str, self.used.tolist())], part), list[str]()
        if self.missing == "fill":
            rows, places, values = columns.nonfinite
            bad = np.isinf(values)
            inputs.refuse_at(rows[bad], self.used[places[bad]], "infinite")
        means = np.array(self.means) if self.missing == "fill" else None
        return treat_new(columns, means, notes).numbers, notes

    def _needed_part(self, matrix: Matrix, names: Sequence[str]) -> Table:
        import pandas

        names = inputs.vector(np.array(names), "names", matrix.shape[1], "column").tolist()
        needed = {*map(number_key, (*self.columns, *self.names))}
        places = np.flatnonzero([number_key(name) in needed for name in names])
        return Table(pandas.DataFrame(matrix.take(places), columns=[names[j] for j in places]))

    def _from_table(self, table: Table) -> tuple[Any, list[str]]:
        coding, places = self.coding, self.places
        if self.ambiguous:
            raise MselError(
                f"Several columns of the fit are named {listing(map(repr, self.ambiguous))}, so "
                "a table cannot be matched to them; pass an array."
            )
        notes = []
        if coding is None:
            self._check_width(len(table.names))
            named = self._named(table.names)
            coding, places = named.coding, named.places
            if table.source:
                notes.append("The fit has no column names, so columns were taken in their order.")
        elif self.names and all(name in table.position for name in self.names):
            coding, places = Coding(self.names, {}), np.arange(len(self.names))
        assert coding is not None
        matrix, more = coding.apply(table)
        matrix = matrix if len(places) == matrix.shape[1] else matrix[:, places]
        if inputs.is_sparse(matrix):
            matrix = _InPlace(Sparse(matrix), np.arange(len(places)))
        return matrix, notes + more

    def _check_width(self, width: int) -> None:
        if width != self.width:
            table = ", or a table with their names" if self.columns else ""
            raise MselError(
                f"A has {count(width, 'column')}, but the fit has {self.width} columns; "
                f"give the same columns in the same order{table}."
            )

    def to_json(self) -> dict[str, Any]:
        return {
            "width": self.width,
            "used": self.used.tolist(),
            "missing": self.missing,
            "means": numbers_to_json(self.means),
            "coding": None if self.coding is None else self.coding.to_json(),
            "places": self.places.tolist(),
            "names": list(self.names),
            "ambiguous": list(self.ambiguous),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Predictors":
        """The inverse of `to_json`. Damage raises ValueError, KeyError or TypeError."""
        coding = None if stored["coding"] is None else Coding.from_json(stored["coding"])
        used, places = (np.array(stored[key], np.intp) for key in ("used", "places"))
        width, missing = int(stored["width"]), stored["missing"]
        means = numbers_from_json(stored["means"])
        if (
            {missing, coding.missing if coding else missing} - {*POLICIES}
            or len(means) != (len(used) if missing == "fill" else 0)
            or not ((used >= 0) & (used < width)).all()
            or len(places) != (len(used) if coding else 0)
            or (coding and not ((places >= 0) & (places < len(coding.sources))).all())
        ):
            raise ValueError("its columns do not fit together")
        return cls(
            width=width,
            used=used,
            missing=missing,
            means=means,
            coding=coding,
            places=places,
            names=tuple(stored["names"]),
            ambiguous=tuple(stored["ambiguous"]),
        )


def _means(matrix: Matrix, used: Array) -> Array:
    rows = matrix.shape[0]
    if rows * len(used) <= MAX_ENTRIES_COPIED:
        return np.asarray(matrix.take(used).mean(axis=0))
    return np.asarray(matrix.left(np.full((1, rows), 1 / rows))[0, used])


@dataclass(frozen=True, eq=False)
class _InPlace:
    """Some columns of a large or sparse matrix, which multiply without being copied."""

    matrix: Matrix
    used: Array

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __matmul__(self, coef: Array) -> Array:
        full = np.zeros((self.matrix.shape[1], *coef.shape[1:]), coef.dtype)
        full[self.used] = coef
        return self.matrix.right(full.reshape(len(full), -1)).reshape(len(self), *coef.shape[1:])
