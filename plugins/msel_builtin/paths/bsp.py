"""Block subspace pursuit."""

from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL
from msel_builtin._pursuit import TIE, highest


@dataclass(frozen=True)
class Bsp:
    """Block subspace pursuit: for each size, it trades blocks while the fit improves.

    The subspace pursuit of Dai and Milenkovic (2009), on blocks. For size k it starts from the k
    blocks with the largest ‖A_jᴴY‖²_F / (their column count). A step joins the k blocks that rank
    highest for the residual, fits all by least squares, and keeps the k with the largest
    ‖X_j‖²_F / (their column count). It ends when the RSS no longer falls. The path is not nested.
    """

    name = "bsp"
    invariances = ALL

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        small = problem.compact()
        design, fit, candidates = small.design(), msel.Projection(small), []
        Y = small.Y / problem.null_rss**0.5
        for size in range(1, min(max_blocks, int(design.live.sum())) + 1):
            fit.move_to(_most_correlated(design, Y, size))
            while not (best := fit.candidate()).exact:
                R = fit.residual / problem.null_rss**0.5
                joined = np.union1d(fit.blocks, _most_correlated(design, R, size))
                fit.move_to(joined[highest(_strengths(design, joined, Y), size)].tolist())
                if fit.candidate().rss >= best.rss * (1 - TIE):
                    break
            candidates.append(best)
            msel.report_progress(size, max_blocks)
            if best.exact:
                break
        return msel.ModelPath(problem, candidates)


def _most_correlated(design: msel.BlockDesign, R: Array, count: int) -> list[int]:
    scores = np.where(design.live, design.energies(R) / design.widths, -1)
    return list(highest(scores, count).tolist())


def _strengths(design: msel.BlockDesign, blocks: Array, Y: Array) -> Array:
    """Each block's mean squared coefficient, in the shortest least-squares fit of them all."""
    X = np.linalg.lstsq(design.columns(blocks), Y, rcond=design.tolerance(blocks))[0]
    sizes = design.sizes[blocks]
    return np.asarray(np.add.reduceat((abs(X) ** 2).sum(axis=1), sizes.cumsum() - sizes) / sizes)
