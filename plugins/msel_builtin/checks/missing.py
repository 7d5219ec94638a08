"""What filling in missing values can hide or invent. See docs/data.md."""

import math
from collections.abc import Iterator

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.checks._inputs import basis_of, chosen_inputs, counted_rows

LEVEL = 0.005  # of each test, over all the columns that it looks at
MIN_SHARE = 0.01  # of the residual variance: a smaller effect is not worth a warning
MAX_COLUMNS = 200  # that are looked at; each costs a pass over the rows
MIN_SPARE = 20  # degrees of freedom


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem = selection.problem
    if not problem.inputs.incomplete or problem.is_complex or selection.estimate != "refit":
        return
    rows = counted_rows(problem)
    if rows.sum() - len(selection.columns) < MIN_SPARE:
        return
    chosen = set(chosen_inputs(selection))
    names = sorted(problem.inputs.incomplete, key=lambda name: name not in chosen)[:MAX_COLUMNS]
    columns = [problem.inputs[name] for name in names]
    # A factor's missing values are a level, which the selection has weighed already.
    yield from _informative(selection, [c for c in columns if c.kind != "factor"], rows)
    if problem.family is None:
        yield from _stand_ins(selection, [c for c in columns if c.name in chosen], rows)


def _informative(
    selection: msel.Selection, columns: list[msel.Input], rows: Array
) -> Iterator[msel.Caveat]:
    """A score test for each column's indicator of being missing.

    Its variance is White's, since the rows that were filled in are noisier than the others.
    """
    if not columns:
        return
    problem = selection.problem
    R = np.reshape(selection.residuals, (len(rows), -1))
    X = problem.user_columns(selection.columns)
    M = np.column_stack([column.missing for column in columns]).astype(float)
    # Dependent rows need whitening. Mere weights may be hiding the very rows that are in question.
    whiten = (lambda V: V[rows]) if problem.whitening.is_diagonal else problem.reduce
    R, X, M = whiten(R), whiten(X), whiten(M)
    basis = basis_of(X)
    R, rest = R - basis @ (basis.T @ R), M - basis @ (basis.T @ M)
    sizes = (rest**2).sum(axis=0)
    scores = (rest.T @ R) ** 2
    squares = scores / np.maximum((rest**2).T @ R**2, 1e-300)
    shares = scores / np.maximum(np.outer(sizes, (R**2).sum(axis=0)), 1e-300)
    found = (squares > _critical(squares.size) ** 2) & (shares >= MIN_SHARE)
    shares = np.where(found & (sizes > 1e-6)[:, None], shares, 0).max(axis=1)
    if shares.any():
        yield msel.Caveat(
            "informative-missing",
            f"Whether {columns[shares.argmax()].name!r} is missing explains {shares.max():.0%} of "
            "what the fit leaves, and filling it in hides that. Use "
            f"{msel.argument('dictionary', 'terms')}, which can give being missing an effect.",
        )


def _stand_ins(
    selection: msel.Selection, columns: list[msel.Input], rows: Array
) -> Iterator[msel.Caveat]:
    """The blocks whose evidence vanishes in the rows where the other chosen ones are complete.

    A real block's z-score there is about √f times that in all rows, with variance 1 − f, where f
    is the share of those rows. This is Hausman's test.
    """
    problem = selection.problem
    X, Y = problem.user_columns(selection.columns), problem.responses
    built = dict(zip(selection.blocks, selection.components, strict=False))
    for block in selection.blocks if columns else ():
        own = np.isin(selection.columns, at := problem.block_columns([block]))
        sources = built[block].inputs if built else problem.inputs.behind(at)
        if not (others := [column for column in columns if column.name not in sources]):
            continue
        complete = rows & ~np.any([column.missing for column in others], axis=0)
        if complete.sum() - X.shape[1] < MIN_SPARE or complete.sum() == rows.sum():
            continue
        share = complete.sum() / rows.sum()
        (everywhere, _), (there, log_p) = (
            _gain(X[some], Y[some], own) for some in (rows, complete)
        )
        drop = (math.sqrt(share * everywhere) - math.sqrt(there)) / math.sqrt(1 - share)
        if drop > _critical(len(selection.blocks)) and math.log(LEVEL) < log_p < 0:
            worst = max(others, key=lambda column: column.missing.sum())
            yield msel.Caveat(
                "stand-in",
                f"{problem.label(block)!r} matters only in rows where {worst.name!r} or another "
                "chosen column is missing, so it may just stand in for that column. Compare the "
                f"answer under {msel.argument('missing', 'drop')}.",
            )


def _gain(X: Array, Y: Array, own: Array) -> tuple[float, float]:
    """The χ² that the columns ``own`` add to the others, and the log p-value of its F-test."""
    full, less = basis_of(X), basis_of(X[:, ~own])
    after, before = (float(((Y - B @ (B.T @ Y)) ** 2).sum()) + 1e-300 for B in (full, less))
    spare, added = (
        (len(Y) - full.shape[1]) * Y.shape[1],
        (full.shape[1] - less.shape[1]) * Y.shape[1],
    )
    if not added or before <= after:
        return 0.0, 0.0
    return spare * (before / after - 1), float(msel.log_chance(after / before, spare, added))


def _critical(tests: int) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(1 - LEVEL / (2 * tests))
