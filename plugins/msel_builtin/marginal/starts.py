"""Supports to search from that no greedy step leads to. Blocks are numbered within the pool."""

import numpy as np

import msel
from msel_builtin._arrays import Array, Support, squares
from msel_builtin.marginal.pool import MAX_RATIO, Pool

# Caps on effort, set by judgement.
SHED = 0.2  # the share of blocks that backward elimination drops between two refits
PAIRED = 0.8  # columns must be this correlated for their difference to hide from greedy steps
MAX_PAIRS = 3  # that are tried in one round
GAPS = 2  # how many of the widest gaps between Y's singular values are tried as the signal's end
SPANNED = 1e-10  # the share of its energy that is left of a column which adds no rank


def backward(problem: msel.Problem, pool: Pool, longest: int) -> list[Support]:
    """A support of each size, from the model of all blocks, by dropping the least significant.

    Where the rows outnumber the columns, this sees blocks that help only together.
    """
    design, p = pool.design, len(pool.design.scale)
    if len(pool.blocks) < problem.design().live.sum() or p >= problem.effective_measurements:
        return []
    held, ranking = np.arange(len(design.sizes)), list[int]()
    while len(held):
        at, sizes = design.positions(held), design.sizes[held]
        inverse = np.linalg.inv(pool.table[np.ix_(at, at)] + np.eye(len(at)) / MAX_RATIO)
        losses = squares(inverse @ pool.table[at, p:-1]).sum(axis=1) / inverse.diagonal().real
        means = np.add.reduceat(losses, sizes.cumsum() - sizes) / sizes
        order = held[np.argsort(-means.astype(np.float32), kind="stable")]  # ties stay ties
        held, dropped = np.split(order, [int((1 - SHED) * len(held))])
        held, ranking = np.sort(held), dropped.tolist() + ranking
    return [tuple(sorted(ranking[:size])) for size in range(1, min(longest, len(ranking)) + 1)]


def paired(pool: Pool, leader: Support, longest: int) -> list[Support]:
    """``leader`` with the pairs of correlated columns whose differences best fit its residual."""
    design, table, p = pool.design, pool.table, len(pool.design.scale)
    single = design.sizes == 1
    single[list(leader)] = False
    singles = np.flatnonzero(single)
    if len(singles) < 2 or len(leader) + 2 > longest:
        return []
    at, held = design.starts[singles], design.positions(leader)
    likeness = abs(table[at]).take(at, axis=1)
    np.fill_diagonal(likeness, 0)
    mates = likeness.argmax(axis=1)
    rho = table[at, at[mates]]
    if not len(close := np.flatnonzero((abs(rho) > PAIRED) & (1 - abs(rho) > SPANNED))):
        return []
    ridged = table[np.ix_(held, held)] + np.eye(len(held)) / MAX_RATIO
    left = table[at, p:-1] - table[np.ix_(at, held)] @ np.linalg.solve(ridged, table[held, p:-1])
    gains = squares(left[close] - rho[close, None] * left[mates[close]]).sum(axis=1)
    best = close[np.argsort(-gains / (1 - squares(rho[close])), kind="stable")]
    pairs = dict.fromkeys(frozenset(singles[[i, mates[i]]].tolist()) for i in best[: 2 * MAX_PAIRS])
    found, grown = [], set(leader)
    for pair in list(pairs)[:MAX_PAIRS]:
        grown |= pair
        found += [tuple(sorted({*leader, *pair})), tuple(sorted(grown))]
    return [support for support in found if len(support) <= longest]


def signal_spans(Y: Array) -> list[Array]:
    """Bases for the signal's likely ranks. Y's columns are orthogonal, longest first."""
    lengths = np.linalg.norm(Y, axis=0)
    gaps = np.append(lengths[:-1] / lengths[1:], np.inf if Y.shape[1] < len(Y) else 0)
    ranks = 1 + np.argsort(-gaps, kind="stable")[:GAPS]
    return [Y[:, :rank] / lengths[:rank] for rank in ranks]
