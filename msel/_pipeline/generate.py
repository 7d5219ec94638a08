"""From a `Problem` to a `ModelPath`."""

from dataclasses import replace
from functools import partial

from msel._base.errors import Caveat, MethodError, MselError, argument
from msel._data.inputs import whole_number
from msel._model.capabilities import Capabilities, needs_fitting, require_family
from msel._model.path import ModelPath, PathGenerator, made_by
from msel._model.problem import Problem
from msel._model.progress import Progress, reporting_to
from msel._pipeline import validation
from msel._pipeline.attribution import attributed_to
from msel._pipeline.build import with_built_blocks
from msel._pipeline.families import propose
from msel._pipeline.length import FIRST_LENGTH, default_length, longest, still_explains
from msel._pipeline.shared import Shared
from msel._pipeline.whiten import settle
from msel._plugins.registry import resolve


def _run(
    generator: PathGenerator, problem: Problem, length: int, shorter: ModelPath | None = None
) -> ModelPath:
    if length == 0 or problem.null_rss <= problem.rss_floor:
        return ModelPath(problem, (), generator=generator, max_blocks=length)
    with attributed_to(generator, "path"):
        extend = shorter and Capabilities(generator).generate_further
        path = extend(shorter, length) if extend else generator.generate(problem, length)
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

    Parameters
    ----------
    problem : Problem
        If it names a dictionary or a noise model, these are applied first.
    path : spec or instance
        The generator.
    max_blocks : int, optional
        The path's length. The default is K₀ = min(p_B, ⌊(N + 1) / (2 · mean block size)⌋). Above
        50 it starts at 50, and doubles while the path's second half still explains signal.
    min_blocks : int
        The least length.
    progress : callable, optional
        Called as ``progress(done, total)`` while the path grows.

    Returns
    -------
    ModelPath
    """
    generator = resolve(path, "path")
    with reporting_to(progress):
        if problem.noise_model is not None or problem.dictionaries:
            model, shared = resolve(problem.noise_model or "white", "noise"), Shared()
            problem = with_built_blocks(problem, model, shared)
            if needs_fitting(model, problem):
                problem = shared.call(settle, problem, model)[0]
        return run_generator(problem, generator, max_blocks, min_blocks)


def check_limits(
    problem: Problem, max_blocks: int | None, min_blocks: int
) -> tuple[int | None, int]:
    """Both limits as whole numbers, unless no path of ``problem`` can keep to them."""
    least = whole_number(min_blocks, argument("min_blocks"), 0)
    if least and not problem.dictionaries and (fits := longest(problem, least)) < least:
        raise MselError(
            f"{argument('min_blocks')} is {least}, but at most {fits} blocks fit; lower it."
        )
    most = None if max_blocks is None else whole_number(max_blocks, argument("max_blocks"), 0)
    if most is not None and most < least:
        raise MselError(
            f"{argument('min_blocks')} ({least}) is above {argument('max_blocks')} ({most}); "
            "lower it."
        )
    return most, least


def run_generator(
    problem: Problem,
    generator: PathGenerator,
    max_blocks: int | None,
    min_blocks: int,
    shorter: ModelPath | None = None,
) -> ModelPath:
    """`generate_path`, for a resolved generator, which may go on from its ``shorter`` path."""
    wanted, least = check_limits(problem, max_blocks, min_blocks)
    if wanted is None:
        limit = max(default_length(problem), least)
        length, wanted = max(min(limit, FIRST_LENGTH), least), min(problem.n_blocks, 1)
    else:
        length = limit = longest(problem, wanted)
    if problem.family is None:
        result = _run(generator, problem, length, shorter)
        while length < limit and still_explains(result, length):
            length = min(2 * length, limit)
            result = _run(generator, problem, length, result)
    else:
        if Capabilities(generator).refit:  # the likelihood's fit would not keep its constraints
            require_family(generator, problem)
        result = propose(problem, partial(_run, generator), max_blocks, least, limit)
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
