"""What is done with missing values, in tables and in arrays, in a fit's rows and in new ones."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data import inputs
from msel._data.columns import MISSING_LEVEL, Columns, Levels, dense
from msel._data.imputation import Regression, fit_regressions
from msel._numerics.arrays import Array, working_dtype

if TYPE_CHECKING:
    from msel._data.tables.table import Table

POLICIES = ("refuse", "drop", "fill")
DROPPED = "was dropped"  # why a column is left out, if the user has dropped it
Predict = Mapping[str, Callable[[Array], Array]]  # for some columns, their values in given rows


@dataclass(frozen=True, eq=False)
class Unfilled:
    """What a design no longer shows of the user's columns ``names``, in the design's rows.

    The columns that were ``left_out`` are in the table ``spare``, and are read on demand.
    ``regressions`` are those that predicted missing numbers.
    """

    names: Sequence[str]
    columns: Columns
    regressions: Mapping[str, Regression]
    left_out: Mapping[str, str] = field(default_factory=dict)
    spare: "Table | None" = None

    def in_rows(self, rows: Array) -> "Unfilled":
        used = np.isin(np.arange(self.columns.numbers.shape[0]), rows)
        spare = None if self.spare is None else self.spare.part(self.spare.names, used)
        return replace(self, columns=self.columns.in_rows(used), spare=spare)


def check_policy(missing: object) -> None:
    inputs.check_choice("missing", missing, POLICIES)


def with_nan(value: Any, name: str) -> Array:
    """``value`` as numbers, with NaN for whatever is masked, None or NA."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufc":
        return np.asarray(np.ma.filled(value.astype(np.result_type(value, float)), np.nan))
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        cells = np.array(value, dtype=object)
        absent = np.array([cell is None or str(cell) == "<NA>" for cell in cells.flat], bool)
        if absent.any():
            value = np.where(absent.reshape(cells.shape), np.nan, cells)
    if inputs.is_pandas(value, "Series", "DataFrame") and value.isna().any(axis=None):
        return with_nan(value.to_numpy(object, na_value=np.nan), name)
    return inputs.numeric(value, name)


def note_lacking(lacking: Array, weights: object, offset: object, notes: list[str]) -> None:
    """Say how many rows have no response, or no weight, neither of which is ever filled in."""
    what = "response" + " or weight" * (weights is not None) + " or offset" * (offset is not None)
    if lacking.all():
        raise MselError(f"No row has a {what}; check that the right column is named.")
    if lacking.any():
        notes.append(f"{_left_out(lacking)}, for a missing {what}.")


def treat(
    columns: Columns, used: Array, policy: str, notes: list[str], codes: Collection[str] = ()
) -> tuple[Columns, Array, Unfilled]:
    """The rows ``used`` of a fit, with those that are incomplete left out or filled in.

    The result also has the mask of the rows that remain, and those rows as they were given.
    A factor keeps just the levels that occur, and after them None for its missing values.
    The numbers in ``codes`` are not predicted, since each prediction would be a new code.
    """
    columns, rows = columns.in_rows(used), int(used.sum())
    found = columns.missing_rows()
    if found and policy == "drop":
        incomplete = np.zeros(rows, bool)
        incomplete[np.concatenate([*found.values()])] = True
        if incomplete.all():
            raise MselError(
                f"Every row has a missing value, in {_tally(found, rows)}; leave out the emptiest "
                f"columns, or use {argument('missing', 'fill')}."
            )
        notes.append(f"{_left_out(incomplete)}, for missing values in {_tally(found, rows)}.")
        columns, used = columns.in_rows(~incomplete), used.copy()
        used[used.copy()] = ~incomplete
        found = {}
    factors = {name: _occurring(factor) for name, factor in columns.factors.items()}
    before = after = replace(columns, factors=factors)
    regressions: dict[str, Regression] = {}
    if empty := {name: at for name, at in found.items() if name not in factors}:
        means = _observed_means(columns)
        regressions = fit_regressions(after := _filled(before, means), found, codes)
        if regressions:
            after = _filled(before, means, predictor(regressions, after.values_of))
        notes += _how_filled(empty, regressions, rows, "the mean")
    if empty := {name: at for name, at in found.items() if name in factors}:
        where = _tally(empty, rows)
        notes.append(f"Missing values are a category of their own, {MISSING_LEVEL}, in {where}.")
    return after, used, Unfilled(before.numeric, before, regressions)


