"""The whole pipeline, which every door shares."""

from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._pipeline.pick import pick
from msel._pipeline.plan import Plan
from msel._results.selection import Selection


def solve(problem: Problem, plan: Plan, progress: Progress | None = None) -> Selection:
    """Carry out a plan."""
    return pick(problem, plan, progress)
