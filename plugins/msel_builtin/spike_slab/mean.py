"""The posterior mean over supports and a dense background."""

import numpy as np

import msel
from msel_builtin._arrays import column_energies
from msel_builtin._responses import NOISE_FLOOR
from msel_builtin.spike_slab.background import Quadrature, spectrum_of
from msel_builtin.spike_slab.sampler import draw, unit_responses

# Caps on effort, set by judgement.
SWEEPS = 300  # the most that the chain makes
AVERAGED = 100  # supports; their own scatter then adds about 1 % to the risk
MAX_WORK = 3e11  # flops for decomposing A, a few seconds
STEPS = 40  # of Lanczos' method, beyond that limit
NEAR = 100 * NOISE_FLOOR  # of a response: a residual this small leaves nothing to average


def nothing_left(selection: msel.Selection) -> bool:
    """Whether the refit is so nearly exact, or A so empty, that no average can improve on it."""
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    if chosen.exact or not problem.design().live.any():
        return True
    # With few rows to spare a criterion can fit noise that well.
    if 2 * chosen.rank > problem.effective_measurements or chosen.rss > NEAR * problem.null_rss:
        return False
    fit = msel.Projection(problem.compact())
    fit.move_to(chosen.blocks)
    return bool((column_energies(fit.residual) <= NEAR * column_energies(problem.Y)).all())


def posterior_mean(selection: msel.Selection, total_blocks: int) -> msel.Fit:
    """The mean of all coefficients. Without ``total_blocks``, the problem's own are counted."""
    problem = selection.problem
    # A noise model's background is signal here, so it must not be whitened away.
    if problem.noise.without_background is not None:
        problem = problem.under(problem.noise.without_background)
    problem = problem.compact()
    if nothing_left(selection):
        return problem.fit(selection.path.candidates[selection.index].blocks)
    design, spectrum = problem.design(), spectrum_of(problem, MAX_WORK)
    model, states, _ = draw(selection.path, problem, spectrum, SWEEPS, 0, total_blocks)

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
