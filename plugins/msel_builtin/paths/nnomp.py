"""Orthogonal matching pursuit for non-negative coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL
from msel_builtin._pursuit import add_best

ROUNDING = 1e-13  # a correlation or coefficient this small, relative to its response, is zero
STEPS_PER_BLOCK = 10  # blocks may leave again; SciPy's nnls allows 3 steps a column


@dataclass(frozen=True)
class Nnomp:
    """Non-negative orthogonal matching pursuit, for spectra and mixtures.

    Each step adds the unused block with the largest ‖max(Re A_jᴴR, 0)‖²_F / (its column count),
    fits the chosen blocks by non-negative least squares to get the next residual R, and drops
    those whose coefficients are all zero. Left to run, it ends at the non-negative least-squares
    fit of all of A. The reported coefficients are real and non-negative, but for the intercept
    and kept blocks, which are free.

    Examples
    --------
    >>> import numpy as np, msel
    >>> A = np.random.default_rng(0).random((40, 100))
    >>> msel.select(A, A[:, [7, 30]] @ [2.0, 1.0], path="nnomp").coef[[7, 30]].round(6)
    array([2., 1.])
    """

    name = "nnomp"
    specialised = True
    # A rotation changes signs, and the embedding would free the imaginary parts.
    invariances = ALL - {"response-rotation", "complex-embedding"}

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        small = problem.compact()
        design, fit = small.design(), msel.Projection(small)
        Y = small.Y / problem.null_rss**0.5
        least = ROUNDING * np.linalg.norm(Y, axis=0)
        candidates, warnings = [fit.candidate()], []
        columns, R = dict[int, Array](), Y
        for _ in range(STEPS_PER_BLOCK * (max_blocks + 1)):
            correlation = design.correlate(R).real
            scores = design.block_sums((correlation**2 * (correlation > least)).sum(axis=1))
            scores[fit.blocks] = 0
            if candidates[-1].exact or not add_best(fit, scores / design.widths, scores > 0):
                break
            columns[fit.blocks[-1]] = design.columns(fit.blocks[-1:])
            B = np.hstack([columns[block] for block in fit.blocks])
            X = _nonnegative(B, Y, fit.basis)
            R = Y - B @ X
            held = np.repeat(fit.blocks, design.sizes[fit.blocks])[X.any(axis=1)].tolist()
            fit.move_to(held)
            if len(fit.blocks) > max_blocks or fit.candidate().blocks == candidates[-1].blocks:
                break
            columns = {block: columns[block] for block in fit.blocks}
            candidates.append(fit.candidate())
            msel.report_progress(len(fit.blocks), max_blocks)
        else:
            message = "The nnomp path keeps trading blocks and ends early; thin out the columns."
            warnings.append(msel.Caveat("not-converged", message))
        return msel.ModelPath(problem, candidates, warnings=warnings)

    def refit(self, problem: msel.Problem, blocks: Sequence[int]) -> msel.Fit:
        """Non-negative least squares on the free ``blocks``."""
        if not len(blocks):
            return problem.fit(blocks)
        problem = problem.compact()
        B, unit = problem.design().columns(blocks), problem.null_rss**0.5
        return problem.fit(blocks, unit * _nonnegative(B, problem.Y / unit, np.linalg.qr(B)[0]))


def _nonnegative(B: Array, Y: Array, basis: Array) -> Array:
    """The real X ≥ 0 that minimises ‖Y − B X‖, given an orthonormal basis that spans B."""
    from scipy.optimize import nnls

    small = basis.conj().T @ np.hstack([B, Y])
    if small.dtype.kind == "c":
        small = np.vstack([small.real, small.imag])
    B, targets = small[:, : B.shape[1]], small[:, B.shape[1] :]
    lengths = np.linalg.norm(Y, axis=0)
    X = np.zeros((B.shape[1], len(lengths)))
    for i in np.flatnonzero(lengths):
        X[:, i] = nnls(B, targets[:, i] / lengths[i], maxiter=30 * len(X))[0]
    result: Array = X * (X > ROUNDING) * lengths
    return result
