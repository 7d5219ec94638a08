"""`select` and `analyze`: from the user's arrays to a `Selection` in one call."""

from collections.abc import Iterable
from typing import Any

from msel._data.prepare import prepare
from msel._model.choice import Criterion
from msel._model.path import PathGenerator
from msel._model.problem import Problem
from msel._pipeline.plan import Estimate, make_plan
from msel._pipeline.solve import solve
from msel._results.selection import Selection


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
    covariance: Any = None,
    names: Any = None,
    support: Any = None,
    estimate: Estimate = "refit",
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
    covariance : (N, N) array
        The covariance of the rows' noise, up to a factor. It may be singular.
    names : one per column
    support : the true blocks' indices, where they are known

    Raises
    ------
    MselError
        For bad input; its subclass `MethodError` for a method that failed.
    """
    plan = make_plan(
        path=path,
        criterion=criterion,
        max_blocks=max_blocks,
        min_blocks=min_blocks,
        estimate=estimate,
    )
    problem = Problem(
        A,
        Y,
        block_size=block_size,
        groups=groups,
        intercept=intercept,
        keep=keep,
        weights=weights,
        covariance=covariance,
        names=names,
        support=support,
    )
    return solve(problem, plan)


def analyze(
    A: Any,
    Y: Any,
    *,
    block_size: Any = None,
    groups: Any = None,
    path: str | PathGenerator = "search",
    criterion: str | Criterion = "evidence",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    intercept: bool | None = None,
    keep: Iterable[object] = (),
    weights: Any = None,
    covariance: Any = None,
    names: Any = None,
    support: Any = None,
    estimate: Estimate = "refit",
) -> Selection:
    """`select`, with the defaults that give the most trustworthy answer."""
    plan = make_plan(
        path=path,
        criterion=criterion,
        max_blocks=max_blocks,
        min_blocks=min_blocks,
        estimate=estimate,
        thorough=True,
    )
    data = prepare(
        A,
        Y,
        block_size=block_size,
        groups=groups,
        keep=keep,
        weights=weights,
        covariance=covariance,
        names=names,
        support=support,
    )
    return solve(Problem.from_data(data, intercept), plan)
