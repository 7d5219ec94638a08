"""Fitting a noise model to a problem, in rounds that cost little."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msel._base.errors import Caveat, MethodError
from msel._model.capabilities import capabilities
from msel._model.noise import NoiseModel, Residuals, scout
from msel._model.problem import Problem
from msel._model.whitening import Noise, Whitening
from msel._numerics.arrays import Array, energy
from msel._pipeline.attribution import attributed_to
from msel._pipeline.shared import Shared
from msel._plugins.options import name_of
from msel._results.selection import Selection

GREEDY_ROUNDS = 4
ROUNDS = 3  # the most runs of the plan's own generator and criterion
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


def under(problem: Problem, model: NoiseModel, noise: Noise) -> Problem:
    """The problem under ``noise``. Its folds fit ``model`` again, to their own rows."""
    return problem.under(noise, partial(whitened, model))


def settle(problem: Problem, model: NoiseModel) -> tuple[Problem, Residuals]:
    """Alternate the model with a greedy search; return the problem and the last residuals.

    It starts from the empty model, since a selection made under white noise has already spent
    false blocks on hiding the structure.
    """
    residuals, seen = Residuals.of(problem), set[tuple[int, ...]]()
    while True:
        noise = fit_noise(problem, model, residuals)
        current = under(problem, model, noise)
        if noise.blocks is not None:
            return current, replace(residuals, blocks=noise.blocks)
        seen.add(residuals.blocks)
        if len(seen) > GREEDY_ROUNDS or (blocks := scout(current)) in seen:
            return current, residuals
        residuals = Residuals.of(problem, blocks, residuals.memo).refitted(noise.whitening)


def whitened(model: NoiseModel, problem: Problem) -> Problem:
    """``problem`` under the noise that ``model`` finds in it."""
    return settle(problem, model)[0]


def select_under_noise(
    problem: Problem, model: NoiseModel, pick: Callable[[Problem], Selection], shared: Shared
) -> Selection:
    """Fit the noise, ``pick`` a selection, and repeat if the selection changes the noise."""
    if capabilities(model).is_white:
        return pick(problem)
    problem = problem.plain
    current, residuals = shared.call(settle, problem, model)
    selection, seen = pick(current), {residuals.blocks}
    for _ in range(ROUNDS - 1):
        chosen = selection.path.candidates[selection.index]
        # The residuals of a fit that has used up most rows say little about the noise.
        if chosen.blocks in seen or 3 * chosen.rank > 2 * len(problem.Y):
            break
        seen.add(chosen.blocks)
        residuals = Residuals.of(problem, chosen.blocks, residuals.memo)
        residuals = residuals.refitted(current.noise.whitening)
        noise = fit_noise(problem, model, residuals)
        if alike(noise, current.noise, residuals.values):
            break
        current = under(problem, model, noise)
        selection = pick(current)
    return selection


def alike(first: Noise, second: Noise, values: Array) -> bool:
    """Whether both set the same weight on the same residuals, up to a factor."""
    if first.name != second.name:
        return False
    if first.whitening is None or second.whitening is None:
        return first.whitening is second.whitening
    values = values / abs(values).max()
    a, b = (W.adjoint(W.apply(values)) for W in (first.whitening, second.whitening))
    return bool(abs(np.vdot(a, b)) >= ALIKE * math.sqrt(energy(a)) * math.sqrt(energy(b)))
