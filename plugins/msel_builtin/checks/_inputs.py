"""What the checks of the user's columns share."""

import numpy as np

import msel
from msel_builtin._arrays import Array


def chosen_inputs(selection: msel.Selection) -> list[str]:
    """The user's columns that the fit reads as predictors. A signal's axis is none of them."""
    built = [c.inputs for c in selection.components if c.kind in ("line", "factor", "curve")]
    own = selection.problem.inputs.behind(selection.columns)
    return [*dict.fromkeys([*own, *(name for names in built for name in names)])]


def least_squares_problem(selection: msel.Selection) -> msel.Problem:
    """The selection's problem; for classes and counts, the working problem of IRLS at its fit."""
    problem, blocks = selection.problem, selection.path.candidates[selection.index].blocks
    return problem.cached(_working, blocks) if problem.family else problem


def _working(problem: msel.Problem, blocks: tuple[int, ...]) -> msel.Problem:
    return problem.linearized(problem.likelihood.estimate(blocks).eta)


def counted_rows(problem: msel.Problem) -> Array:
    """A mask of the rows whose weight is not zero."""
    return np.ones(problem.shape[0], bool) if problem.weights is None else problem.weights > 0


def basis_of(columns: Array) -> Array:
    """An orthonormal basis of a constant and these columns."""
    centered = columns - columns.mean(axis=0)
    norms = np.linalg.norm(centered, axis=0)
    constant = np.full((len(columns), 1), len(columns) ** -0.5)
    unit = np.hstack([constant, centered[:, norms > 0] / norms[norms > 0]])
    vectors, values, _ = np.linalg.svd(unit, full_matrices=False)
    return np.asarray(vectors[:, values > 1e-8])
