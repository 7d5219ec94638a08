"""Cheap tests that the rows of the residuals are white. docs/warnings.md gives their rules."""

import math

import numpy as np
from scipy.special import chdtri

from msel._base.arguments import argument, command
from msel._base.errors import listing
from msel._model.order import sorted_by_response
from msel._model.problem import Problem
from msel._model.projection import Candidate
from msel._model.whitening.span import spaced
from msel._numerics.arrays import Array, column_energies, energy

LEAST_ROWS = 12  # degrees of freedom, below which residuals say nothing of their law
ROUNDING = 1e-10  # the share of RSS₀ that may be the data's own rounding
LAGS = 13  # a year of months, and one more
STRETCH = 4096  # numbers whose autocorrelation is measured
SERIAL = 3.3  # standard errors of the correlation of neighbours: chance is 0.001
SEASONAL = 3.9  # the same at the other lags, together
LEAST_SERIAL = 0.2  # a weaker correlation does no harm, however significant
UNEVEN = 4.5  # standard errors of the variance of the rows' energies, whose law has a long tail
FAR = 1e-3  # the chance that white noise has any row so far out
FEW = 0.1  # the share of the rows up to which those far out are called outliers
LEAST_BLOCKS = 30  # fewer make no background
GLANCE, LOOK = 16, 48  # columns that are read to see whether they share factors, and to find those
SHARED = 1.7  # their mean squared correlation over that of chance: four standard errors
UNEQUAL_SIZES = 6.0  # the variance of a Gaussian row's size is 2 on this scale
LEAST_LEVERAGE = 0.01  # a row's mean pull on its own fit, below which that hides nothing
SEARCHED = 0.05  # the chance that any idle block passes for strong, once the factors are fitted


def row_doubts(problem: Problem, chosen: Candidate, R: Array, overlap: float) -> dict[str, str]:
    """Warning codes and texts. R is the whitened residual, and ``overlap`` tr(S²)/tr(S)²."""
    spare, found = problem.effective_measurements - chosen.rank, {}
    if spare < LEAST_ROWS or chosen.rss < ROUNDING * problem.null_rss:
        return {}
    R, settled = R * energy(R) ** -0.5, problem.noise.covers
    freedom = (2 if problem.is_complex else 1) / overlap  # the real numbers that a row is worth
    if problem.whitening.is_diagonal and _serial(R, overlap):
        text = _serial(R - R.mean(axis=0), overlap)  # a mean has a warning of its own
        if text and not sorted_by_response(problem.data.Y):
            found["dependent-rows"] = text
    energies = column_energies(R.T)
    uneven = _uneven(energies, freedom) and not _has_two_values(problem.data.Y)
    if uneven and len(far := _far_rows(energies, freedom)):
        found["outliers"], uneven = _name_outliers(problem, far), False
    if chosen.blocks and problem.n_blocks >= LEAST_BLOCKS and problem.data.matrix.at_hand:
        S = _sample(problem, GLANCE)
        if _follows_sizes(S, energies, problem, chosen):
            uneven = True
        elif (
            not found
            and _share_factors(S, problem.effective_measurements)
            and _stand_in(problem, chosen)
        ):
            found["background"] = (
                "The columns share hidden factors, and some chosen blocks may only stand in for "
                f"those; {_remedy('background')}."
            )
    if uneven:
        found["unequal-noise"] = (
            "The residuals are far larger in some rows than in others, so blocks may be chosen "
            f"just to fit the noisy rows; {_remedy('spread')}."
        )
    return {code: text for code, text in found.items() if code not in settled}


def counted_once(problem: Problem) -> str:
    """The warning for rows that follow exactly from the others."""
    count = problem.whitening.redundant
    total = count + problem.plain.whitening.shape[0]
    return (
        f"{count} of the {total} rows {'is a copy' if count == 1 else 'are copies'} of other rows, "
        f"or exact combinations of them, so the data counts as {total - count} rows; check how it "
        "was put together, since rows that are only near copies cannot be seen."
    )


def _remedy(model: str) -> str:
    return f"use {command('analyze')}, or {argument('noise', model)}"


