"""What a fit needs of new rows: which columns, and how to code them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data import inputs
from msel._data.columns import Columns, dense
from msel._data.data import Data
from msel._data.extrapolation import Ranges
from msel._data.imputation import Regression
from msel._data.labels import as_label, value_key
from msel._data.matrix import Dense, Matrix, Sparse
from msel._data.missing import POLICIES, Predict, predictor, treat_new, with_nan
from msel._data.tables.coding import Coding, numbers_from_json, numbers_to_json
from msel._data.tables.table import Table, as_table
from msel._data.user_columns import Input, from_design, from_table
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
    ranges, wanted_ranges : Ranges or None
        Those of the columns ``used`` and ``wanted``. None in old fits, and for huge designs.
    regressions, regressors
        The (name, regression) pairs that predict missing numbers, and the columns that they read
        where new rows have them.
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
    ranges: Ranges | None = None
    wanted_ranges: Ranges | None = None
    regressions: tuple[tuple[str, Regression], ...] = ()
    regressors: tuple[Input, ...] = ()

    @classmethod
    def of(cls, data: Data, used: Array, inputs: Sequence[str] = ()) -> "Predictors":
        """Those of a fit with coefficients in the columns ``used``, that also reads ``inputs``."""
        matrix, names, missing = data.matrix, data.layout.names, data.missing
        if missing == "fill" and not isinstance(matrix, Dense | Sparse):
            missing = "refuse"  # an operator lacks no value, and its means would cost a pass
        means = tuple(_means(matrix, used).tolist()) if missing == "fill" else ()
        made = cls(width=matrix.shape[1], used=used, missing=missing, means=means, places=used[:0])
        if data.coding is not None:
            coding, places = data.coding.restricted(used)
            made = replace(made, coding=coding, places=places)
        elif names is not None:
            made = made._named([*map(as_label, names)])
        if matrix.at_hand and 0 < matrix.shape[0] * len(used) <= MAX_ENTRIES_COPIED:
            made = replace(made, ranges=Ranges.of(matrix.take(used)))
        if wanted := [data.inputs[name] for name in inputs]:
            ranges = Ranges.of(np.column_stack([each.values for each in wanted]))
            made = replace(made, wanted=_empty(wanted), wanted_ranges=ranges)
        if data.unfilled and data.unfilled.regressions:
            read = {*made.columns, *made._labels(), *inputs}
            regressions = tuple(
                pair for pair in data.unfilled.regressions.items() if pair[0] in read
            )
            others = dict.fromkeys(each.name for _, r in regressions for each in r.regressors)
            regressors = _empty([data.inputs[name] for name in others])
            made = replace(made, regressions=regressions, regressors=regressors)
        return made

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
        """The columns ``wanted`` of new rows by name, and notes."""
        source = self._source(A, names)
        found, notes = _read(source, self.wanted, self.missing)
        if ranges := self.wanted_ranges:
            values = np.column_stack([each.values for each in found])
            notes += ranges.notes(values, [each.name for each in found])
            if self.missing == "fill":
                predict = self._predictor(source)
                found = [
                    e.completed(mean, predict) for e, mean in zip(found, ranges.mean, strict=True)
                ]
        return {each.name: each for each in found}, notes

    def _predictor(self, source: Table | Matrix) -> Predict:
        regressors = {each.name: each for each in self.regressors}

        @cache
        def values_of(name: str) -> Array | None:
            try:
                return _read(source, [regressors[name]], "fill")[0][0].values
            except MselError:  # new rows need not have a column that only helps to fill others
                return None

        return predictor(dict(self.regressions), values_of)

    def _labels(self) -> list[str]:
        """The names of the columns ``used``."""
        if self.coding is None:
            return [*map(str, self.used.tolist())]
        names = self.coding.names
        return [names[place] for place in self.places.tolist()]

    def _source(self, A: Any, names: Sequence[str] | None) -> Table | Matrix:
        """New rows as a table whose columns go by name, or as a checked matrix."""
        if isinstance(A, Table) or inputs.is_table(A):
            table = as_table(A)
            if self.coding:
                return table.masked(self.coding.na)
            self._check_width(len(table.names))
            return table.renamed(range(self.width))
        if self.missing != "refuse" and isinstance(A, np.ndarray | list | tuple):
            A = with_nan(A, "A")
        matrix = inputs.design_matrix(A)
        if names is not None and self.coding:
            return self._needed_part(matrix, names)
        self._check_width(matrix.shape[1])
        if self.missing == "refuse":
            inputs.check_finite(matrix)
        return matrix

    def design(self, A: Any, names: Sequence[str] | None = None) -> tuple[Any, list[str]]:
        """The columns ``used`` of new rows, to be multiplied with ``@``, and notes on them.

        ``names`` are those of an array's columns. Under ``drop``, an incomplete row has NaN in it.
        """
        source = self._source(A, names)
        part, notes = (
            self._from_table(source) if isinstance(source, Table) else self._from_matrix(source)
        )
        if isinstance(part, _InPlace):
            return part, notes
        if self.ranges and part.shape[0] * part.shape[1] <= MAX_ENTRIES_COPIED:
            notes += self.ranges.notes(dense(part), self._labels())
        if inputs.is_sparse(part):
            part = _InPlace(Sparse(part), np.arange(len(self.used)))
        return part, notes

    def _from_matrix(self, matrix: Matrix) -> tuple[Any, list[str]]:
        large = matrix.shape[0] * len(self.used) > MAX_ENTRIES_COPIED
        if large and (self.missing == "refuse" or not matrix.nonfinite()[0]):
            return _InPlace(matrix, self.used), []
        part = matrix.take(self.used) if len(self.used) else np.zeros((matrix.shape[0], 0))
        columns, notes = Columns(self._labels(), part), list[str]()
        if self.missing == "fill":
            rows, places, values = columns.nonfinite
            bad = np.isinf(values)
            inputs.refuse_at(rows[bad], self.used[places[bad]], "infinite")
        means = np.array(self.means) if self.missing == "fill" else None
        return treat_new(columns, means, notes, self._predictor(matrix)).numbers, notes

    def _needed_part(self, matrix: Matrix, names: Sequence[str]) -> Table:
        import pandas

        names = inputs.vector(np.array(names), "names", matrix.shape[1], "column").tolist()
        needed = {*map(value_key, (*self.columns, *self.names, *(e.name for e in self.regressors)))}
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
            coding = Coding(tuple(self._labels()), {}, self.missing, self.means)
            places = np.arange(len(self.used))
            if table.source:
                notes.append("The fit has no column names, so columns were taken in their order.")
        elif self.names and all(name in table.position for name in self.names):
            coding, places = Coding(self.names, {}), np.arange(len(self.names))
        matrix, more = coding.apply(table, self._predictor(table))
        return matrix if len(places) == matrix.shape[1] else matrix[:, places], notes + more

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
            "ranges": self.ranges and vars(self.ranges),
            "wanted_ranges": self.wanted_ranges and vars(self.wanted_ranges),
            "regressions": dict(self.regressions),
            "regressors": [each.to_json() for each in self.regressors],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Predictors":
        """The inverse of `to_json`. Damage raises ValueError, KeyError or TypeError."""
        coding = None if stored["coding"] is None else Coding.from_json(stored["coding"])
        used, places = (np.array(stored[key], np.intp) for key in ("used", "places"))
        width, missing = int(stored["width"]), stored["missing"]
        means = numbers_from_json(stored["means"])
        wanted, regressors = (
            tuple(map(Input.from_json, stored.get(key, ()))) for key in ("wanted", "regressors")
        )
        regressions = tuple(
            (name, Regression.from_json(r)) for name, r in stored.get("regressions", {}).items()
        )
        if (
            {missing, coding.missing if coding else missing} - {*POLICIES}
            or len(means) != (len(used) if missing == "fill" else 0)
            or not ((used >= 0) & (used < width)).all()
            or {e.name for _, r in regressions for e in r.regressors} - {e.name for e in regressors}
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
            wanted=wanted,
            ranges=Ranges.from_json(stored.get("ranges"), len(used)),
            wanted_ranges=Ranges.from_json(stored.get("wanted_ranges"), len(wanted)),
            regressions=regressions,
            regressors=regressors,
        )


def _read(
    source: Table | Matrix, wanted: Sequence[Input], policy: str
) -> tuple[list[Input], list[str]]:
    if isinstance(source, Table):
        return from_table(source, wanted, policy)
    return [from_design(source, each) for each in wanted], []


def _empty(columns: Sequence[Input]) -> tuple[Input, ...]:
    return tuple(each.holding(np.zeros(0)) for each in columns)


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
