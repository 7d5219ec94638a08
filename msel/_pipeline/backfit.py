"""Dictionaries that know nothing of each other, in one model.

Each builds, and finishes, its blocks for what the blocks of the others leave of Y.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msel._base.errors import NotApplicable, argument
from msel._model.dictionary import Expansion
from msel._model.expand import expand, remaining
from msel._model.path import ModelPath
from msel._model.prior import SupportPrior
from msel._model.problem import Problem
from msel._numerics.arrays import Array
from msel._pipeline.whiten import scout
from msel._results.selection import Selection, with_fit

Finish = Callable[[Selection, str], Selection]


def backfitted(
    problem: Problem, builders: Sequence[Callable[[Problem], Expansion]], finished: Finish
) -> Expansion:
    """The pools of all ``builders`` as one. ``finished`` gives a selection its last step."""
    parts = [build(problem) for build in builders]
    if any(part.groups is not None for part in parts):
        raise NotApplicable(
            f"Blocks of given columns, as from {argument('block_size', 'auto')}, cannot compete "
            "with those of another dictionary; leave out one of the two."
        )
    for i, build in enumerate(builders):
        joint = _under_noise_of(problem, expand(problem.plain, _joined(parts)))
        coefs = _split(joint.fit(scout(joint)).coef, parts)
        parts[i] = build(_under_noise_of(problem, _without_others(problem.plain, parts, coefs, i)))
    return replace(_joined(parts), finish=partial(_finish, parts, finished))


def _under_noise_of(problem: Problem, other: Problem) -> Problem:
    return other if problem is problem.plain else other.under(problem.noise)


def _width(part: Expansion) -> int:
    return sum(block.shape[1] for block in part.columns or ())


def _split(coef: Array, parts: Sequence[Expansion]) -> list[Array]:
    """The coefficients of each part's columns, which follow those of the user's."""
    ends = np.cumsum([*map(_width, parts)])
    return np.split(coef[len(coef) - ends[-1] :], ends[:-1])


def _without_others(
    base: Problem, parts: Sequence[Expansion], coefs: list[Array], i: int
) -> Problem:
    Y = base.data.Y
    for j, (part, coef) in enumerate(zip(parts, coefs, strict=True)):
        if j != i and part.columns:
            Y = Y - np.hstack(part.columns) @ coef
    return base.with_responses(replace(base.data, Y=Y))


def _joined(parts: Sequence[Expansion]) -> Expansion:
    """One pool. A block's prior cost is the one that it has alone in its own pool."""

    def chain(field: str) -> list[Any]:
        return [item for part in parts for item in getattr(part, field) or ()]

    totals = [max(part.total_blocks or 0, len(part.components), 1) for part in parts]
    costs, counts, whole = list[float](), list[float](), SupportPrior(sum(totals))
    for part, total in zip(parts, totals, strict=True):
        prior, blocks = part.prior or SupportPrior(total), range(len(part.components))
        costs += [prior.cost([block]) - whole.size_cost(1) for block in blocks]
        counts += [0.0 for _ in blocks] if part.parameter_counts is None else part.parameter_counts
    return Expansion(
        chain("components"),
        columns=chain("columns"),
        replaces=set(chain("replaces")),
        parameter_counts=counts,
        total_blocks=sum(totals),
        prior=replace(whole, block_costs=np.array(costs)),
        notes=chain("notes"),
        warnings=chain("warnings"),
        owners=chain("owners"),
    )


def _finish(pools: Sequence[Expansion], finished: Finish, selection: Selection) -> Expansion:
    problem, parts = selection.problem, list(pools)
    coefs = _split(selection.coef.reshape(len(selection.coef), -1), parts)
    done = []
    for i, part in enumerate(pools):
        alone = expand(_without_others(problem.base, parts, coefs, i), part)
        own = _restricted(selection, _under_noise_of(problem, alone), pools, i)
        done.append(result := finished(own, selection.estimate))
        parts[i] = result.problem.expansion or part
        whole = result.coef.reshape(len(result.coef), -1)
        ordinary, coefs[i] = np.split(whole, [problem.base.shape[1]])
    shrunk = any(part.coef is not None for part in parts)
    return replace(
        _joined(parts),
        coef=np.vstack([ordinary, *coefs]) if shrunk else None,
        input_inclusion=next((p.input_inclusion for p in parts if p.input_inclusion), None),
        panels=[
            partial(draw_for, panel, result)
            for part, result in zip(parts, done, strict=True)
            for panel in part.panels
        ],
    )


def _restricted(
    selection: Selection, alone: Problem, parts: Sequence[Expansion], i: int
) -> Selection:
    """``selection`` in the numbering of the problem that has only the i-th part's blocks."""
    starts = np.cumsum([0, *(len(part.components) for part in parts)]).tolist()
    size, base = starts[i + 1] - starts[i], alone.base
    number = {starts[i] + block: block for block in range(size)}
    places = np.searchsorted(remaining(base, parts[i]), remaining(base, _joined(parts)))
    number |= {starts[-1] + at: size + place for at, place in enumerate(places.tolist())}
    blocks = tuple(number[block] for block in selection.blocks if block in number)
    free = np.searchsorted(alone.free, blocks).tolist()
    path = replace(ModelPath.from_supports(alone, [free]), generator=selection.path.generator)
    inclusion = selection.inclusion
    own = replace(
        selection,
        blocks=blocks,
        path=path,
        scores=(None,) * len(path.candidates),
        index=len(path.candidates) - 1,
        inclusion=inclusion and {number[b]: p for b, p in inclusion.items() if b in number},
        sets=None,
        estimate="refit",
    )
    return with_fit(own, alone.fit(free))


def draw_for(panel: Callable[..., None], own: Selection, axes: Any, _: Selection) -> None:
    """Draw a panel for the selection that its dictionary saw, and not for the user's."""
    panel(axes, own)
