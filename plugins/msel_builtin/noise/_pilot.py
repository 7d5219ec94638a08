"""A pilot selection: quick, and good enough to fit a noise model to."""

import math

import numpy as np

import msel
from msel_builtin.noise._statistics import squares

PATIENCE = 3  # steps in a row that may fail to improve the score
MAX_BLOCKS = 40  # a cap on effort; the selection proper may take more
TALL = 20  # rows for each column, from which fitting them all costs the residuals little
TALL_IF_BUILT = 200  # a dictionary's columns were tuned to the response, and take far more noise
MAX_ENTRIES = 60_000_000  # of a dense copy of all the columns: 480 MB
# In a design of this many entries, steps are taken among so many blocks for as long as they pay.
LARGE, SHORTLIST = 1 << 20, 100


def is_tall(problem: msel.Problem) -> bool:
    N, p = problem.effective_measurements, len(problem.design().scale)
    rows = TALL if problem.expansion is None else TALL_IF_BUILT
    return rows * p <= N and N * p <= MAX_ENTRIES and problem.design().at_hand


def pilot(problem: msel.Problem) -> tuple[int, ...]:
    """The blocks of `pilot_order`, sorted."""
    return tuple(sorted(problem.cached(pilot_order)))


def pilot_order(problem: msel.Problem) -> tuple[int, ...]:
    """Orthogonal matching pursuit, cut where an F-test with the prior on supports is strongest.

    Where there are many rows for each column, it takes all the blocks.
    """
    N = problem.effective_measurements
    if is_tall(problem):
        return tuple(range(problem.n_blocks))
    if problem.null_rss <= problem.rss_floor:
        return ()
    problem = problem.compact()
    design = problem.design()
    fit, unused = msel.Projection(problem), design.live.copy()
    floor = problem.rss_floor / problem.null_rss * squares(problem.Y).sum(axis=0)
    first = sphering = msel.Sphering(problem.Y, N, floor)
    best, least = 0, 0.0
    listed, shortlist = np.arange(0), design
    while unused.any() and len(fit.blocks) < min(best + PATIENCE, MAX_BLOCKS):
        R = sphering(fit.residual)
        if best == len(fit.blocks) and unused[listed].any():
            scores = np.zeros(len(unused))
            scores[listed] = shortlist.energies(R) / shortlist.widths
        else:
            scores = design.energies(R) / design.widths
            if design.entries > LARGE and design.at_hand and len(scores) > 4 * SHORTLIST:
                listed = np.argpartition(-scores, SHORTLIST)[:SHORTLIST]
                shortlist = design.restrict(listed)
        unused[block := int(np.where(unused, scores, -1).argmax())] = False
        if (prior := problem.prior.cost([*fit.blocks, block])) == math.inf:
            continue
        if not fit.add(block, if_useful=True) or 2 * fit.rank > N:
            break
        if not (sphering := msel.Sphering(fit.residual, N, floor)).freedom:
            return tuple(fit.blocks)
        ratio, L = math.exp(min(sphering.log_variance - first.log_variance, 0)), sphering.freedom
        log_p = msel.log_chance(ratio, round((N - fit.rank) * L), round(fit.rank * L))
        if (cost := 2 * float(log_p) + prior) < least:
            best, least = len(fit.blocks), cost
    return tuple(fit.blocks[:best])