def predictor(
    regressions: Mapping[str, Regression], values_of: Callable[[str], Array | None]
) -> Predict:
    return {name: partial(each.predict, values_of) for name, each in regressions.items()}


def treat_new(columns: Columns, means: Array | None, notes: list[str], predict: Predict) -> Columns:
    """New rows, whose missing numbers are filled as in the fit, or without ``means`` stay NaN."""
    found, rows = columns.missing_rows(), columns.numbers.shape[0]
    if found and means is None:
        notes.append(f"Rows with missing values have no prediction: {_tally(found, rows)}.")
        numbers = dense(columns.numbers)
        return replace(columns, numbers=np.where(np.isinf(numbers), np.nan, numbers))
    empty = {name: at for name, at in found.items() if name not in columns.factors}
    if not empty or means is None:
        return columns
    notes += _how_filled(empty, predict, rows, "the fit's mean")
    return _filled(columns, means, predict)


def _how_filled(
    found: Mapping[str, Array], predicted: Collection[str], rows: int, mean: str
) -> list[str]:
    ways = {
        f"filled with {mean}": {name: at for name, at in found.items() if name not in predicted},
        "predicted from correlated columns": {n: at for n, at in found.items() if n in predicted},
    }
    return [f"Missing values were {how} in {_tally(at, rows)}." for how, at in ways.items() if at]


def column_sums(matrix: Any) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(matrix.sum(axis=0, dtype=working_dtype(matrix))).ravel()


def _observed_means(columns: Columns) -> Array:
    """The mean of what each column has, and 0 where it has nothing."""
    rows, width = columns.numbers.shape
    observed = rows - np.bincount(columns.nonfinite[1], minlength=width)
    sums = column_sums(_filled(columns, np.zeros(width)).numbers)
    return np.asarray(sums / np.maximum(observed, 1))


def _filled(columns: Columns, means: Array, predict: Predict | None = None) -> Columns:
    """A copy in double precision, with each missing number predicted, or else its mean."""
    rows, places, _ = columns.nonfinite
    values = means[places].astype(np.result_type(working_dtype(columns.numbers), means))
    for j in np.unique(places).tolist() if predict else ():
        at = slice(*np.searchsorted(places, [j, j + 1]))
        if predict and columns.numeric[j] in predict:
            values[at] = predict[columns.numeric[j]](rows[at])
    if inputs.is_sparse(columns.numbers):
        numbers = columns.numbers.tocsc().astype(values.dtype, copy=True)
        numbers.data[~np.isfinite(numbers.data)] = values
    else:
        numbers = columns.numbers.astype(values.dtype)
        numbers[rows, places] = values
    return replace(columns, numbers=numbers)


def _occurring(factor: Levels) -> Levels:
    codes = np.where(factor.codes < 0, len(factor.levels), factor.codes)
    occurs = np.bincount(codes, minlength=len(factor.levels) + 1) > 0
    levels = [level for level, there in zip((*factor.levels, None), occurs, strict=True) if there]
    return Levels((occurs.cumsum() - 1)[codes], tuple(levels))


def _tally(found: Mapping[str, Array], rows: int) -> str:
    """The columns with their numbers of missing values, the worst first."""
    worst = sorted(found, key=lambda name: -len(found[name]))
    return listing((f"{name!r} ({len(found[name]):,} of {rows:,})" for name in worst), 8)


def _left_out(rows: Array) -> str:
    return f"Left out {int(rows.sum()):,} of {count(len(rows), 'row')}"
