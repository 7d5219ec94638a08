"""Products of a design with itself, which never hold a dense copy of a large A."""

import numpy as np

import msel
from msel_builtin._arrays import Array, adjoint

BATCH = 1 << 19  # entries in a temporary: 4 MB
MIN_WIDTH = 16  # columns: a product with fewer waits for memory


def parts_of(design: msel.BlockDesign, blocks: Array, rows: int) -> list[Array]:
    """``blocks`` in parts that are small when dense, but wide enough to make a product pay."""
    width, ends = max(BATCH // rows, MIN_WIDTH), design.sizes[blocks].cumsum()
    return np.split(blocks, np.flatnonzero(np.diff((ends - 1) // width)) + 1)


def gram(design: msel.BlockDesign, blocks: Array, rows: int) -> Array:
    """A_SᴴA_S for the ``blocks`` S, whose columns have so many ``rows``."""
    if rows * design.sizes[blocks].sum() <= 4 * BATCH:
        A = design.columns(blocks)
        return np.asarray(adjoint(A) @ A)
    if 4 * len(blocks) <= len(design.sizes):
        design, blocks = design.restrict(blocks), np.arange(len(blocks))
    at, parts = design.positions(blocks), parts_of(design, blocks, rows)
    return np.hstack([design.correlate(design.columns(part))[at] for part in parts])
