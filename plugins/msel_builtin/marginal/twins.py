"""Blocks that no data can tell apart, such as copies of a column."""

import numpy as np

import msel
from msel_builtin._arrays import Array

PROBES = 2  # one random vector would match some of a million different blocks by chance
SAME = 1e-10  # two blocks' lengths along a unit probe differ by no more than rounding


def first_twins(design: msel.BlockDesign, rows: int, prior: msel.SupportPrior) -> Array:
    """For each block, the first one with the same prior cost and the same A_j A_jᴴ."""
    probes = np.random.default_rng(0).standard_normal((PROBES, rows, 1)) / np.sqrt(rows)
    classes = np.zeros(len(design.sizes), np.intp)
    if prior.block_costs is not None:
        classes = np.unique(prior.block_costs, return_inverse=True)[1]
    for lengths in np.sqrt(design.energies(probes)):
        order = np.lexsort((lengths, classes))
        apart = (np.diff(lengths[order]) > SAME) | (np.diff(classes[order]) != 0)
        if apart.all():
            return np.arange(len(classes))
        classes[order] = np.append(0, apart.cumsum())
    return np.asarray(np.unique(classes, return_index=True)[1][classes])
