"""The extended Fisher information criterion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL, SCALES, check, option
from msel_builtin.criteria._shared import Candidates, CountsBlocks, Fits


@dataclass(frozen=True)
class Efic(CountsBlocks):
    """Extended Fisher information criterion (Owrang and Jansson, 2018).

    (n − m − 2) ln RSS + m ln n + L ln det(A_SᴴA_S) + 2 c k ln p_B

    for k blocks of rank d, with n = N·L and m = d·L. A is in the user's units, after weights and
    projection, and the determinant is the product of the d non-zero eigenvalues. The choice
    therefore depends on the units of A and Y.
    """

    name = "efic"
    invariances = ALL - SCALES
    c: float = option(1.0, "Weight of the prior; 0 gives FIC.")

    def __post_init__(self) -> None:
        check(self.c >= 0, "c must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        return msel.Choice.lowest(self._scores(Candidates(path), np.array([*_log_dets(path)])))

    def choose_each(self, batch: msel.Batch) -> Array:
        return self._scores(batch, batch.log_det)

    def _scores(self, fits: Fits, log_det: Array) -> Array:
        problem = fits.problem
        L = problem.effective_responses
        n, m = problem.effective_measurements * L, fits.rank * L
        per_block = 2 * self.c * math.log(self.searched(problem))
        fit = (n - m - 2) * np.log(fits.rss)
        return np.asarray(fit + m * math.log(n) + L * log_det + fits.sizes * per_block)


def _log_dets(path: msel.ModelPath) -> Iterator[float]:
    """ln det(A_SᴴA_S) of each candidate. Lengths enter as logarithms, so nothing overflows."""
    design, order = path.problem.design(), path.order
    owners = np.repeat(order, design.sizes[list(order)])
    scale = design.scale[design.positions(order)]
    # R has the Gram matrix of the unit columns, in a fraction of their rows.
    R = np.asarray(np.linalg.qr(design.columns(order), "r"))
    for c in path.candidates:
        at = np.flatnonzero(np.isin(owners, c.blocks) & (scale > 0))
        if len(at) > c.rank:
            yield _log_pseudo_det(R[:, at], scale[at], design.tolerance(c.blocks))
        else:
            leading = at.max(initial=-1) < len(at)
            yield _log_det(R if leading else np.asarray(np.linalg.qr(R[:, at], "r")), scale[at])


def _log_det(R: Array, scale: Array) -> float:
    """For the leading columns of a triangular R, divided by ``scale``."""
    return 2 * float((np.log(abs(R.diagonal()[: len(scale)])) - np.log(scale)).sum())


def _log_pseudo_det(unit: Array, scale: Array, tolerance: float) -> float:
    """For dependent columns [B, BC] = unit / scale, the product is det(BᴴB) det(I + CCᴴ).

    B is picked from the longest columns down, and each other column is written in longer ones
    alone. In an SVD, the rounding errors of long twins would drown the short columns.
    """
    by_length = np.argsort(scale, kind="stable")
    rest, scale = unit[:, by_length], scale[by_length]
    echelon, basis = np.zeros_like(rest), list[int]()
    for j in range(len(scale)):
        if (length := np.linalg.norm(rest[:, j])) > tolerance:
            direction = rest[:, j] / length
            echelon[len(basis), j:] = row = direction.conj() @ rest[:, j:]
            rest[:, j:] -= np.outer(direction, row)
            basis.append(j)
    echelon = echelon[: len(basis)]
    R = echelon[:, basis]
    # The columns of I and C together. Ratios above 1 meet only zeros.
    mix = np.linalg.solve(R, echelon) * np.minimum(scale[basis, None] / scale, 1)
    return _log_det(R, scale[basis]) + 2 * float(np.log(np.linalg.svd(mix, compute_uv=False)).sum())
