"""What a fit needs of new rows: which columns, and how to code them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data import inputs
from msel._data.columns import Columns, Input, dense
from msel._data.data import Data
from msel._data.labels import label_list, value_key
from msel._data.matrix import Dense, Matrix, Sparse
from msel._data.missing import POLICIES, Imputer, Regression, treat_new
from msel._data.tables.coding import Coding, from_plain, to_plain
from msel._data.tables.table import Table, as_table
from msel._numerics.arrays import Array

MAX_ENTRIES_COPIED = 2**24  # beyond this, new rows are multiplied where they are
# Far is more than MARGIN + FEW_ROWS / N times the range beyond it. The range of few rows is itself
# uncertain. For a Gaussian column that is over 6 standard deviations from the mean, at every N.
MARGIN, FEW_ROWS = 0.5, 20


@dataclass(frozen=True)
class Ranges:
    """The least, the mean and the greatest value of some columns, in the fit's ``rows``."""

    low: tuple[float, ...]
    mean: tuple[float, ...]
    high: tuple[float, ...]
    rows: int

    @classmethod
    def of(cls, values: Array) -> "Ranges":
        """Those of (rows, columns) ``values``, of which only the real part counts."""
        known = np.ma.masked_invalid(values.real)
        parts = known.min(axis=0), known.mean(axis=0), known.max(axis=0)
        low, mean, high = (tuple(np.ma.filled(part, 0).tolist()) for part in parts)
        return cls(low, mean, high, len(values))

    def cover(self, columns: int) -> bool:
        return self.rows > 0 and len(self.low) == len(self.mean) == len(self.high) == columns

    def notes(self, values: Array, names: Sequence[str]) -> list[str]:
        """A note if new ``values`` of these columns lie far outside them."""
        low, high, values = np.array(self.low), np.array(self.high), values.real
        margin = (MARGIN + FEW_ROWS / self.rows) * (high - low)
        far = ((values < low - margin) | (values > high + margin)) & (high > low)
        if not far.any():
            return []
        cases = (
            f"{names[j]!r} is {values[far[:, j].argmax(), j]:.5g}, where the fit had "
            f"{low[j]:.5g} to {high[j]:.5g}"
            for j in np.flatnonzero(far.any(axis=0)).tolist()
        )
        rows = np.flatnonzero(far.any(axis=1))
        return [
            f"The values in {count(len(rows), 'row')} (the first is row {rows[0]}, counting from "
            f"0) lie far outside the fit's data: {listing(cases, 3)}. Check them, since their "
            "predictions are extrapolations."
        ]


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
    means: tuple[complex, ...] = ()
    coding: Coding | None = None
    places: Array = field(default_factory=lambda: np.zeros(0, np.intp))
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
        matrix, missing, (rows, width) = data.matrix, data.missing, data.matrix.shape
        if missing == "fill" and not isinstance(matrix, Dense | Sparse):
            missing = "refuse"  # an operator lacks no value, and its means would cost a pass
        made = cls(width=width, used=used, missing=missing)
        at_hand = matrix.at_hand and rows * len(used) <= MAX_ENTRIES_COPIED
        if at_hand and len(used):
            made = replace(made, ranges=Ranges.of(part := matrix.take(used)))
        if missing == "fill" and len(used):
            sums = part.sum(axis=0) if at_hand else matrix.left(np.ones((1, rows)))[0, used]
            made = replace(made, means=tuple((sums / rows).tolist()))
        if data.coding is not None:
            made = made.coded(data.coding)
        elif data.layout.names is not None:
            made = made._named(label_list(data.layout.names))
        if wanted := [data.inputs[name] for name in inputs]:
            ranges = Ranges.of(np.column_stack([each.values for each in wanted]))
            made = replace(made, wanted=_empty(wanted), wanted_ranges=ranges)
        if data.unfilled and (known := data.unfilled.regressions):
            read = {*made.columns, *made._labels(), *inputs}
            regressions = tuple(pair for pair in known.items() if pair[0] in read)
            others = dict.fromkeys(each.name for _, r in regressions for each in r.regressors)
            regressors = _empty([data.inputs[name] for name in others])
            made = replace(made, regressions=regressions, regressors=regressors)
        return made

    @classmethod
    def from_names(cls, names: Sequence[str] | None, used: Array, p: int) -> "Predictors":
        """Those of a fit in format 1, which tells a dummy only by its name, ``site=north``."""
        if names is None:
            return cls(width=p, used=used)
        plain, columns, levels = cls(width=p, used=used)._named(names), list[str](), {}
        for (column, mark), run in groupby(names, key=lambda name: name.partition("=")[:2]):
            dummies = list(run)
            if mark and column and len(dummies) > 1:
                columns.append(column)
                levels[column] = tuple(name.partition("=")[2] for name in dummies)
            else:
                columns += dummies
        if not levels or len(set(columns)) < len(columns):
            return plain
        return replace(plain.coded(Coding(tuple(columns), levels)), names=plain.columns)

    def coded(self, coding: Coding) -> "Predictors":
        """The same columns, of a design that ``coding`` made from a table."""
        least, places = coding.restricted(self.used)
        return replace(self, coding=least, places=places)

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

    def design(self, A: Any, names: Sequence[str] | None = None) -> tuple[Any, list[str]]:
        """The columns ``used`` of new rows, to be multiplied with ``@``, and notes on them.

        ``names`` are those of an array's columns. Under ``drop``, an incomplete row has NaN in it.
        """
        source = self._source(A, names)
        small = source.shape[0] * len(self.used) <= MAX_ENTRIES_COPIED
        if isinstance(source, Table):
            part, notes = self._from_table(source)
        elif small or (self.missing != "refuse" and source.nonfinite()[0]):
            part, notes = self._from_matrix(source)
        else:
            return _InPlace(source, self.used), []
        if self.ranges and small:
            notes += self.ranges.notes(dense(part), self._labels())
        return part, notes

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
                found = [*map(self._imputer(source).completed, found, ranges.mean)]
        return {each.name: each for each in found}, notes

    def _imputer(self, source: Table | Matrix) -> Imputer:
        regressors = {each.name: each for each in self.regressors}

        @cache
        def read(name: str) -> Input | None:
            try:
                return _read(source, [regressors[name]], "fill")[0][0]
            except MselError:  # new rows need not have a column that only helps to fill others
                return None

        return Imputer(dict(self.regressions), read)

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
        matrix = inputs.design_matrix(A, with_nan=self.missing != "refuse")
        if names is not None and self.coding:
            return self._needed_part(matrix, names)
        self._check_width(matrix.shape[1])
        if self.missing == "refuse":
            inputs.check_finite(matrix)
        return matrix

    def _from_matrix(self, matrix: Matrix) -> tuple[Any, list[str]]:
        part = matrix.take(self.used) if len(self.used) else np.zeros((matrix.shape[0], 0))
        columns, means, notes = Columns(self._labels(), part), None, list[str]()
        if self.missing == "fill":
            rows, places, values = columns.nonfinite
            means, bad = np.array(self.means), np.isinf(values)
            inputs.refuse_at(rows[bad], self.used[places[bad]], "infinite")
        return treat_new(columns, means, self._imputer(matrix), notes).numbers, notes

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
        matrix, more = coding.apply(table, self._imputer(table))
        return matrix if len(places) == matrix.shape[1] else matrix[:, places], notes + more

    def _check_width(self, width: int) -> None:
        if width != self.width:
            table = ", or a table with their names" if self.columns else ""
            raise MselError(
                f"A has {count(width, 'column')}, but the fit has {self.width} columns; "
                f"give the same columns in the same order{table}."
            )

    def to_json(self) -> dict[str, Any]:
        coding = self.coding and self.coding.to_json()
        stored = to_plain(self, coding=coding, regressions=dict(self.regressions))
        for column in *stored["wanted"], *stored["regressors"]:
            del column["values"], column["imputed"]
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Predictors":
        """The inverse of `to_json`. Damage raises ValueError, KeyError or TypeError."""
        coding = None if stored["coding"] is None else Coding.from_json(stored["coding"])
        made: Predictors = replace(from_plain(cls, stored | {"coding": None}), coding=coding)
        used, places = made.used, made.places
        needed = {each.name for _, r in made.regressions for each in r.regressors}
        if (
            {made.missing, (coding or made).missing} - {*POLICIES}
            or len(made.means) != (len(used) if made.missing == "fill" else 0)
            or not ((used >= 0) & (used < made.width)).all()
            or needed - {each.name for each in made.regressors}
            or len(places) != (len(used) if coding else 0)
            or (coding and not ((places >= 0) & (places < len(coding.sources))).all())
            or (made.ranges and not made.ranges.cover(len(used)))
            or (made.wanted_ranges and not made.wanted_ranges.cover(len(made.wanted)))
        ):
            raise ValueError("its columns do not fit together")
        return made


