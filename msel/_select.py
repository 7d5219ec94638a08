"""The pipeline: `Problem` → generator → `ModelPath` → criterion → `Selection`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from msel import _length, _verdict
from msel._diagnostics import diagnose
from msel._errors import Caveat, MethodError, MselError, NotApplicable
from msel._inputs import whole_number
from msel._options import name_of
from msel._path import ModelPath
from msel._problem import Problem
from msel._protocols import Choice, Criterion, PathGenerator, Progress, listener
from msel._registry import BUILTIN, NOUNS, Kind, provider_of, resolve
from msel._selection import Selection


@contextmanager
def _blaming(method: object, kind: Kind) -> Iterator[None]:
    """Turn whatever goes wrong inside a method into an error that names it and its plugin."""
    try:
        yield
    except (Exception, SystemExit) as error:
        entry = provider_of(method)
        who = f"The {NOUNS[kind]} {name_of(method)!r}"
        who += f" (from {entry.provider})" if entry and entry.provider != BUILTIN else ""
        if isinstance(error, NotApplicable):
            raise NotApplicable(f"{who} cannot be used here: {error}") from error
        if isinstance(error, MethodError):
            raise MethodError(f"{who} failed: {error}") from error
        if isinstance(error, MselError):
            raise MselError(f"{who} refused its input: {error}") from error
        raise MethodError(
            f"{who} failed with {type(error).__name__}: {str(error).rstrip('.')}; "
            "try another method, and report this to its author."
        ) from error


def _run(generator: PathGenerator, problem: Problem, length: int) -> ModelPath:
    if length == 0 or problem.null_rss <= problem.rss_floor:
        return ModelPath(problem, (), generator=generator, max_blocks=length)
    with _blaming(generator, "path"):
        path = generator.generate(problem, length)
        if not isinstance(path, ModelPath) or path.problem is not problem:
            raise MethodError("it must return ModelPath.from_supports(problem, supports).")
        _verdict.check_warnings(path.warnings)
    return path._credited(generator, length)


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
    return _generate(problem, resolve(path, "path"), max_blocks, min_blocks, progress)


def _generate(
    problem: Problem,
    generator: PathGenerator,
    max_blocks: int | None,
    min_blocks: int,
    progress: Progress | None = None,
) -> ModelPath:
    least = whole_number(min_blocks, "min_blocks", 0)
    if least and (fits := _length.longest(problem, least)) < least:
        raise MselError(f"min_blocks is {least}, but at most {fits} blocks fit; lower it.")
    if max_blocks is None:
        limit = max(_length.default_length(problem), least)
        length, wanted = max(min(limit, _length.FIRST_LENGTH), least), min(problem.n_blocks, 1)
    else:
        wanted = whole_number(max_blocks, "max_blocks", 0)
        if wanted < least:
            raise MselError(f"min_blocks ({least}) is above max_blocks ({wanted}); lower it.")
        length = limit = _length.longest(problem, wanted)
    token = listener.set(progress)
    try:
        result = _run(generator, problem, length)
        while length < limit and _length.still_explains(result, length):
            length = min(2 * length, limit)
            result = _run(generator, problem, length)
    finally:
        listener.reset(token)
    if length >= wanted:
        return result
    N = problem.effective_measurements
    if length == problem.n_blocks:
        message = f"max_blocks was cut from {wanted} to the {length} blocks there are; lower it."
    elif length:
        message = f"max_blocks was cut from {wanted} to {length}, all that fit {N} rows; lower it."
    else:
        message = f"No block is small enough to fit {N} row(s); use smaller blocks or more rows."
    return replace(result, warnings=(*result.warnings, Caveat("clipped", message)))


def score_path(
    path: ModelPath, criterion: str | Criterion = "ebicr", *, min_blocks: int = 0
) -> Selection:
    """Choose a candidate of at least ``min_blocks`` blocks, refit it and check it."""
    return _score(path, resolve(criterion, "criterion"), min_blocks)


def _score(path: ModelPath, method: Criterion, min_blocks: int) -> Selection:
    least = whole_number(min_blocks, "min_blocks", 0)
    with _blaming(method, "criterion"):
        # With every block kept there is nothing to choose, and no ln p_B.
        choice = method.choose(path) if path.problem.n_blocks else Choice([None], preferred=[0])
        path, scores = _verdict.checked(choice, path)
    problem = path.problem
    index = _verdict.winner(path, choice, scores, least)
    chosen = path.candidates[index]
    fit = problem.fit(chosen.blocks)

    overruled = least and index != _verdict.winner(path, choice, scores, 0)
    # An exact fit is the answer whatever the criterion feared about the end of the path.
    own = [w for w in choice.warnings if not (chosen.exact and w.code == "path-end")]
    if len(chosen.blocks) < least:
        message = f"The path ends before the {least} blocks of min_blocks; lower min_blocks."
        own.append(Caveat("path-end", message))
    covered = [*(() if overruled else choice.covers), *(w.code for w in own)]
    total = max(getattr(method, "total_blocks", None) or 0, problem.n_blocks)
    inclusion = None
    if choice.inclusion is not None:
        ranked = sorted(choice.inclusion.items(), key=lambda item: (-item[1], item[0]))
        inclusion = {int(problem.free[block]): min(float(p), 1.0) for block, p in ranked}
    response = 0 if problem._one_response else slice(None)
    return Selection(
        blocks=tuple(problem.free[list(chosen.blocks)].tolist()),
        coef=fit.coef[:, response],
        intercept=fit.intercept[response],
        residuals=fit.residuals[:, response],
        path=path,
        criterion=method,
        min_blocks=least,
        scores=scores,
        index=index,
        inclusion=inclusion,
        warnings=(*path.warnings, *own, *diagnose(path, chosen, fit.residuals, covered, total)),
    )


def select(
    A: Any,
    Y: Any,
    *,
    block_size: Any = None,
    groups: Any = None,
    path: str | PathGenerator = "bomp",
    criterion: str | Criterion = "ebicr",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    intercept: bool = False,
    keep: Iterable[object] = (),
    weights: Any = None,
    names: Any = None,
    support: Any = None,
) -> Selection:
    """Find the blocks of columns of A that matter in Y = A X + W. No input is changed.

    Parameters
    ----------
    A : (N, p) array, SciPy sparse matrix or data frame, real or complex
    Y : (N, L) or (N,) array
    block_size, groups
        Consecutive blocks of one size, or one label per column. Neither: single columns.
    path, criterion
        A spec such as ``"ebicr:zeta=0.5"``, or an instance.
    max_blocks, min_blocks
        The path's length (see `generate_path`), and the fewest blocks to choose.
    intercept, keep
        Whether every model has an intercept, and the labels of blocks that every model has.
    weights : (N,) array
        Row precisions: row i is multiplied by √wᵢ, and left out if wᵢ = 0.
    names : one per column
    support : the true blocks' indices, where they are known

    Raises
    ------
    MselError
        For bad input; its subclass `MethodError` for a method that failed.
    """
    generator, method = resolve(path, "path"), resolve(criterion, "criterion")
    problem = Problem(
        A,
        Y,
        block_size=block_size,
        groups=groups,
        intercept=intercept,
        keep=keep,
        weights=weights,
        names=names,
        support=support,
    )
    return _score(_generate(problem, generator, max_blocks, min_blocks), method, min_blocks)
