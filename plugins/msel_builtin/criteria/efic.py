"""The extended Fisher information criterion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import msel
from msel_builtin._invariances import ALL, SCALES
from msel_builtin.criteria._shared import CountsBlocks, check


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
    c: float = field(default=1.0, metadata={"help": "Weight of the prior; 0 gives FIC."})

    def __post_init__(self) -> None:
        check(self.c >= 0, "c must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        L = problem.effective_responses
        n = problem.effective_measurements * L
        per_block = 2 * self.c * math.log(self.searched(problem))

        def score(candidate: msel.Candidate, log_det: float) -> float:
            k, m = len(candidate.blocks), candidate.rank * L
            fit = (n - m - 2) * math.log(candidate.rss)
            return fit + m * math.log(n) + L * log_det + k * per_block

        return msel.Choice.lowest(map(score, path.candidates, _log_dets(path)))


def _log_dets(path: msel.ModelPath) -> Iterator[float]:
    """ln det(A_SᴴA_S) of each candidate. Lengths enter as logarithms, so nothing overflows."""
    design, order = path.problem.design(), path.order
    owners = np.repeat(order, design.sizes[list(order)])
    scale = design.scale[design.positions(order)]
    # R has the Gram matrix of the unit columns, in a fraction of their rows.
    R = _triangle(design.columns(order))
    for c in path.candidates:
        at = np.flatnonzero(np.isin(owners, c.blocks) & (scale > 0))
        if len(at) > c.rank:
            yield _log_pseudo_det(R[:, at], scale[at], design.tolerance(c.blocks))
        else:
            leading = at.max(initial=-1) < len(at)
            yield _log_det(R if leading else _triangle(R[:, at]), scale[at])


def _triangle(M: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.linalg.qr(M, "r"))


def _log_det(R: NDArray[Any], scale: NDArray[Any]) -> float:
    """For the leading columns of a triangular R, divided by ``scale``."""
    return 2 * float((np.log(abs(R.diagonal()[: len(scale)])) - np.log(scale)).sum())


def _log_pseudo_det(unit: NDArray[Any], scale: NDArray[Any], tolerance: float) -> float:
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
