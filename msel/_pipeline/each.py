"""`select_each`: many problems on one design."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from msel._base.errors import MselError
from msel._data.blocks import as_label
from msel._data.data import Data
from msel._data.for_dictionary import dictionary_specs, prepare_for
from msel._data.inputs import is_sparse
from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._numerics.arrays import Array
from msel._pipeline.each_batch import SharedDesign
from msel._pipeline.plan import Plan, take_plan
from msel._pipeline.solve import solve
from msel._results.selection import Selection
from msel._results.selections import Answers, Selections

EXTREME = 1e50  # a response beyond this size, or below its reciprocal, gets a single call's care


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
    outcomes: dict[int, Selection | MselError] = {}
    batches: list[Answers] = []
    pending = set(range(total := len(responses.names)))

    def close(*members: int) -> None:
        pending.difference_update(members)
        if progress is not None:
            progress(total - len(pending), total)

    def attempt(m: int, select: Callable[[int], Selection], i: int) -> None:
        try:
            outcomes[m] = select(i)
        except MselError as error:
            outcomes[m] = error.with_traceback(None)  # its frames hold the problem's arrays
        close(m)

    for members in responses.kinds():
        data = data_of(responses.together(members))
        if data.family not in (None, "gaussian"):  # a likelihood has no work on A to share
            break
        design = SharedDesign(data, members, responses.layers, problem_of, plan)
        for paths, answers in design.batches():
            if answers is None:
                for i, m in enumerate(members[paths.places].tolist()):
                    attempt(m, paths.finish, i)
            else:
                batches.append(answers)
                close(*answers.members.tolist())
        for i, m in enumerate(members.tolist()):
            if m in pending:
                attempt(m, design.solve, i)
    for m in sorted(pending):
        attempt(m, lambda i: solve(problem_of(data_of(responses.one(i))), plan), m)

    results = Selections(responses.names, responses.layers, outcomes, batches)
    if len(results.errors) == total:
        raise results.errors[0]
    return results


class Responses:
    """An (N, M) or (N, L, M) array, or a table with a column for each problem.

    Attributes
    ----------
    names : list of str
    layers : int or None
        L, where Y has three dimensions.
    """

    def __init__(self, Y: Any) -> None:
        self._table: Any = None
        if hasattr(Y, "to_frame"):
            Y = Y.to_frame()
        if hasattr(Y, "columns"):
            self._table = Y
            self._labels = list(getattr(Y, "column_names", None) or Y.columns)
            self._values = np.array([_numbers(self.one(m)) for m in range(len(self._labels))]).T
        else:
            try:
                self._values = np.asanyarray(Y.toarray() if is_sparse(Y) else Y)
            except (TypeError, ValueError) as error:
                raise MselError("Y is not a rectangular array; give rows of one length.") from error
            if not np.ma.is_masked(self._values):
                self._values = np.asarray(self._values)
        values = self._values
        if values.ndim not in (2, 3) or not values.size:
            raise MselError(
                f"Y has shape {values.shape}; for M problems it must be (N, M), or (N, L, M) if "
                "each has L responses."
            )
        self.layers = values.shape[1] if values.ndim == 3 else None
        self.names = [*map(str, range(values.shape[-1]))]
        if self._table is not None:
            self.names = [*map(as_label, self._labels)]

    def one(self, m: int) -> Any:
        """What a loop would pass to `select` for problem m."""
        if self._table is None:
            return self._values[..., m]
        pandas = hasattr(self._table, "iloc")
        return self._table.iloc[:, m] if pandas else self._table[self._labels[m]]

    def together(self, members: Array) -> Any:
        """These problems side by side, as the responses of one."""
        if self._table is None:
            part = self._values if len(members) == len(self.names) else self._values[..., members]
            return np.moveaxis(part, -1, 1).reshape(len(part), -1)
        if hasattr(self._table, "iloc"):
            return self._table.iloc[:, members]
        return self._table.select([self._labels[m] for m in members])

    def kinds(self) -> list[Array]:
        """The sets of problems that can share their preparation: the real, and the complex.

        A problem with a missing value, text, categories or an extreme value is in none.
        """
        values = self._values
        if values.dtype.kind == "O":
            values = np.moveaxis(np.array([*map(_numbers, np.moveaxis(values, -1, 0))]), 0, -1)
        if values.dtype.kind not in "biufc":
            return []
        values = values.reshape(-1, len(self.names))
        sizes = np.asarray(abs(values).max(axis=0), float)
        usual = (sizes == 0) | ((sizes > 1 / EXTREME) & (sizes < EXTREME))
        if np.ma.is_masked(values):
            usual &= ~np.ma.getmaskarray(values).any(axis=0)
        real = ~np.asarray(values.imag).any(axis=0) if values.dtype.kind == "c" else np.True_
        return [np.flatnonzero(usual & kind) for kind in (real, ~real) if (usual & kind).any()]


def _numbers(column: Any) -> Array:
    """A column's values, or NaN throughout unless they are plain numbers."""
    values = np.asarray(column)
    if values.dtype.kind == "O":
        try:
            values = np.array(values.tolist()).reshape(values.shape)
        except ValueError:  # its cells hold lists
            return np.full(values.shape, np.nan)
    is_category = str(getattr(column, "dtype", "")) == "category"
    return (
        values
        if values.dtype.kind in "biufc" and not is_category
        else np.full(values.shape, np.nan)
    )
