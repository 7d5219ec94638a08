"""Telling the effect of a rare column from outliers that happen to lie in its rows."""

import math

import numpy as np

from msel_builtin._arrays import Array
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise._statistics import squares

CANDIDATES = 16  # blocks that are examined for the rows set aside, and as many for the others
RARE, CONCENTRATED = 0.05, 0.8  # an effect is rare if that share of the rows has this much of it
LEVEL = 0.05  # the chance that the test takes any column of A for an effect by coincidence


def review(fit: NoiseFit) -> tuple[Array, set[int], list[int]]:
    """The rows to set aside, the support, and the blocks that cannot be told from outliers.

    Where noise has a heavy tail, a normal likelihood cannot judge a block that rests on a few rows.
    Their ranks can: the block is real if they are all larger than the other rows' residuals allow.
    """
    from scipy.special import gammaincc

    problem, design, kept = fit.problem, fit.problem.design(), fit.kept.copy()
    support, doubtful = set(fit.residuals.blocks), []
    rare = {j for j in support if len(_carriers(design.columns([j])))}
    full, noise = fit.sphering(fit.values), squares(fit.sphering(fit.scaled)).sum(axis=1)
    scores = design.energies(np.array([full, full * kept[:, None]])) / design.widths
    scores[:, list(support)] = 0
    least = 2 * math.log(problem.total_blocks + 1)  # weaker blocks are never selected
    top = np.argsort(-scores)[:, :CANDIDATES]
    for j in sorted(rare | {*top[np.take_along_axis(scores, top, 1) > least].tolist()}):
        X = design.columns([j])
        R = fit.sphering(fit.on({*fit.residuals.blocks} - {j}).values) if j in rare else full
        if not len(rows := _carriers(effect := X @ np.linalg.lstsq(X, R, rcond=None)[0])):
            continue
        others, sizes = np.sort(np.delete(noise, rows)), fit.weights * squares(R).sum(axis=1)
        ranks = (1 + len(others) - np.searchsorted(others, sizes[rows])) / (1 + len(others))
        # Fisher's method, with Bonferroni's correction.
        if gammaincc(len(rows), -np.log(ranks).sum()) * len(design.scale) < LEVEL:
            # A row that was set aside although the block was fitted is an outlier on top of it.
            kept[rows] |= j not in rare or not fit.kept[rows].any()
            support.add(j)
            continue
        left = rows[fit.kept[rows]]
        if abs(np.vdot(effect[left], R[left])) ** 2 >= least * squares(effect[left]).sum():
            kept[rows], support = False, support - {j}
            doubtful.append(j)
    return np.flatnonzero(~kept), support, doubtful


def _carriers(effect: Array) -> Array:
    """The few rows that hold most of an effect, (n, columns), or none if it is spread out."""
    energies = squares(effect).sum(axis=1)
    rows = np.flatnonzero(energies > energies.max() / 4)
    is_rare = (
        len(rows) <= RARE * len(effect) and energies[rows].sum() > CONCENTRATED * energies.sum()
    )
    return rows if is_rare else rows[:0]