def _serial(R: Array, overlap: float) -> str | None:
    L = R.shape[1]
    R = R[: max(STRETCH // L, 8 * LAGS)]
    n, lags = len(R), min(LAGS, len(R) // 8)
    # A gap of zeros after each response lets one call serve them all.
    flat = np.zeros(L * (n + lags) + lags, R.dtype)
    flat[: L * (n + lags)].reshape(L, -1)[:, :n] = R.T
    total, *sums = np.abs(np.correlate(flat, flat[: L * (n + lags)])).tolist()
    error = total * math.sqrt(overlap / n)
    bounds = [SERIAL * error + total / n] + [SEASONAL * error] * (lags - 1)
    beyond = [s for s, bound in zip(sums, bounds, strict=True) if s > bound]
    if not beyond or max(beyond) < LEAST_SERIAL * total:
        return None
    return (
        f"The residuals of rows {sums.index(max(beyond)) + 1} apart are correlated "
        f"({max(beyond) / total:.2f} in size), as in a time series, which makes unrelated blocks "
        f"look real; {_remedy('ar')}."
    )


def _has_two_values(Y: Array) -> bool:
    """The rows of a rare class are no outliers."""
    first = Y[:, 0]
    others = first[first != first[0]]
    return bool((others == others[:1]).all())


def _uneven(energies: Array, freedom: float) -> bool:
    """Whether the rows' energies, which add up to 1, vary far more than those of χ²."""
    n = len(energies)
    excess = (n * energies.dot(energies) - 1) * freedom / 2 - 1
    return bool(excess > max(1, UNEVEN * math.sqrt((2 + 4 / freedom) / n)))


def _far_rows(energies: Array, freedom: float) -> Array:
    """The rows far beyond the median, worst first, if they are few and the rest are even."""
    n, order = len(energies), np.argsort(-energies)
    typical = energies[order[n // 2]] / chdtri(freedom, 0.5)
    count = np.count_nonzero(energies > typical * chdtri(freedom, FAR / n))
    rest = energies[order[count:]]
    return order[: 0 if count > FEW * n or _uneven(rest / rest.sum(), freedom) else count]


def _name_outliers(problem: Problem, far: Array) -> str:
    which = ""
    if (rows := problem.whitening.rows) is not None:
        which = f" ({listing(user_rows(problem, rows[far]), most=5)}, counting from 0)"
    return (
        f"{'One row fits' if len(far) == 1 else f'{len(far)} rows fit'} far worse than the "
        f"rest{which}, which can hide true blocks and bring in false ones; {_remedy('robust')}."
    )


def user_rows(problem: Problem, rows: Array) -> list[int]:
    given = getattr(problem.data, "rows", None)
    return list((rows if given is None else given[rows]).tolist())


def _follows_sizes(S: Array, energies: Array, problem: Problem, chosen: Candidate) -> bool:
    """Whether the residuals grow with the rows of A. False blocks hide their tail, but not this."""
    (n, m), sizes = S.shape, column_energies(S.T)
    if n * sizes.dot(sizes) < (1 + UNEQUAL_SIZES / m) * m * m:
        return False
    if problem.whitening.is_diagonal and chosen.rank > LEAST_LEVERAGE * n:
        # They also pull the fit to the large rows, which this undoes.
        leverage = column_energies(np.linalg.qr(problem.design().columns(chosen.blocks))[0].T)
        energies = energies / np.maximum(1 - leverage, ROUNDING**0.5) ** 2
    x, y = (np.log(values + values.sum() / (100 * n)) for values in (sizes, energies))
    x, y = x - x.sum() / n, y - y.sum() / n
    return bool(
        x.dot(y) > max(SERIAL / math.sqrt(n), LEAST_SERIAL) * (energy(x) * energy(y)) ** 0.5
    )


def _share_factors(S: Array, n: int) -> bool:
    m = S.shape[1]
    return bool(n * (energy(S.conj().T.dot(S)) - m) > SHARED * m * (m - 1))


def _stand_in(problem: Problem, chosen: Candidate) -> bool:
    """Whether a chosen block owes its place to the leading factors of the columns."""
    S, n, design = _sample(problem, LOOK), problem.effective_measurements, problem.design()
    M = np.hstack([design.columns(chosen.blocks), problem.Y * problem.null_rss**-0.5])
    gram, along, L = M.conj().T.dot(M), S.conj().T.dot(M), problem.Y.shape[1]
    # A soft projection on the directions above the largest that chance gives. An exact one would
    # need eigenvectors, which take three times as long.
    edge = (1 + math.sqrt(S.shape[1] / n)) ** 2
    G = S.conj().T.dot(S) / edge
    cube = G.dot(G).dot(G)
    rest = np.linalg.inv(cube.dot(G) + np.eye(len(G)))
    taken = along.conj().T.dot(cube.dot(rest.dot(along))) / edge
    spare, sizes = n - chosen.rank, design.sizes[list(chosen.blocks)]
    before = _strengths(gram, sizes, L) * spare
    after = _strengths(gram - taken, sizes, L) * spare * (1 - (len(G) - rest.trace().real) / n)
    parts = problem.effective_responses
    needed = chdtri(sizes * parts, SEARCHED / problem.n_blocks) / parts
    fallen = (after < needed) & (after < 0.7 * before)
    # A sample of columns sees only part of weak factors, such as many clusters.
    shaken = (after < 2 * needed) & (after < 0.93 * before)
    return bool(fallen.any() or np.count_nonzero(shaken) > 1)


def _strengths(gram: Array, sizes: Array, L: int) -> Array:
    """About what dropping each block adds to the RSS, as a share, from the Gram matrix of [A Y]."""
    inverse = np.linalg.inv(gram[:-L, :-L] + 1e-10 * np.eye(len(gram) - L))
    coef = inverse.dot(gram[:-L, -L:])
    rss = gram[-L:, -L:].trace().real - np.vdot(gram[:-L, -L:], coef).real
    each = column_energies(coef.T) / inverse.diagonal().real
    return np.asarray(np.add.reduceat(each, sizes.cumsum() - sizes) / max(rss, 1e-300))


def _sample(problem: Problem, count: int) -> Array:
    """Columns that lie far apart, reduced and of unit length."""
    S = problem.whitening.apply(problem.data.matrix.take(spaced(problem.shape[1], count)))
    if len(basis := problem.reduction.basis):
        S = S - basis.T.dot(basis.conj().dot(S))
    return np.asarray(S / np.sqrt(column_energies(S) + 1e-300))
