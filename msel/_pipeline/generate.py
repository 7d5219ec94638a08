"""From a `Problem` to a `ModelPath`."""

from dataclasses import replace

from msel._base.arguments import argument
from msel._base.errors import Caveat, MethodError, MselError
from msel._data.inputs import whole_number
from msel._model.path import ModelPath, PathGenerator, made_by
from msel._model.problem import Problem
from msel._model.progress import Progress, listener
from msel._pipeline import validation
from msel._pipeline.attribution import attributed_to
from msel._pipeline.length import FIRST_LENGTH, default_length, longest, still_explains
from msel._pipeline.whiten import whitened
from msel._plugins.registry import resolve


def _run(generator: PathGenerator, problem: Problem, length: int) -> ModelPath:
    if length == 0 or problem.null_rss <= problem.rss_floor:
        return ModelPath(problem, (), generator=generator, max_blocks=length)
    with attributed_to(generator, "path"):
        path = generator.generate(problem, length)
        if not isinstance(path, ModelPath) or path.problem is not problem:
            raise MethodError("it must return ModelPath.from_supports(problem, supports).")
        validation.check_warnings(path.warnings)
    return made_by(path, generator, length)


def generate_path(
    problem: Problem,
    path: str | PathGenerator = "bomp",
    *,
    max_blocks: int | None = None,
    min_blocks: int = 0,
    progress: Progress | None = None,
) -> ModelPath:
    """Run a generator, for `score_path` to score by any number of criteria.

    The default length is K₀ = min(p_B, ⌊(N + 1) / (2 · mean block size)⌋). Above 50 it starts at 50
    and doubles while the path's second half still explains signal. It is at least ``min_blocks``.
    ``progress(done, total)`` is called as the path grows.
    """
    if problem.noise_model is not None:
        problem = whitened(resolve(problem.noise_model, "noise"), problem)
    return run_generator(problem, resolve(path, "path"), max_blocks, min_blocks, progress)


def run_generator(
    problem: Problem,
    generator: PathGenerator,
    max_blocks: int | None,
    min_blocks: int,
    progress: Progress | None = None,
) -> ModelPath:
    """`generate_path`, for a generator that has been resolved."""
    least = whole_number(min_blocks, argument("min_blocks"), 0)
    if least and (fits := longest(problem, least)) < least:
        raise MselError(
            f"{argument('min_blocks')} is {least}, but at most {fits} blocks fit; lower it."
        )
    if max_blocks is None:
        limit = max(default_length(problem), least)
        length, wanted = max(min(limit, FIRST_LENGTH), least), min(problem.n_blocks, 1)
    else:
        wanted = whole_number(max_blocks, argument("max_blocks"), 0)
        if wanted < least:
            raise MselError(
                f"{argument('min_blocks')} ({least}) is above {argument('max_blocks')} ({wanted}); "
                "lower it."
            )
        length = limit = longest(problem, wanted)
    token = listener.set(progress)
    try:
        result = _run(generator, problem, length)
        while length < limit and still_explains(result, length):
            length = min(2 * length, limit)
            result = _run(generator, problem, length)
    finally:
        listener.reset(token)
    if length >= wanted:
        return result
    N, cut = problem.effective_measurements, f"{argument('max_blocks')} was cut from {wanted}"
    if length == problem.n_blocks:
        message = f"{cut} to the {length} blocks there are; lower it."
    elif length:
        message = f"{cut} to {length}, all that fit {N} rows; lower it."
    else:
        message = f"No block is small enough to fit {N} row(s); use smaller blocks or more rows."
    return replace(result, warnings=(*result.warnings, Caveat("clipped", message)))
