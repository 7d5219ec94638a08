"""The whole pipeline, which `select`, `analyze`, `compare` and studies share."""

from msel._model.problem import Problem
from msel._model.progress import Progress, reporting_to
from msel._pipeline.build import with_built_blocks
from msel._pipeline.complete import complete
from msel._pipeline.pick import pick
from msel._pipeline.plan import Plan
from msel._pipeline.shared import Shared
from msel._pipeline.whiten import select_under_noise
from msel._results.selection import Selection


def solve(
    problem: Problem, plan: Plan, progress: Progress | None = None, shared: Shared | None = None
) -> Selection:
    """Carry out a plan: build the blocks, fit the noise, propose, choose, estimate and check."""
    work = shared or Shared()
    with reporting_to(progress):
        problem = with_built_blocks(problem, plan.noise, work)
        selection = select_under_noise(problem, plan.noise, lambda p: pick(p, plan, work), work)
        return complete(selection, plan.estimate, plan.thorough)
