"""A selection under the whitening that a problem already has."""

from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._pipeline.generate import run_generator
from msel._pipeline.plan import Plan
from msel._pipeline.score import run_criterion
from msel._results.selection import Selection


def pick(problem: Problem, plan: Plan, progress: Progress | None = None) -> Selection:
    """Run the plan's generator and criterion."""
    paths = {} if plan.paths is None else plan.paths
    if (key := (problem, plan.max_blocks, plan.min_blocks)) not in paths:
        paths[key] = run_generator(problem, plan.generator, *key[1:], progress)
    return run_criterion(paths[key], plan.criterion, plan.min_blocks)
