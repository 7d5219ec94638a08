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
    counted = counted_rows(problem)
    whole = _forms(problem.responses[counted])
    for name in chosen_inputs(selection):
        column = problem.inputs[name]
        rows = counted & ~column.missing
        if rows.sum() < max(MIN_ROWS, MIN_ROWS_PER_LEVEL * len(column.levels)):
            continue
        Y, x = problem.responses[rows], column.values[rows]
        if column.kind == "factor":
            share = _between_levels(x.astype(int), Y)
        else:
            pairs = zip(
                _forms(x[:, None]), whole if len(Y) == len(whole[0]) else _forms(Y), strict=True
            )
            share = max(float(np.square(a.T @ b).max()) for a, b in pairs)
        if share >= MIN_EXPLAINED:
            yield msel.Caveat(
                "leak",
                f"Column {name!r} alone all but determines the response, so it may have been "
                "computed from it. If it would not be known for a new row, leave it out.",
            )


def _forms(M: Array) -> tuple[Array, Array]:
    """The standardised columns and their ranks, which see any monotone function."""
    return _unit(M), _unit(_ranks(M))


def _between_levels(codes: Array, Y: Array) -> float:
    """The largest share of a response's variance that lies between the levels."""
    sizes = np.maximum(np.bincount(codes), 1)
    return max(float((np.bincount(codes, y) ** 2 / sizes).sum()) for y in _unit(Y).T)


def _unit(M: Array) -> Array:
    M = M - M.mean(axis=0)
    return np.asarray(M / np.maximum(np.linalg.norm(M, axis=0), 1e-300))


def _ranks(M: Array) -> Array:
    """Each column's ranks, where ties share their mean rank."""
    ranks = np.empty(M.shape)
    for j, column in enumerate(M.T):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks[:, j] = (counts.cumsum() - counts / 2)[places]
    return ranks
