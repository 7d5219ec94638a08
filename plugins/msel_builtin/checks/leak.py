"""Whether one column all but determines the response, as one computed from it does."""

from collections.abc import Iterator

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.checks._inputs import chosen_inputs, counted_rows

MIN_EXPLAINED = 0.99  # what rounding leaves of a computed column; few measured ones reach it
MIN_ROWS = 20  # in fewer, the ranks of two columns that are merely related can agree
MIN_ROWS_PER_LEVEL = 5


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem = selection.problem
    if problem.is_complex or len(problem.inputs) < 2:  # a lone predictor is meant as one
        return
    counted, Y = counted_rows(problem), problem.responses
    columns = [problem.inputs[name] for name in chosen_inputs(selection)]
    shares = dict.fromkeys(columns, 0.0)
    if complete := [c for c in columns if c.kind != "factor" and not c.missing.any()]:
        X = np.column_stack([column.values for column in complete])
        shares.update(zip(complete, _monotone(X[counted], Y[counted]), strict=True))
    for column in columns:
        rows = counted & ~column.missing
        if rows.sum() < max(MIN_ROWS, MIN_ROWS_PER_LEVEL * len(column.levels)):
            continue
        if column.kind == "factor":
            shares[column] = _between_levels(column.values[rows].astype(int), Y[rows])
        elif column not in complete:
            shares[column] = _monotone(column.values[rows, None], Y[rows]).item()
        if shares[column] >= MIN_EXPLAINED:
            yield msel.Caveat(
                "leak",
                f"Column {column.name!r} alone all but determines the response, so it may have "
                "been computed from it. If it would not be known for a new row, leave it out.",
            )


check.supports = frozenset({"likelihood"})  # type: ignore[attr-defined]


def _monotone(X: Array, Y: Array) -> Array:
    """Each column's largest squared correlation with a response, of the values or their ranks."""
    pairs = (X, Y), (_ranks(X), _ranks(Y))
    return np.asarray(np.max([np.square(_unit(x).T @ _unit(y)) for x, y in pairs], axis=(0, 2)))


def _between_levels(codes: Array, Y: Array) -> float:
    """The largest share of a response's variance that lies between the levels."""
    sizes = np.maximum(np.bincount(codes), 1)
    return max(float((np.bincount(codes, y) ** 2 / sizes).sum()) for y in _unit(Y).T)


def _unit(M: Array) -> Array:
    M = M - M.mean(axis=0)
    return np.asarray(M / np.maximum(np.linalg.norm(M, axis=0), 1e-300))


def _ranks(M: Array) -> Array:
    """Each column's ranks, where ties share their mean rank."""
    ranks, order = np.empty(M.shape), M.argsort(axis=0)
    np.put_along_axis(ranks, order, np.arange(len(M))[:, None] + 0.5, axis=0)
    for j in np.flatnonzero(~np.diff(np.take_along_axis(M, order, 0), axis=0).all(axis=0)):
        _, places, counts = np.unique(M[:, j], return_inverse=True, return_counts=True)
        ranks[:, j] = (counts.cumsum() - counts / 2)[places]
    return ranks
