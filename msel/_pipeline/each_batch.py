"""The fast road of `select_each`: paths, choices and refits of many problems at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._base.errors import MethodError
from msel._data.inputs import whole_number
from msel._model.batch import Batch
from msel._model.batch_design import BatchDesign
from msel._model.capabilities import capabilities
from msel._model.path import ModelPath, made_by
from msel._model.problem import Problem
from msel._model.projection import Candidate
from msel._numerics.arrays import Array
from msel._pipeline.attribution import attributed_to
from msel._pipeline.complete import complete
from msel._pipeline.generate import run_generator
from msel._pipeline.length import default_length, significant
from msel._pipeline.plan import Plan
from msel._pipeline.score import run_criterion
from msel._results.selection import Selection
from msel._results.selections import Answers

CACHED = 1 << 20  # entries that a batch works on, 8 MB, where A is no larger
LARGEST = 1 << 23  # the same, 64 MB, where each pass over A is worth sharing widely
MIN_PROBLEMS = 32  # problems over which the overhead of a step is spread, if memory allows
VOID = 1e-6  # a coefficient this much below the largest may be rounding error
CLOSE = 1e-9  # two costs this close, relatively, are left to the criterion's own `choose`


@dataclass(frozen=True)
class Paths:
    """What a `Batch` found, without its working memory. ``members`` are the problems' numbers."""

    members: Array
    order: Array
    rank: Array
    rss: Array
    lengths: Array
    exact: Array

    def finish(self, i: int, problem: Problem, plan: Plan) -> Selection:
        """`solve` the i-th problem, whose path is known."""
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


def run_batches(problem: Problem, Y: Array, plan: Plan) -> Iterator[tuple[Paths, Answers | None]]:
    """The paths of those problems of Y, (M, responses, rows), that the plan's methods can batch.

    With them come the choices and refits, if the criterion is batched too.
    """
    generate = capabilities(plan.generator).batched.get("generate")
    white = capabilities(plan.noise).is_white
    plain = white and not plan.thorough and not problem.dictionaries
    plain = plain and not problem.design().overlaps
    if generate is None or not plain or not problem.n_blocks or len(Y) < 2:
        return
    # Checks the limits as a single call does, and finds the first length.
    length = run_generator(problem, _Replay([]), plan.max_blocks, plan.min_blocks).max_blocks or 0
    limit = max(length, default_length(problem)) if plan.max_blocks is None else length
    shared, members = BatchDesign(problem, Y.shape[0] * Y.shape[1] * length), np.arange(len(Y))
    while length and len(members) and (size := _batch_size(problem, shared.rows, length)) > 1:
        unfinished = []
        for part in np.array_split(members, math.ceil(len(members) / size)):
            batch = Batch(problem, given := Y[part], length, shared)
            with attributed_to(plan.generator, "path"):
                generate(batch, length)
            if length < limit:
                longer = _still_explain(batch, length) & ~batch.irregular
                unfinished += part[longer].tolist()
                batch.irregular |= longer
            if not batch.irregular.all():
                yield _outcome(batch, given, part, plan)
        members, length = np.array(unfinished), min(2 * length, limit)


def _batch_size(problem: Problem, rows: int, length: int) -> int:
    design, L = problem.design(), problem.Y.shape[1]
    each = rows * length * int(design.sizes.max()) + (problem.shape[0] + len(design.scale)) * L
    return max(
        min(max(design.entries, CACHED), LARGEST) // each, min(LARGEST // each, MIN_PROBLEMS)
    )


def _outcome(batch: Batch, Y: Array, members: Array, plan: Plan) -> tuple[Paths, Answers | None]:
    choose, problem = capabilities(plan.criterion).batched.get("choose"), batch.problem
    fits = None
    if choose is not None and plan.estimate == "refit" and not capabilities(plan.generator).refit:
        with attributed_to(plan.criterion, "criterion"):
            sizes = _winners(batch, choose(batch), whole_number(plan.min_blocks, "min_blocks", 0))
        fits = _refits(batch, Y, sizes)
    good = ~batch.irregular
    found = members, batch.order, batch.rank, batch.rss, batch.lengths, batch.exact
    paths = Paths(*(array[good] for array in found))
    if fits is None:
        return paths, None
    chosen = zip(problem.free[paths.order].tolist(), sizes[good].tolist(), strict=True)
    blocks = [tuple(sorted(order[:size])) for order, size in chosen]
    columns, values, intercepts = (array[good] for array in fits)
    return paths, Answers(blocks, columns, values, intercepts, problem.shape[1])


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
