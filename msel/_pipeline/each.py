"""`select_each`: many problems on one design, solved in batches where the methods allow it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from msel._base.errors import MethodError, MselError
from msel._data.data import Data
from msel._data.inputs import is_sparse, whole_number
from msel._data.labels import as_label
from msel._data.prepare import dictionary_specs, prepare_for
from msel._model.batch import Batch, BatchDesign
from msel._model.capabilities import Capabilities
from msel._model.path import ModelPath, made_by
from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._model.projection import Candidate
from msel._model.response import with_family
from msel._numerics.arrays import Array
from msel._pipeline.attribution import attributed_to
from msel._pipeline.complete import complete
from msel._pipeline.generate import run_generator
from msel._pipeline.length import default_length, significant
from msel._pipeline.plan import Plan, take_plan
from msel._pipeline.score import run_criterion
from msel._pipeline.solve import solve
from msel._results.selection import Selection
from msel._results.selections import Answers, Selections

EXTREME = 1e50  # a response beyond this size, or below its reciprocal, gets a single call's care
COPIED = 1 << 22  # entries, 32 MB, up to which the results keep their own copy of A
CACHED = 1 << 20  # entries that a batch works on, 8 MB, where A is no larger
LARGEST = 1 << 23  # the same, 64 MB, where each pass over A is worth sharing widely
MIN_PROBLEMS = 32  # problems over which the overhead of a step is spread, if memory allows
VOID = 1e-6  # a coefficient this much below the largest may be rounding error
CLOSE = 1e-9  # two costs this close, relatively, are left to the criterion's own `choose`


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
    # An iterator would be used up by the first problem.
    options.update({key: tuple(v) for key, v in options.items() if isinstance(v, Iterator)})
    plan, intercept = take_plan(options), options.pop("intercept", False)
    specs, size = dictionary_specs(options.pop("dictionary", None), options.pop("block_size", None))
    data_of = partial(prepare_for, specs, A, block_size=size, **options)
    problem_of = partial(Problem.from_data, intercept=intercept, dictionaries=specs)
    return solve_each(Y, data_of, problem_of, plan)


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

    def attempt(members: Array, select: Callable[[int], Selection]) -> None:
        """Solve one by one those that are pending; ``select`` takes a place among ``members``."""
        for i, m in enumerate(members.tolist()):
            if m in pending:
                try:
                    outcomes[m] = select(i)
                except MselError as error:
                    outcomes[m] = error.with_traceback(None)  # its frames hold the arrays
                close(m)

    for members in responses.kinds():
        data = data_of(responses.together(members))
        if data.family not in (None, "gaussian"):  # a likelihood has no work on A to share
            break
        design = SharedDesign(data, members, responses.layers, problem_of, plan)
        for paths, answers in design.batches():
            if answers is None:
                attempt(members[paths.places], paths.finish)
            else:
                batches.append(answers)
                close(*answers.members.tolist())
        attempt(members, design.solve)
    attempt(np.arange(total), lambda m: solve(problem_of(data_of(responses.one(m))), plan))

    results = Selections(responses.names, outcomes, batches)
    if len(results.errors) == total:
        raise results.errors[0]
    return results


class Responses:
    """An (N, M) or (N, L, M) array, or a table with a column for each of M problems.

    ``names`` are those of the problems. ``layers`` is L, or None where Y has two dimensions.
    """

    def __init__(self, Y: Any) -> None:
        Y = Y.to_frame() if hasattr(Y, "to_frame") else Y
        self._table = Y if hasattr(Y, "columns") else None
        if self._table is not None:
            self._labels = list(getattr(Y, "column_names", None) or Y.columns)
            Y = np.array([_numbers(self.one(m)) for m in range(len(self._labels))]).T
        try:
            values = np.asanyarray(Y.toarray() if is_sparse(Y) else Y)
        except (TypeError, ValueError) as error:
            raise MselError("Y is not a rectangular array; give rows of one length.") from error
        if values.ndim not in (2, 3) or not values.size:
            raise MselError(
                f"Y has shape {values.shape}; for M problems it must be (N, M), or (N, L, M) if "
                "each has L responses."
            )
        self._values = values if np.ma.is_masked(values) else np.asarray(values)
        self.layers = values.shape[1] if values.ndim == 3 else None
        labels = range(values.shape[-1]) if self._table is None else self._labels
        self.names = [*map(str if self._table is None else as_label, labels)]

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
    plain = values.dtype.kind in "biufc" and str(getattr(column, "dtype", "")) != "category"
    return values if plain else np.full(values.shape, np.nan)


class SharedDesign:
    """The problems ``members``, which share all but their Gaussian responses, and their plan."""

    def __init__(
        self,
        data: Data,
        members: Array,
        layers: int | None,
        problem_of: Callable[[Data], Problem],
        plan: Plan,
    ) -> None:
        if data.Y.shape[1] != len(members) * (layers or 1):
            raise MselError(
                f"Y must have a row for each of the {len(data.Y)} rows of A, and the problems "
                "along its last axis; pass its transpose."
            )
        self.members, self.plan, self._names = members, plan, data.response_names
        self._Y = data.Y.T.reshape(len(members), layers or 1, -1)  # problems, responses, rows
        matrix, blank = data.matrix, np.zeros_like(self._Y[0].T)
        # Warnings and residuals are worked out when they are read, by when A may have changed.
        if matrix.at_hand and matrix.entries <= COPIED and not matrix.notes:
            matrix = matrix.subset(np.arange(matrix.shape[1]))
        self._data = replace(data, matrix=matrix, Y=blank, one_response=layers is None)
        self.problem = problem_of(self._data)

    def member(self, i: int) -> Problem:
        L = self._Y.shape[1]
        Y, names = np.array(self._Y[i].T, order="C"), self._names[i * L : (i + 1) * L]
        data, _ = with_family(replace(self._data, Y=Y, response_names=names))
        return self.problem.with_responses(data)

    def solve(self, i: int) -> Selection:
        return solve(self.member(i), self.plan)

    def batches(self) -> Iterator[tuple["Paths", Answers | None]]:
        """The paths of those problems that the plan's methods can batch.

        With them come the choices and refits, if the criterion is batched too.
        """
        problem, plan, offset = self.problem, self.plan, self._data.offset
        generate = Capabilities(plan.generator).generate_each
        plain = Capabilities(plan.noise).is_white and not plan.thorough and not problem.dictionaries
        plain = plain and not problem.design().overlaps
        if generate is None or not plain or not problem.n_blocks or len(self._Y) < 2:
            return
        Y = self._Y if offset is None else self._Y - offset
        # Checks the limits as a single call does, and finds the first length.
        length = _replayed(problem, plan, []).max_blocks or 0
        limit = max(length, default_length(problem)) if plan.max_blocks is None else length
        shared, places = BatchDesign(problem, Y.shape[0] * Y.shape[1] * length), np.arange(len(Y))
        while length and len(places) and (size := _batch_size(problem, shared.rows, length)) > 1:
            unfinished = []
            for part in np.array_split(places, math.ceil(len(places) / size)):
                batch = Batch(problem, given := Y[part], length, shared)
                with attributed_to(plan.generator, "path"):
                    generate(batch, length)
                if length < limit:
                    longer = _still_explain(batch, length) & ~batch.irregular
                    unfinished += part[longer].tolist()
                    batch.irregular |= longer
                if not batch.irregular.all():
                    yield self._outcome(batch, given, part)
            places, length = np.array(unfinished), min(2 * length, limit)

    def _outcome(self, batch: Batch, Y: Array, places: Array) -> tuple["Paths", Answers | None]:
        problem, plan = self.problem, self.plan
        choose = Capabilities(plan.criterion).choose_each
        if choose is None or plan.estimate != "refit" or Capabilities(plan.generator).refit:
            return Paths(self, batch, places), None
        with attributed_to(plan.criterion, "criterion"):
            sizes = _winners(batch, choose(batch), whole_number(plan.min_blocks, "min_blocks", 0))
        fits = _refits(batch, Y, sizes)
        paths, good = Paths(self, batch, places), ~batch.irregular
        chosen = zip(problem.free[paths.order].tolist(), sizes[good].tolist(), strict=True)
        blocks = [tuple(sorted(order[:size])) for order, size in chosen]
        columns, values, intercepts = (array[good] for array in fits)
        if self._data.one_response:
            values, intercepts = values[..., 0], intercepts[..., 0]
        members, p = self.members[paths.places], problem.shape[1]
        return paths, Answers(members, blocks, columns, values, intercepts, p, paths.finish)


class Paths:
    """The regular paths of a `Batch`, without its working memory, and their design's ``places``."""

    def __init__(self, design: SharedDesign, batch: Batch, places: Array) -> None:
        good = ~batch.irregular
        self.design, self.places, self.order = design, places[good], batch.order[good]
        self.rank, self.rss = batch.rank[good], batch.rss[good]
        self.lengths, self.exact = batch.lengths[good], batch.exact[good]

    def finish(self, i: int) -> Selection:
        """`solve` the i-th problem, whose path is known."""
        problem, plan = self.design.member(self.places[i]), self.design.plan
        order, last = self.order[i, : self.lengths[i]].tolist(), self.lengths[i]
        rank, rss, exact = self.rank[i].tolist(), self.rss[i].tolist(), bool(self.exact[i])
        known = [
            Candidate(tuple(sorted(order[:k])), rank[k], rss[k], exact and k == last)
            for k in range(1, last + 1)
        ]
        path = _replayed(problem, plan, known)
        return complete(run_criterion(path, plan.criterion, plan.min_blocks), plan.estimate)


