"""The note that many small effects explain the data better than a few blocks do."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

import msel
from msel_builtin._arrays import Array, column_energies
from msel_builtin.spike_slab.background import LOG_PRIOR, Quadrature, spectrum_of
from msel_builtin.spike_slab.likelihood import DiffusePrior
from msel_builtin.spike_slab.mean import nothing_left
from msel_builtin.spike_slab.sampler import starts_of, unit_responses, weigh_starts

DENSE = np.log(100)  # the log-odds for a background at which it is worth a note
MIN_SCORE = 2.0  # standard errors; those odds need about 3
MAX_WORK = 5e9  # flops for decomposing A, a tenth of a second
STEPS = 6  # of Lanczos' method, beyond that limit


def check(selection: msel.Selection) -> Iterator[str]:
    problem = selection.problem
    if problem.expansion is not None or selection.estimate == "posterior":
        return
    # A noise model's background says the same, and the mean would break a generator's constraints.
    constrained = callable(getattr(selection.path.generator, "refit", None))
    if problem.noise.without_background is not None or constrained:
        return
    if not nothing_left(selection) and _density_odds(selection) >= DENSE:
        yield (
            "The data look dense rather than sparse: many small effects explain more than the "
            f"chosen blocks do alone. To predict, use {msel.argument('estimate', 'posterior')}."
        )


def _density_odds(selection: msel.Selection) -> float:
    """The log-odds that there is a background, beside a support from the selection's path."""
    problem, chosen = selection.problem.compact(), selection.path.candidates[selection.index]
    design, fit, (Y, lengths) = problem.design(), msel.Projection(problem), unit_responses(problem)
    fit.move_to(chosen.blocks)
    R, freedom = fit.residual[:, lengths > 0] / lengths[lengths > 0], problem.effective_measurements
    if _score_test(design, R, fit.basis, freedom) < MIN_SCORE:
        return -np.inf
    if (spectrum := spectrum_of(problem, MAX_WORK)) is None:
        return _odds(Quadrature(design, R, freedom, STEPS).fit.sum(axis=1) + LOG_PRIOR)

    def beside(starts: list[Array]) -> float:
        prior = DiffusePrior.of(problem)
        return _odds(weigh_starts(problem, starts, Y[:, lengths > 0], spectrum, prior)[1].max(0))

    starts = [s for s in starts_of(selection.path) if len(s) <= 2 * len(chosen.blocks) + 1]
    ends = [np.array(chosen.blocks, np.intp), starts[0]]
    # On sparse data these two settle it, at a tenth of the cost.
    return odds if (odds := beside(ends)) < 0 else beside([*starts[-6:], *ends])


def _score_test(design: msel.BlockDesign, R: Array, basis: Array, N: int) -> float:
    """By how many standard errors the residuals correlate more with A than white noise would.

    The standard error is that of independent columns, and so errs toward a closer look.
    """
    L, p = R.shape[1], np.count_nonzero(design.scale)
    energies = column_energies(design.correlate(np.hstack([R, basis])))
    expected = max(p - energies[L:].sum(), 1e-300) / (N - basis.shape[1])
    ratio = np.mean(energies[:L] / (column_energies(R) + 1e-300)) / expected
    return float((ratio - 1) * np.sqrt(p * L / 2))


def _odds(log: Array) -> float:
    """Of any background against none, which is the first entry."""
    return float(logsumexp(log[1:]) - log[0])
