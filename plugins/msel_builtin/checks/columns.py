"""Whether a chosen column owes its place to a leak, to missing values, or to a single row.

docs/warnings.md gives the rules.
"""

import math
from collections.abc import Iterator

import numpy as np

import msel
from msel_builtin._arrays import Array, orthonormal, residual, squares, unit

MIN_ROWS = 20  # to spare, for any test; in fewer, the ranks of merely related columns can agree
LEAK = 0.99  # of the response: what rounding leaves of a computed column; few measured ones have it
MIN_ROWS_PER_LEVEL = 5
LEVEL = 0.005  # of each test of missing values, over all the columns that it looks at
MIN_SHARE = 0.01  # of the residual variance: a smaller effect is not worth a warning
MAX_COLUMNS = 200  # with missing values, that are looked at; each costs a pass over the rows
ONE_ROW = 0.9  # of a block's energy, from which one row decides its coefficients


def leak(selection: msel.Selection) -> Iterator[msel.Caveat]:
    """Whether one column all but determines the response, as one computed from it does."""
    problem = selection.problem
    if problem.is_complex or len(problem.inputs) < 2:  # a lone predictor is meant as one
        return
    counted, Y = _counted_rows(problem), problem.responses
    complete = _values_and_ranks(Y[counted])
    for column in map(problem.inputs.__getitem__, _chosen_inputs(selection)):
        rows = counted & ~column.missing
        if rows.sum() < max(MIN_ROWS, MIN_ROWS_PER_LEVEL * len(column.levels)):
            continue
        responses = _values_and_ranks(Y[rows]) if column.missing.any() else complete
        if column.kind == "factor":  # the share of a response's variance between the levels
            codes = column.values[rows].astype(int)
            sums = np.array([np.bincount(codes, y) for y in responses[0]])
            shares = sums**2 @ (1 / np.maximum(np.bincount(codes), 1))
        else:
            shares = np.square(
                responses @ _values_and_ranks(column.values[rows, None]).swapaxes(1, 2)
            )
        if shares.max() >= LEAK:
            yield msel.Caveat(
                "leak",
                f"Column {column.name!r} alone all but determines the response, so it may have "
                "been computed from it. If it would not be known for a new row, leave it out.",
            )


leak.supports = frozenset({"likelihood"})  # type: ignore[attr-defined]


def _values_and_ranks(M: Array) -> Array:
    """The columns of M and their ranks, centred and of unit length: (2, columns, rows)."""
    ranks, order = np.empty(M.shape), M.argsort(axis=0)
    np.put_along_axis(ranks, order, np.arange(len(M))[:, None], axis=0)
    for j in np.flatnonzero(~np.diff(np.take_along_axis(M, order, 0), axis=0).all(axis=0)):
        _, places, counts = np.unique(M[:, j], return_inverse=True, return_counts=True)
        ranks[:, j] = (counts.cumsum() - counts / 2)[places]  # ties share their mean rank
    return np.array([unit(each - each.mean(axis=0)).T for each in (M, ranks)])


def single_row(selection: msel.Selection) -> Iterator[msel.Caveat]:
    """Whether a chosen block rests on one row, where its effect may be an outlier."""
    problem, chosen = selection.problem.plain, selection.path.candidates[selection.index]
    design, labels = problem.design(), []
    for block in () if chosen.exact else chosen.blocks:
        energies = squares(design.columns([block])).sum(axis=1)
        if energies.max() > ONE_ROW * energies.sum():
            labels.append(repr(problem.label(problem.user_blocks([block])[0])))
    if labels:
        named = ", ".join(labels[:5]) + ", …" * (len(labels) > 5)
        yield msel.Caveat(
            "single-row",
            f"The effect of {named} rests on a single row{' each' * (len(labels) > 1)}, so the "
            "data cannot tell it from an outlier. Check that row, or collect more like it.",
        )


def missing(selection: msel.Selection) -> Iterator[msel.Caveat]:
    """What filling in missing values can hide or invent."""
    problem = selection.problem
    if not problem.inputs.incomplete or problem.is_complex or selection.estimate != "refit":
        return
    rows = _counted_rows(problem)
    if rows.sum() - len(selection.columns) < MIN_ROWS:
        return
    chosen = set(_chosen_inputs(selection))
    names = sorted(problem.inputs.incomplete, key=lambda name: name not in chosen)[:MAX_COLUMNS]
    columns = [problem.inputs[name] for name in names]
    # A factor's missing values are a level, which the selection has weighed already.
    if numbers := [column for column in columns if column.kind != "factor"]:
        yield from _informative(selection, numbers, rows)
    if problem.family is None:
        yield from _stand_ins(selection, [c for c in columns if c.name in chosen], rows)


def _informative(
    selection: msel.Selection, columns: list[msel.Input], rows: Array
) -> Iterator[msel.Caveat]:
    """A score test for each column's indicator of being missing.

    Its variance is White's, since the rows that were filled in are noisier than the others.
    """
    problem = selection.problem
    R = np.reshape(selection.residuals, (len(rows), -1))
    X = problem.user_columns(selection.columns)
    M = np.column_stack([column.missing for column in columns]).astype(float)
    # Dependent rows need whitening. Mere weights may be hiding the very rows that are in question.
    whiten = (lambda V: V[rows]) if problem.whitening.is_diagonal else problem.reduce
    R, M = np.hsplit(_left_by(whiten(X), whiten(np.hstack([R, M])))[0], [R.shape[1]])
    R, M = unit(R), unit(M) * (squares(M).sum(axis=0) > 1e-6)
    shares = (M.T @ R) ** 2
    shares = (shares * (shares > _critical(shares.size) ** 2 * (M.T**2 @ R**2))).max(axis=1)
    if shares.max() >= MIN_SHARE:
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
        if complete.sum() - X.shape[1] < MIN_ROWS or complete.sum() == rows.sum():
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
    (full, rank), (fewer, lower) = _left_by(X, Y), _left_by(X[:, ~own], Y)
    after, before = squares(full).sum() + 1e-300, squares(fewer).sum()
    spare, added = (len(Y) - rank) * Y.shape[1], (rank - lower) * Y.shape[1]
    if not added or before <= after:
        return 0.0, 0.0
    return spare * (before / after - 1), float(msel.log_chance(after / before, spare, added))


def _left_by(X: Array, Y: Array) -> tuple[Array, int]:
    """The residuals of Y on a constant and the columns of X, and the rank of that fit."""
    basis = orthonormal(np.hstack([np.ones((len(X), 1)), X - X.mean(axis=0)]))
    return residual(Y, basis), basis.shape[1]


def _critical(tests: int) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(1 - LEVEL / (2 * tests))


def _chosen_inputs(selection: msel.Selection) -> list[str]:
    """The user's columns that the fit reads as predictors. A signal's axis is none of them."""
    built = [c.inputs for c in selection.components if c.kind in ("line", "factor", "curve")]
    own = selection.problem.inputs.behind(selection.columns)
    return [*dict.fromkeys([*own, *(name for names in built for name in names)])]


def _counted_rows(problem: msel.Problem) -> Array:
    """A mask of the rows whose weight is not zero."""
    return np.ones(problem.shape[0], bool) if problem.weights is None else problem.weights > 0
