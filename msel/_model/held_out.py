"""How well the fits of many supports predict the rows that were held out."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from msel._model.problem import Fold
from msel._numerics.arrays import Array, energy
from msel._numerics.linalg import least_squares

# A column that adds less to those before it, in units of the rank tolerance, needs the SVD.
CLEARLY_NEW = 1e4


def held_out_errors(fold: Fold, supports: Sequence[Sequence[int]]) -> Array:
    """The squared error on a fold's held rows of each support, fitted to its other rows.

    That is ‖``fold.held.apply(fold.training.fit(support).residuals)``‖², but the columns are read
    and factored once for all the supports. For classes and counts it is the deviance of those rows.

    Parameters
    ----------
    fold : Fold
    supports : sequences of free blocks

    Returns
    -------
    (len(supports),) array

    Examples
    --------
    >>> import msel
    >>> problem = msel.Problem([[1.0], [2.0], [3.0]], [2.0, 4.0, 7.0])
    >>> held_out_errors(problem.hold_out([2]), [(), (0,)]).round(6).tolist()
    [49.0, 1.0]
    """
    problem, design = fold.training, fold.training.design()
    if problem.family is not None:
        likelihood = problem.likelihood
        deviances = (likelihood.in_all_rows(likelihood.estimate(s))[1] for s in supports)
        return np.array([deviance @ np.asarray(fold.held.gains) for deviance in deviances])
    order = list(dict.fromkeys(chain.from_iterable(supports)))
    owners = np.repeat(np.arange(len(order)), design.sizes[order])
    place, width = {block: i for i, block in enumerate(order)}, len(owners)
    raw = problem.data.matrix.take(design.source[design.positions(order)])
    raw = raw * design.scale[design.positions(order)]
    held_A, held_Y = _unexplained(fold, raw), _unexplained(fold, problem.data.Y)
    if problem.intercept and problem.noise.offset is not None:
        held_Y = held_Y - fold.held.apply(np.ones((len(raw), 1)) * problem.noise.offset)
    R = np.asarray(np.linalg.qr(np.hstack([problem.reduction.apply(raw), problem.Y]), "r"))
    units = 1 if problem.noise.scales is None else problem.noise.scales

    # The inverse of a leading part of R is the leading part of its inverse, so one serves them all.
    weak = abs(R.diagonal()[:width]) < CLEARLY_NEW * design.tolerance(order)
    sound = int(np.append(weak, True).argmax())
    inverse = np.linalg.inv(R[:sound, :sound])
    lengths = np.sqrt(np.cumsum((abs(inverse) ** 2).sum(axis=0)))
    sound = int((lengths * CLEARLY_NEW * design.tolerance(order) < 1).sum())
    held_Q, ends = held_A[:, :sound] @ inverse[:sound, :sound], np.cumsum([0, *design.sizes[order]])

    errors = np.empty(len(supports))
    for i, support in enumerate(supports):
        places = list(map(place.__getitem__, support))
        if max(places, default=-1) < len(places) and (end := ends[len(places)]) <= sound:
            predicted = held_Q[:, :end] @ R[:end, width:]
        else:
            at = np.flatnonzero(np.isin(owners, places))
            coef = least_squares(R[:, at], R[:, width:], design.tolerance(support))
            predicted = held_A[:, at] @ coef
        errors[i] = energy(held_Y - predicted * units)
    return errors


def _unexplained(fold: Fold, M: Array) -> Array:
    """M in the held rows, less what the intercept and the kept blocks predict of it there."""
    problem = fold.training
    intercept, coef = problem.reduction.fit(M)
    rest = M - intercept
    if problem.kept:
        rest = rest - problem.data.matrix.take(problem.block_columns(problem.kept)) @ coef
    return fold.held.apply(rest)
