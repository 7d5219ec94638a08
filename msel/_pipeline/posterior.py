"""The posterior mean over supports and a dense background, and whether the data look dense."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from msel._base.arguments import argument
from msel._base.errors import NotApplicable
from msel._model.capabilities import capabilities
from msel._model.design import BlockDesign
from msel._model.fit import Fit
from msel._model.posterior.background import LOG_PRIOR, Quadrature, Spectrum
from msel._model.posterior.likelihood import NOISE_FLOOR
from msel._model.posterior.sampler import (
    blocks_on_offer,
    draw,
    starts_of,
    unit_responses,
    weigh_starts,
)
from msel._model.problem import Problem
from msel._model.projection import Projection
from msel._numerics.arrays import Array, column_energies
from msel._plugins.options import name_of
from msel._results.selection import Selection, with_fit

SWEEPS = 300
AVERAGED = 100  # supports; their own scatter then adds about 1 % to the risk
# Decomposing A costs min(n, p)² · max(n, p) flops, and about ten times min(n, p)³.
MAX_WORK, MAX_REMARK_WORK = 3e11, 5e9
STEPS, REMARK_STEPS = 40, 6  # of Lanczos' method, beyond those limits
NEAR = 100 * NOISE_FLOOR  # of a response: a residual this small leaves nothing to average
DENSE = np.log(100)  # the log-odds for a background at which it is worth a remark
MIN_SCORE = 2.0  # standard errors; those odds need about 3


def _spectrum(problem: Problem, most_work: float) -> Spectrum | None:
    design, rows = problem.design(), len(problem.Y)
    small, large = sorted((rows, len(design.scale)))
    affordable = design.at_hand and small**2 * (large + 10 * small) <= most_work
    return Spectrum(design, rows) if affordable else None


def _projection(selection: Selection, problem: Problem) -> Projection:
    fit = Projection(problem)
    fit.move_to(selection.path.candidates[selection.index].blocks)
    return fit


def _nothing_left(selection: Selection) -> bool:
    """Whether the refit is so nearly exact, or A so empty, that no average can improve on it."""
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    if chosen.exact or not problem.design().live.any():
        return True
    # With few rows to spare a criterion can fit noise that well.
    if 2 * chosen.rank > problem.effective_measurements or chosen.rss > NEAR * problem.null_rss:
        return False
    left = column_energies(_projection(selection, problem.compact()).residual)
    return bool((left <= NEAR * column_energies(problem.Y)).all())


def with_posterior(selection: Selection) -> Selection:
    """The same selection, with the posterior mean as its coefficients."""
    return replace(with_fit(selection, posterior_fit(selection)), estimate="posterior")


def posterior_fit(selection: Selection) -> Fit:
    """The posterior mean of all coefficients, under the model of docs/prediction.md."""
    if capabilities(generator := selection.path.generator).refit:
        raise NotApplicable(
            f"{argument('estimate', 'posterior')} would not keep the constraints that "
            f"{name_of(generator)} puts on the coefficients; use another path, or "
            f"{argument('estimate', 'refit')}."
        )
    problem = selection.problem
    # A noise model's background is signal here, so it must not be whitened away.
    if problem.noise.without_background is not None:
        problem = problem.under(problem.noise.without_background)
    problem = problem.compact()
    if _nothing_left(selection):
        return problem.fit(selection.path.candidates[selection.index].blocks)
    design, spectrum = problem.design(), _spectrum(problem, MAX_WORK)
    total = capabilities(selection.criterion).total_blocks or blocks_on_offer(problem)
    model, states, _ = draw(problem, starts_of(selection.path), spectrum, SWEEPS, 0, total)

    Y, lengths = unit_responses(problem)
    model.set_responses(Y)
    visited = [state.h for state in states]
    # Each of several responses may want an h far from the one that they shared.
    hs = slice(min(visited), max(visited) + 1) if Y.shape[1] == 1 else slice(None)
    width = model.sizes @ states[-1].active
    count = np.clip(MAX_WORK / 1000 / (len(model.ratios[hs]) * (width + 1) ** 3), 10, AVERAGED)
    states = states[:: -max(1, round(len(states) / count))]
    means = [model.mean(state.active, state.levels, hs) for state in states]
    sparse, dual = (np.mean(part, axis=0) for part in zip(*means, strict=True))
    X = np.zeros((len(design.scale), Y.shape[1]), Y.dtype)
    X[design.positions(model.blocks)] = sparse
    if spectrum is None:
        freedom = problem.effective_measurements
        X += Quadrature(design, Y - design.combine(X), freedom, STEPS).coefficients()
    else:
        X += spectrum.coefficients(dual)
    return problem.fit(np.arange(problem.n_blocks), X * lengths)


def density_odds(selection: Selection, problem: Problem) -> float:
    """The log-odds that there is a background, beside a support from the selection's path."""
    design, chosen = problem.design(), selection.path.candidates[selection.index]
    (Y, lengths), fit = unit_responses(problem), _projection(selection, problem)
    R, freedom = fit.residual[:, lengths > 0] / lengths[lengths > 0], problem.effective_measurements
    if _score_test(design, R, fit.basis, freedom) < MIN_SCORE:
        return -np.inf
    if (spectrum := _spectrum(problem, MAX_REMARK_WORK)) is None:
        return _odds(Quadrature(design, R, freedom, REMARK_STEPS).fit.sum(axis=1) + LOG_PRIOR)

    def beside(starts: list[Array]) -> float:
        total = int(design.live.sum())
        return _odds(weigh_starts(problem, starts, Y[:, lengths > 0], spectrum, total)[1].max(0))

    starts = [s for s in starts_of(selection.path) if len(s) <= 2 * len(chosen.blocks) + 1]
    ends = [np.array(chosen.blocks, np.intp), starts[0]]
    # On sparse data these two settle it, at a tenth of the cost.
    return odds if (odds := beside(ends)) < 0 else beside([*starts[-6:], *ends])


def _score_test(design: BlockDesign, R: Array, basis: Array, N: int) -> float:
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


def density_remark(selection: Selection) -> str | None:
    """A sentence for the user if many small effects explain the data better than a few blocks."""
    if capabilities(selection.path.generator).refit or _nothing_left(selection):
        return None
    if selection.problem.noise.without_background is not None:  # its finding says the same
        return None
    if density_odds(selection, selection.problem.compact()) < DENSE:
        return None
    return (
        "The data look dense rather than sparse: many small effects explain more than the chosen "
        f"blocks do alone. To predict, use {argument('estimate', 'posterior')}."
    )
