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
from msel._data.columns import Columns, Numbers, dense
from msel._data.data import Data
from msel._data.labels import as_label, value_key
from msel._data.matrix import Dense, Matrix, Sparse
from msel._data.missing import POLICIES, treat_new, with_nan
from msel._data.tables.coding import Coding, numbers_from_json, numbers_to_json
from msel._data.tables.table import Table, as_table
from msel._data.user_columns import Input, as_input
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
    wanted : tuple of Input
        The user's columns that `inputs` reads. They have no values.
    """

    width: int
    used: Array
    missing: str = "refuse"
    means: tuple[Any, ...] = ()
    coding: Coding | None = None
    places: Array
    names: tuple[str, ...] = ()
    ambiguous: tuple[str, ...] = ()
    wanted: tuple[Input, ...] = ()

    @classmethod
    def of(cls, data: Data, used: Array, inputs: Sequence[str] = ()) -> "Predictors":
        """Those of a fit with coefficients in the columns ``used``, that also reads ``inputs``."""
        matrix, names, missing = data.matrix, data.layout.names, data.missing
        if missing == "fill" and not isinstance(matrix, Dense | Sparse):
            missing = "refuse"  # an operator lacks no value, and its means would cost a pass
        means = tuple(_means(matrix, used).tolist()) if missing == "fill" else ()
        bare = cls(width=matrix.shape[1], used=used, missing=missing, means=means, places=used[:0])
        wanted = (replace(data.inputs[name], values=np.zeros(0)) for name in inputs)
        bare = replace(bare, wanted=tuple(wanted))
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
        if self.coding is None:
            return ()
        return tuple(dict.fromkeys([*self.coding.columns, *(each.name for each in self.wanted)]))

    @property
    def factors(self) -> tuple[str, ...]:
        if self.coding is None:
            return ()
        return (*self.coding.levels, *(each.name for each in self.wanted if each.levels))

    def inputs(
        self, A: Any, names: Sequence[str] | None = None
    ) -> tuple[dict[str, Input], list[str]]:
        """The columns ``wanted`` of new rows by name, and notes. No missing value is filled in."""
        source = self._source(A, names)
        if isinstance(source, Table) and self.coding is not None:
            return self._table_inputs(source, self.wanted)
        self._check_width(len(source.names) if isinstance(source, Table) else source.shape[1])
        if isinstance(source, Table):
            renamed = source.frame.set_axis(range(self.width), axis=1)
            return self._table_inputs(replace(source, frame=renamed), self.wanted)
        if self.missing == "refuse":
            inputs.check_finite(source)
        return {each.name: _from_design(source, each) for each in self.wanted}, []

    def _table_inputs(
        self, table: Table, wanted: Sequence[Input]
    ) -> tuple[dict[str, Input], list[str]]:
        from msel._data.tables.new_rows import read_new

        levels = {each.name: each.levels for each in wanted if each.kind == "factor"}
        units = {each.name: each.unit for each in wanted}
        columns, notes = read_new(table, [*units], levels, units, self.missing)
        numbers = zip(columns.numeric, map(Numbers, dense(columns.numbers).T), strict=True)
        found = {
            name: as_input(name, column) for name, column in (*numbers, *columns.factors.items())
        }
        return {each.name: replace(each, values=found[each.name].values) for each in wanted}, notes

    def _source(self, A: Any, names: Sequence[str] | None) -> Table | Matrix:
        if isinstance(A, Table) or inputs.is_table(A):
            return as_table(A).masked(self.coding.na if self.coding else ())
        if self.missing != "refuse" and isinstance(A, np.ndarray | list | tuple):
            A = with_nan(A, "A")
        matrix = inputs.design_matrix(A)
        return matrix if names is None or self.coding is None else self._needed_part(matrix, names)

    def design(self, A: Any, names: Sequence[str] | None = None) -> tuple[Any, list[str]]:
        """The columns ``used`` of new rows, to be multiplied with ``@``, and notes on them.

        ``names`` are those of an array's columns. Under ``drop``, an incomplete row has NaN in it.
        """
        if isinstance(matrix := self._source(A, names), Table):
            return self._from_table(matrix)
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
        needed = {*map(value_key, (*self.columns, *self.names))}
        places = np.flatnonzero([value_key(name) in needed for name in names])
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
            "wanted": [each.to_json() for each in self.wanted],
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
            wanted=tuple(map(Input.from_json, stored.get("wanted", ()))),
        )


def _from_design(matrix: Matrix, wanted: Input) -> Input:
    """One of the user's columns, from new rows that are coded already."""
    if not wanted.columns:
        raise MselError(f"The fit needs the column {wanted.name!r}; give the new rows as a table.")
    part = matrix.take(np.array(wanted.columns))
    if wanted.kind != "factor":
        return replace(wanted, values=part[:, 0])
    chosen = part[:, : len(wanted.levels)] == 1
    return replace(wanted, values=np.where(chosen.any(axis=1), chosen.argmax(axis=1), np.nan))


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
