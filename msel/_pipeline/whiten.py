"""Fitting a noise model to a problem, in rounds that cost little."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msel._base.errors import Caveat, MethodError
from msel._model.capabilities import needs_fitting
from msel._model.noise import NoiseModel, Residuals
from msel._model.problem import Problem
from msel._model.whitening import Noise, Whitening
from msel._numerics.arrays import Array, energy
from msel._pipeline.attribution import attributed_to
from msel._pipeline.shared import Shared
from msel._plugins.options import name_of
from msel._plugins.registry import resolve
from msel._results.selection import Selection

Blocks = tuple[int, ...]

PILOT_ROUNDS, ROUNDS = 5, 3  # caps on effort: the pilot's selections, and those of the plan itself
ALIKE = 0.99  # two whitenings whose residuals are this correlated lead to the same selection


def fit_noise(problem: Problem, model: NoiseModel, residuals: Residuals) -> Noise:
    """One call of the model, checked."""
    with attributed_to(model, "noise"):
        noise = model.fit(problem, residuals)
        _check(noise, residuals)
        return replace(
            noise,
            name=noise.name or name_of(model),
            parameters=json.loads(json.dumps(dict(noise.parameters), default=_as_json)),
            findings=tuple(noise.findings),
            model=model,
        )


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    raise MethodError(f"its parameters hold {value!r}; give numbers, text, lists and dicts.")


def _check(noise: object, residuals: Residuals) -> None:
    if not isinstance(noise, Noise):
        raise MethodError(f"it returned {type(noise).__name__}; return msel.Noise(whitening).")
    (n, L), W = residuals.values.shape, noise.whitening
    if W is not None:
        if not isinstance(W, Whitening) or not 0 < W.shape[0] <= W.shape[1] == n:
            raise MethodError(f"its whitening must be a msel.Whitening of the {n} residual rows.")
        white = W.apply(residuals.values)
        if white.shape != (W.shape[0], L) or not np.isfinite(white).all():
            raise MethodError("its whitening gives a NaN, an infinity or the wrong shape.")
        if white.dtype.kind == "c" and residuals.values.dtype.kind != "c":
            raise MethodError("its whitening is complex, but the data is real.")
    for values in (noise.scales, noise.offset):
        if values is not None and (np.shape(values) != (L,) or not np.isfinite(values).all()):
            raise MethodError("its scales and offset must hold one finite number per response.")
    if noise.scales is not None and not (noise.scales > 0).all():
        raise MethodError("its scales must be positive.")
    if isinstance(noise.findings, str) or not all(isinstance(f, str) for f in noise.findings):
        raise MethodError("its findings are not a list of sentences.")
    if not all(isinstance(warning, Caveat) for warning in noise.warnings):
        raise MethodError("its warnings are not a list of msel.Caveat.")


def scout(problem: Problem) -> Blocks:
    """A pilot selection: a quick guess at the free blocks that matter, to fit a noise model to.

    It adds blocks greedily, and keeps the size that is least likely to fit pure noise so well.
    Where there are many rows for each column, it takes all the blocks.
    """
    return tuple(resolve("auto", "noise").pilot(problem))


def alternate_noise(
    problem: Problem,
    noise: Noise,
    residuals: Residuals,
    fit: Callable[[Residuals], Noise],
    select: Callable[[Noise], Blocks | None],
    max_rounds: int,
    seen: Iterable[Blocks] = (),
) -> tuple[Noise, Residuals]:
    """Select under the noise and fit the noise to what is left, in turn; return the last of each.

    It stops when a support comes up again, or the noise hardly changes.

    Parameters
    ----------
    problem : Problem
    noise, residuals
        The noise to start from, and the residuals that it was fitted to.
    fit : function from Residuals to Noise
    select : function from Noise to a sorted tuple of free blocks
        It may return None, to stop.
    max_rounds : int
        The most calls of ``select``. The last is followed by no fit.
    seen : supports
        More supports at which to stop.
    """
    seen = {*seen, residuals.blocks if noise.blocks is None else noise.blocks}
    for rounds_left in reversed(range(max_rounds)):
        if (blocks := select(noise)) is None or blocks in seen or not rounds_left:
            break
        seen.add(blocks)
        residuals = Residuals.of(problem, blocks, residuals.memo).refitted(noise.whitening)
        old, noise = noise, fit(residuals := replace(residuals, previous=noise))
        if alike(noise, old, residuals.values):
            break
    return noise, residuals


def settle(problem: Problem, model: NoiseModel) -> tuple[Problem, Residuals]:
    """The problem under the noise that the model and the pilot agree on, and the last residuals.

    It starts from the empty model, since a selection made under white noise has already spent
    false blocks on hiding the structure.
    """

    def select(noise: Noise) -> Blocks | None:
        return scout(problem.under(noise)) if noise.blocks is None else None

    fit, first = partial(fit_noise, problem, model), Residuals.of(problem)
    noise, residuals = alternate_noise(problem, fit(first), first, fit, select, PILOT_ROUNDS)
    return problem.under(noise, partial(whitened, model)), residuals


def whitened(model: NoiseModel, problem: Problem) -> Problem:
    """``problem`` under the noise that ``model`` finds in it. Each fold calls this on its rows."""
    return settle(problem, model)[0]


def select_under_noise(
    problem: Problem, model: NoiseModel, pick: Callable[[Problem], Selection], shared: Shared
) -> Selection:
    """Fit the noise, ``pick`` a selection, and repeat if the selection changes the noise."""
    if not needs_fitting(model, problem):
        return pick(problem)
    problem = problem.plain
    first, residuals = shared.call(settle, problem, model)
    refit, selections = partial(whitened, model), []

    def select(noise: Noise) -> Blocks | None:
        last = pick(first if noise is first.noise else problem.under(noise, refit))
        selections.append(last)
        chosen = last.path.candidates[last.index]
        # The residuals of a fit that has used up most rows say little about the noise.
        return chosen.blocks if 3 * chosen.rank <= 2 * len(problem.Y) else None

    fit = partial(fit_noise, problem, model)
    alternate_noise(problem, first.noise, residuals, fit, select, ROUNDS)
    return selections[-1]


def alike(first: Noise, second: Noise, values: Array) -> bool:
    """Whether both set the same weight on the same residuals, up to a factor."""
    if first.name != second.name:
        return False
    if first.whitening is None or second.whitening is None:
        return first.whitening is second.whitening
    values = values / abs(values).max()
    a, b = (W.adjoint(W.apply(values)) for W in (first.whitening, second.whitening))
    return bool(abs(np.vdot(a, b)) >= ALIKE * math.sqrt(energy(a)) * math.sqrt(energy(b)))
