"""A selection under the whitening that a problem already has."""

from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._model.projection import Candidate
from msel._pipeline.generate import run_generator
from msel._pipeline.length import beats_chance, next_length
from msel._pipeline.plan import Plan
from msel._pipeline.score import ask, conclude
from msel._results.selection import Selection


def pick(problem: Problem, plan: Plan, progress: Progress | None = None) -> Selection:
    """Run the plan's generator and criterion; if it is thorough, on ever longer paths."""
    paths = {} if plan.paths is None else plan.paths

    def path_of(length: int | None) -> ModelPath:
        if (key := (problem, length, plan.min_blocks)) not in paths:
            paths[key] = run_generator(problem, plan.generator, *key[1:], progress)
        path: ModelPath = paths[key]
        return path

    path, least = path_of(plan.max_blocks), int(plan.min_blocks)
    choice, scores = ask(plan.criterion, path)
    while plan.thorough and plan.max_blocks is None and "path-end" not in choice.covers:
        winner = scores.path.candidates[scores.winner(least)]
        if (length := next_length(path, winner)) is None:
            break
        new_choice, new_scores = ask(plan.criterion, path := path_of(length))
        if _overfits(problem, winner, new_scores.path.candidates[new_scores.winner(least)]):
            break
        choice, scores = new_choice, new_scores
    return conclude(plan.criterion, choice, scores, least, plan.thorough)


def _overfits(problem: Problem, old: Candidate, new: Candidate) -> bool:
    """Whether a longer path has only let the criterion fit noise with the last few rows."""
    N = problem.effective_measurements
    crowded = len(new.blocks) > len(old.blocks) and 2 * new.rank > N
    return crowded and len(problem.design().scale) >= N and not beats_chance(problem, old, new)
