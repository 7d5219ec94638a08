"""`select_each`: many problems on one design."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._data.data import Data
from msel._data.for_dictionary import dictionary_specs, prepare_for
from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._numerics.arrays import Array
from msel._pipeline.each_batch import Paths, run_batches
from msel._pipeline.each_responses import Responses
from msel._pipeline.plan import Plan, take_plan
from msel._pipeline.solve import solve
from msel._results.selection import Selection
from msel._results.selections import Collector, Selections

COPIED = 1 << 22  # entries, 32 MB, up to which the results keep their own copy of A


def select_each(A: Any, Y: Any, **options: Any) -> Selections:
    """Solve M separate problems on one design: `select` for each ``Y[..., m]``, but faster.

    The work on A is shared. ``bomp`` and the criteria that are formulas run on many problems at
    once; other methods run in a loop. A problem whose response is refused fails alone.

    Parameters
    ----------
    A : as for `select`
    Y : (N, M) array or table, or (N, L, M) array
        Each problem has one response, or L that share a support.
    **options
        Those of `select`. They hold for every problem.

    Returns
    -------
    Selections
        A `Selection` for each problem, and all their ``blocks``, ``coef`` and ``errors``.

    Raises
    ------
    MselError
        If A or an option is bad, or if every problem fails.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((60, 200))
    >>> Y = A[:, [5, 17, 80]] + 0.1 * rng.standard_normal((60, 3))
    >>> Y[0, 1] = np.nan
    >>> results = msel.select_each(A, Y)
    >>> results.blocks, results.coef.shape, list(results.errors)
    (((5,), None, (80,)), (200, 3), [1])
    """
    given = {key: _reusable(value) for key, value in options.items()}
    plan, intercept = take_plan(given), given.pop("intercept", False)
    specs, size = dictionary_specs(given.pop("dictionary", None), given.pop("block_size", None))
    data_of = partial(prepare_for, specs, A, block_size=size, **given)
    problem_of = partial(Problem.from_data, intercept=intercept, dictionaries=specs)
    return solve_each(Y, data_of, problem_of, plan)


def _reusable(value: Any) -> Any:
    """An iterator would be used up by the first problem."""
    return tuple(value) if hasattr(value, "__next__") else value


def solve_each(
    Y: Any,
    data_of: Callable[[Any], Data],
    problem_of: Callable[[Data], Problem],
    plan: Plan,
    progress: Progress | None = None,
) -> Selections:
    """`select_each`, where ``data_of(part)`` prepares the data whose responses are part of Y.

    ``progress(done, total)`` counts problems.
    """
    responses = Responses(Y)
    results = Collector(responses.names, responses.layers, progress)
    for members in responses.kinds():
        data = data_of(responses.together(members))
        design = SharedDesign(data, members, responses.layers, problem_of)
        for paths, answers in run_batches(design.problem, design.Y, plan):
            finish = partial(design.finish, paths, plan)
            if answers is not None:
                results.add_batch(members[paths.members], answers, finish)
            else:
                for i, m in enumerate(members[paths.members].tolist()):
                    results.attempt(m, partial(finish, i))
        for i in np.flatnonzero(results.open[members]).tolist():
            results.attempt(members.item(i), partial(design.solve, i, plan))

    def alone(m: int) -> Selection:
        return solve(problem_of(data_of(responses.one(m))), plan)

    for m in np.flatnonzero(results.open).tolist():
        results.attempt(m, partial(alone, m))
    return results.selections()


class SharedDesign:
    """Problems that share all but Y, which is (problems, responses, rows)."""

    def __init__(
        self, data: Data, members: Array, layers: int | None, problem_of: Callable[[Data], Problem]
    ) -> None:
        if data.Y.shape[1] != len(members) * (layers or 1):
            raise MselError(
                f"Y must have a row for each of the {len(data.Y)} rows of A, and the problems "
                "along its last axis; pass its transpose."
            )
        self.Y = data.Y.T.reshape(len(members), layers or 1, -1)
        self._names, matrix = data.response_names, data.matrix
        # Warnings and residuals are worked out when they are read, by when A may have changed.
        if matrix.at_hand and matrix.entries <= COPIED and not matrix.notes:
            matrix = matrix.subset(np.arange(matrix.shape[1]))
        blank = np.zeros_like(self.Y[0].T)
        data = replace(data, matrix=matrix, Y=blank, one_response=layers is None)
        self.problem = problem_of(data)

    def member(self, i: int) -> Problem:
        L = self.Y.shape[1]
        Y, names = np.array(self.Y[i].T, order="C"), self._names[i * L : (i + 1) * L]
        return self.problem.with_responses(replace(self.problem.data, Y=Y, response_names=names))

    def solve(self, i: int, plan: Plan) -> Selection:
        return solve(self.member(i), plan)

    def finish(self, paths: Paths, plan: Plan, i: int) -> Selection:
        """`solve` the i-th problem of a batch, whose path is known."""
        return paths.finish(i, self.member(paths.members[i]), plan)
