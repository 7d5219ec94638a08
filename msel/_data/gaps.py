"""Gaps in a dense or sparse matrix, which are NaN: finding them, and filling them in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data.inputs import is_sparse
from msel._numerics.arrays import Array, working_dtype

POLICIES = ("refuse", "drop", "fill")


def check_policy(missing: object) -> None:
    if not isinstance(missing, str) or missing not in POLICIES:
        raise MselError(
            f"{argument('missing')} cannot be {missing!r}; choose from {listing(POLICIES)}."
        )


class Gaps:
    """The ``rows`` and ``columns`` of a matrix's entries that are not finite, and which of
    these are ``infinite``. They are listed row by row within each column."""

    def __init__(self, matrix: Any) -> None:
        self.shape = matrix.shape
        if is_sparse(matrix):
            entries = matrix.tocsc().tocoo()
            bad = ~np.isfinite(entries.data)
            self.rows, self.columns, values = entries.row[bad], entries.col[bad], entries.data[bad]
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                suspects = np.flatnonzero(~np.isfinite(matrix.sum(axis=0)))
            at, self.rows = np.nonzero(~np.isfinite(matrix[:, suspects].T))
            self.columns = suspects[at]
            values = matrix[self.rows, self.columns]
        self.infinite: Array = np.isinf(values)

    def per_column(self) -> Array:
        return np.bincount(self.columns, minlength=self.shape[1])

    def in_row(self) -> Array:
        return np.bincount(self.rows, minlength=self.shape[0]) > 0


def filled(matrix: Any, values: Array) -> Any:
    """A copy in double precision, in which each column's NaN are its entry of ``values``."""
    dtype = np.result_type(working_dtype(matrix), values)
    if not is_sparse(matrix):
        return np.where(np.isnan(matrix), values.astype(dtype), matrix)
    result = matrix.tocsc().astype(dtype, copy=True)
    gaps = np.isnan(result.data)
    result.data[gaps] = np.repeat(values, np.diff(result.indptr))[gaps]
    return result


def column_means(matrix: Any, gaps: Gaps) -> Array:
    """The mean of what each column has, and 0 where it has nothing."""
    if len(gaps.rows):
        matrix = filled(matrix, np.zeros(matrix.shape[1]))
    with np.errstate(over="ignore"):
        sums = np.asarray(matrix.sum(axis=0, dtype=working_dtype(matrix))).ravel()
    means: Array = sums / np.maximum(matrix.shape[0] - gaps.per_column(), 1)
    return means


def tally(names: Sequence[str], counts: Sequence[int], rows: int) -> str:
    """The columns with their numbers of gaps, the worst first."""
    worst = sorted(zip(names, counts, strict=True), key=lambda pair: -pair[1])
    return listing((f"{name!r} ({gaps:,} of {rows:,})" for name, gaps in worst), 8)


def rows_note(left_out: Array, why: str) -> str:
    number = int(left_out.sum())
    return f"Left out {number:,} of {count(len(left_out), 'row')}, for {why}."


def check_rows_left(used: Array, culprits: str) -> None:
    if not used.any():
        raise MselError(
            f"Every row has a gap, in {culprits}; leave out the emptiest columns, "
            f"or use {argument('missing', 'fill')}."
        )
