"""The whole pipeline, which every door shares."""

import math
from dataclasses import replace

import numpy as np

from msel._model.noise import Residuals
from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._model.whitening import Noise
from msel._numerics.arrays import Array, energy
from msel._pipeline.pick import pick
from msel._pipeline.plan import Plan
from msel._pipeline.posterior import density_remark, with_posterior
from msel._pipeline.whiten import fit_noise, settle, under
from msel._results.selection import Selection

ROUNDS = 3  # the most runs of the plan's own generator and criterion
ALIKE = 0.99  # two whitenings whose residuals are this correlated lead to the same selection


def solve(problem: Problem, plan: Plan, progress: Progress | None = None) -> Selection:
    """Carry out a plan."""
    selection = _select(problem, plan, progress)
    if plan.estimate == "posterior":
        return with_posterior(selection)
    if plan.thorough and (remark := density_remark(selection)):
        return replace(selection, notes=(*selection.notes, remark))
    return selection


def _select(problem: Problem, plan: Plan, progress: Progress | None) -> Selection:
    """Fit the noise, select, and repeat if the selection changes the noise."""
    model = plan.noise
    if getattr(model, "is_white", False):
        return pick(problem, plan, progress)
    problem = problem.plain
    shared = {} if plan.paths is None else plan.paths
    if (problem, "noise") not in shared:
        shared[problem, "noise"] = settle(problem, model)
    current, residuals = shared[problem, "noise"]
    selection, seen = pick(current, plan, progress), {residuals.blocks}
    for _ in range(ROUNDS - 1):
        chosen = selection.path.candidates[selection.index]
        # The residuals of a fit that has used up most rows say little about the noise.
        if chosen.blocks in seen or 3 * chosen.rank > 2 * len(problem.Y):
            break
        seen.add(chosen.blocks)
        residuals = Residuals.of(problem, chosen.blocks, residuals.memo)
        residuals = residuals.refitted(current.noise.whitening)
        noise = fit_noise(problem, model, residuals)
        if _alike(noise, current.noise, residuals.values):
            break
        current = under(problem, model, noise)
        selection = pick(current, plan, progress)
    return replace(selection, warnings=(*current.noise.warnings, *selection.warnings))


def _alike(first: Noise, second: Noise, values: Array) -> bool:
    """Whether both set the same weight on the same residuals, up to a factor."""
    if first.name != second.name:
        return False
    if first.whitening is None or second.whitening is None:
        return first.whitening is second.whitening
    values = values / abs(values).max()
    a, b = (W.adjoint(W.apply(values)) for W in (first.whitening, second.whitening))
    return bool(abs(np.vdot(a, b)) >= ALIKE * math.sqrt(energy(a)) * math.sqrt(energy(b)))