def _read(
    source: Table | Matrix, wanted: Sequence[Input], policy: str
) -> tuple[list[Input], list[str]]:
    """The user's columns in new rows, and notes. A matrix is coded already."""
    if isinstance(source, Table):
        return from_table(source, wanted, policy)
    found = []
    for each in wanted:
        if not each.columns:
            raise MselError(
                f"The fit needs the column {each.name!r}; give the new rows as a table."
            )
        values = (part := source.take(np.array(each.columns)))[:, 0]
        if each.kind == "factor":
            chosen = part[:, : len(each.levels)] == 1
            values = np.where(chosen.any(axis=1), chosen.argmax(axis=1), np.nan)
        found.append(replace(each, values=values))
    return found, []


def _empty(columns: Sequence[Input]) -> tuple[Input, ...]:
    return tuple(replace(each, values=np.zeros(0), imputed=None) for each in columns)


@dataclass(frozen=True, eq=False)
class _InPlace:
    """Some columns of a large matrix, which multiply without being copied."""

    matrix: Matrix
    used: Array

    def __matmul__(self, coef: Array) -> Array:
        full = np.zeros((self.matrix.shape[1], *coef.shape[1:]), coef.dtype)
        full[self.used] = coef
        product = self.matrix.right(full.reshape(len(full), -1))
        return product.reshape(len(product), *coef.shape[1:])


def from_table(table: Table, wanted: Sequence[Input], policy: str) -> tuple[list[Input], list[str]]:
    """The columns ``wanted`` in the new rows of a table, and notes."""
    from msel._data.tables.reading import read_new

    levels = {each.name: each.levels for each in wanted if each.kind == "factor"}
    units = {each.name: each.unit for each in wanted}
    columns, notes = read_new(table, [*units], levels, units, policy)
    return [replace(each, values=columns.column(each.name).values) for each in wanted], notes
