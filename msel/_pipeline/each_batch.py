"""The fast road of `select_each`: paths, choices and refits of many problems at once."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msel._base.errors import MethodError, MselError
from msel._data.data import Data
from msel._data.inputs import whole_number
from msel._model.batch import Batch
from msel._model.batch_design import BatchDesign
from msel._model.capabilities import capabilities
from msel._model.path import ModelPath, made_by
from msel._model.problem import Problem
from msel._model.projection import Candidate
from msel._model.response import with_family
from msel._numerics.arrays import Array
from msel._pipeline.attribution import attributed_to
from msel._pipeline.complete import complete
from msel._pipeline.generate import run_generator
from msel._pipeline.length import default_length, significant
from msel._pipeline.plan import Plan
from msel._pipeline.score import run_criterion
from msel._pipeline.solve import solve
from msel._results.selection import Selection
from msel._results.selections import Answers

COPIED = 1 << 22  # entries, 32 MB, up to which the results keep their own copy of A
CACHED = 1 << 20  # entries that a batch works on, 8 MB, where A is no larger
LARGEST = 1 << 23  # the same, 64 MB, where each pass over A is worth sharing widely
MIN_PROBLEMS = 32  # problems over which the overhead of a step is spread, if memory allows
VOID = 1e-6  # a coefficient this much below the largest may be rounding error
CLOSE = 1e-9  # two costs this close, relatively, are left to the criterion's own `choose`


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
        generate = capabilities(plan.generator).batched.get("generate")
        plain = capabilities(plan.noise).is_white and not plan.thorough and not problem.dictionaries
        plain = plain and not problem.design().overlaps
        if generate is None or not plain or not problem.n_blocks or len(self._Y) < 2:
            return
        Y = self._Y if offset is None else self._Y - offset
        # Checks the limits as a single call does, and finds the first length.
        length = (
            run_generator(problem, _Replay([]), plan.max_blocks, plan.min_blocks).max_blocks or 0
        )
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
        choose = capabilities(plan.criterion).batched.get("choose")
        if choose is None or plan.estimate != "refit" or capabilities(plan.generator).refit:
            return Paths(self, batch, places), None
        with attributed_to(plan.criterion, "criterion"):
            sizes = _winners(batch, choose(batch), whole_number(plan.min_blocks, "min_blocks", 0))
        fits = _refits(batch, Y, sizes)
        paths, good = Paths(self, batch, places), ~batch.irregular
        chosen = zip(problem.free[paths.order].tolist(), sizes[good].tolist(), strict=True)
        blocks = [tuple(sorted(order[:size])) for order, size in chosen]
        columns, values, intercepts = (array[good] for array in fits)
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
        path = run_generator(problem, _Replay(known), plan.max_blocks, plan.min_blocks)
        path = made_by(path, plan.generator, path.max_blocks or 0)
        return complete(run_criterion(path, plan.criterion, plan.min_blocks), plan.estimate)


@dataclass(frozen=True)
class _Replay:
    name = "replay"
    candidates: list[Candidate]

    def generate(self, problem: Problem, max_blocks: int) -> ModelPath:
        return ModelPath(problem, self.candidates[:max_blocks])


def _batch_size(problem: Problem, rows: int, length: int) -> int:
    design, L = problem.design(), problem.Y.shape[1]
    each = rows * length * int(design.sizes.max()) + (problem.shape[0] + len(design.scale)) * L
    return max(
        min(max(design.entries, CACHED), LARGEST) // each, min(LARGEST // each, MIN_PROBLEMS)
    )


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
