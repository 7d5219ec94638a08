"""What is done with missing values, in tables and in arrays, in a fit's rows and in new ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data import inputs
from msel._data.columns import MISSING_LEVEL, Columns, Levels, dense
from msel._numerics.arrays import Array, working_dtype

POLICIES = ("refuse", "drop", "fill")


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


def lacked(weights: object, offset: object) -> str:
    """What a row cannot do without, given these arguments."""
    return "response" + " or weight" * (weights is not None) + " or offset" * (offset is not None)


def note_lacking(lacking: Array, what: str, notes: list[str]) -> None:
    """Say how many rows have no response, or no weight, neither of which is ever filled in."""
    if lacking.all():
        raise MselError(f"No row has a {what}; check that the right column is named.")
    if lacking.any():
        notes.append(f"{_left_out(lacking)}, for a missing {what}.")


def treat(columns: Columns, used: Array, policy: str, notes: list[str]) -> tuple[Columns, Array]:
    """The rows ``used`` of a fit with no value missing, and which of the rows those are.

    A factor keeps just the levels that occur, and after them None for its missing values.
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
    elif found:
        if empty := {name: at for name, at in found.items() if name not in columns.factors}:
            columns = replace(columns, numbers=_filled(columns.numbers, _observed_means(columns)))
            notes.append(f"Missing values were filled with the mean in {_tally(empty, rows)}.")
        if empty := {name: at for name, at in found.items() if name in columns.factors}:
            where = _tally(empty, rows)
            notes.append(
                f"Missing values are a category of their own, {MISSING_LEVEL}, in {where}."
            )
    factors = {name: _occurring(factor) for name, factor in columns.factors.items()}
    return replace(columns, factors=factors), used


def treat_new(columns: Columns, means: Array | None, notes: list[str]) -> Columns:
    """New rows, whose missing numbers become the fit's ``means``, or with None stay NaN."""
    found, rows = columns.missing_rows(), columns.numbers.shape[0]
    if found and means is None:
        notes.append(f"Rows with missing values have no prediction: {_tally(found, rows)}.")
        numbers = dense(columns.numbers)
        return replace(columns, numbers=np.where(np.isinf(numbers), np.nan, numbers))
    empty = {name: at for name, at in found.items() if name not in columns.factors}
    if empty and means is not None:
        notes.append(f"Missing values were filled with the fit's means in {_tally(empty, rows)}.")
        return replace(columns, numbers=_filled(columns.numbers, means))
    return columns


def column_sums(matrix: Any) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(matrix.sum(axis=0, dtype=working_dtype(matrix))).ravel()


def _observed_means(columns: Columns) -> Array:
    """The mean of what each column has, and 0 where it has nothing."""
    rows, width = columns.numbers.shape
    observed = rows - np.bincount(columns.nonfinite[1], minlength=width)
    sums = column_sums(_filled(columns.numbers, np.zeros(width)))
    return np.asarray(sums / np.maximum(observed, 1))


def _filled(matrix: Any, values: Array) -> Any:
    """A copy in double precision, in which each column's NaN are its entry of ``values``."""
    dtype = np.result_type(working_dtype(matrix), values)
    if not inputs.is_sparse(matrix):
        return np.where(np.isnan(matrix), values.astype(dtype), matrix)
    result = matrix.tocsc().astype(dtype, copy=True)
    absent = np.isnan(result.data)
    result.data[absent] = np.repeat(values, np.diff(result.indptr))[absent]
    return result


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