def _replayed(problem: Problem, plan: Plan, known: list[Candidate]) -> ModelPath:
    """The path of ``known`` candidates, with the length and the warnings of a single call."""
    replay = SimpleNamespace(name="replay", generate=lambda p, size: ModelPath(p, known[:size]))
    path = run_generator(problem, replay, plan.max_blocks, plan.min_blocks)
    return made_by(path, plan.generator, path.max_blocks or 0)


def _batch_size(problem: Problem, rows: int, length: int) -> int:
    design, L = problem.design(), problem.Y.shape[1]
    each = rows * length * int(design.sizes.max()) + (problem.shape[0] + len(design.scale)) * L
    cached = min(max(design.entries, CACHED), LARGEST)
    return max(cached // each, min(LARGEST // each, MIN_PROBLEMS))


def _still_explain(batch: Batch, length: int) -> Array:
    """`still_explains` of each path."""
    end = batch.order.shape[1]
    half, rss, rank = min(length // 2, end), batch.rss.T, batch.rank.T
    explains = significant(batch.problem, (half, end), rank[[half, end]], rss[end] / rss[half])
    return np.asarray(~batch.exact & explains)


def _winners(batch: Batch, costs: Any, least: int) -> Array:
    """Each winner's size, after exact fits and ``min_blocks``. Close calls become irregular."""
    if np.shape(costs) != batch.rss.shape:
        raise MethodError(f"its choose_each must return an array of shape {batch.rss.shape}.")
    k, ends = np.arange(batch.rss.shape[1]), batch.lengths[:, None]
    costs = np.where((k >= np.minimum(least, ends)) & (k <= ends), costs, np.inf)
    sizes, best = costs.argmin(axis=1), costs.min(axis=1, keepdims=True)
    margin = CLOSE * abs(np.where(np.isfinite(best), best, 0))
    batch.irregular |= ~batch.exact & ((costs <= best + margin).sum(axis=1) != 1)
    return np.where(batch.exact, batch.lengths, sizes)


def _refits(batch: Batch, Y: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """In the user's units: columns (M, d), padded with −1; their coefficients; the intercepts."""
    problem, (count, L, rows) = batch.problem, Y.shape
    positions, X = batch.coefficients(sizes)
    strengths = abs(X).max(axis=1)
    void = (positions >= 0) & (strengths < VOID * strengths.max(axis=1, keepdims=True, initial=0))
    batch.irregular |= batch.exact & (sizes > 1) & void.any(axis=1)  # a single call removes those
    X = (X * problem.design().scale[positions][:, None]).swapaxes(1, 2)
    columns = np.where(positions < 0, -1, problem.block_columns(problem.free)[positions])
    if not (problem.intercept or problem.kept):
        return columns, X, np.zeros((count, L))
    used = np.nonzero(columns >= 0)
    distinct, places = np.unique(columns[used], return_inverse=True)
    spread = np.zeros((len(distinct), count, L), X.dtype)
    spread[places, used[0]] = X[used]
    fitted = problem.data.matrix.take(distinct) @ spread.reshape(len(distinct), count * L)
    intercepts, coef = problem.reduction.fit(Y.reshape(-1, rows).T - fitted)
    kept = problem.block_columns(problem.kept)
    columns = np.hstack([columns, np.tile(kept, (count, 1))])
    X = np.hstack([X, coef.reshape(len(kept), count, L).swapaxes(0, 1)])
    return columns, X, intercepts.reshape(count, L)


class Family(SimpleNamespace):
    """What pickles of the release 8a7069b hold in place of a `SharedDesign`."""

    def finish(self, paths: Any, plan: Plan, i: int) -> Selection:
        m, L = paths.members[i], self.Y.shape[1]
        Y, names = self.Y[m].T.copy(), self._names[m * L : (m + 1) * L]
        data = replace(self.problem.data, Y=Y, response_names=names)
        return solve(self.problem.with_responses(data), plan)
