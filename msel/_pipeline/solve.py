"""The whole pipeline, which `select`, `analyze`, `compare` and studies share."""

from msel._model.capabilities import Capabilities, require_family
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.progress import Progress, reporting_to
from msel._model.projection import Candidate
from msel._pipeline.attribution import attributed_to
from msel._pipeline.build import with_built_blocks
from msel._pipeline.complete import complete
from msel._pipeline.generate import check_limits, run_generator
from msel._pipeline.length import beats_chance, longest, next_length
from msel._pipeline.plan import Plan
from msel._pipeline.score import ask, conclude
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


def pick(problem: Problem, plan: Plan, shared: Shared) -> Selection:
    """Run the plan's generator and criterion; if it is thorough, on ever longer paths."""

    def path_of(length: int | None, shorter: ModelPath | None = None) -> ModelPath:
        return shared.call(run_generator, problem, plan.generator, length, plan.min_blocks, shorter)

    require_family(plan.criterion, problem)
    # A path of classes or counts finds its own length.
    grows = plan.thorough and plan.max_blocks is None and problem.family is None
    path = path_of(_first_length(problem, plan) if grows else plan.max_blocks)
    least = int(plan.min_blocks)
    choice, scores = ask(plan.criterion, path)
    while grows and "path-end" not in choice.covers:
        winner = scores.path.candidates[scores.winner(least)]
        if (length := next_length(path, winner)) is None:
            break
        new_choice, new_scores = ask(plan.criterion, path := path_of(length, path))
        if _overfits(problem, winner, new_scores.path.candidates[new_scores.winner(least)]):
            break
        choice, scores = new_choice, new_scores
    return conclude(plan.criterion, choice, scores, least, plan.thorough)


def _first_length(problem: Problem, plan: Plan) -> int | None:
    """The criterion's length for a path that may grow later. None is the default."""
    wish = Capabilities(plan.criterion).path_length
    if wish is None or not problem.n_blocks:
        return None
    least = check_limits(problem, None, plan.min_blocks)[1]
    with attributed_to(plan.criterion, "criterion"):
        length = wish(problem)
        return length and (longest(problem, max(int(length), least)) or None)


def _overfits(problem: Problem, old: Candidate, new: Candidate) -> bool:
    """Whether a longer path has only let the criterion fit noise with the last few rows."""
    N = problem.effective_measurements
    crowded = len(new.blocks) > len(old.blocks) and 2 * new.rank > N
    return crowded and len(problem.design().scale) >= N and not beats_chance(problem, old, new)
