"""One draw of a scenario, and each method's timed answer to it."""

import functools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from msel._base.errors import MethodError
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._pipeline.attribution import attributed_to
from msel._pipeline.shared import Shared
from msel._pipeline.solve import solve
from msel._results.selection import Selection
from msel.study._grid import AnyScenario
from msel.study._keys import SECOND_DRAW, trial_rng
from msel.study._methods import Method
from msel.study._protocols import Estimate, Outcome
from msel.study._sample import Sample


class _TimedWork(Shared):
    """The work that methods share, with what each call took apart from the calls within it."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[Any, float] = {}
        self.asked: dict[Any, Any] = {}  # the results that the current method has used
        self._within: dict[Any, dict[Any, Any]] = {}  # the results that each call has used

    def compute(self, key: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        outer, self.asked = self.asked, {}
        start = time.perf_counter() - sum(self.seconds.values())
        try:
            return function(*arguments)
        finally:
            self.seconds[key] = time.perf_counter() - sum(self.seconds.values()) - start
            self._within[key], self.asked = self.asked, outer

    def used(self, key: Any, result: Any) -> None:
        self.asked |= self._within[key] | {key: result}

    def paths_used(self) -> list[Any]:
        return [key for key, result in self.asked.items() if isinstance(result, ModelPath)]


class Trial:
    """Methods share the problem, the paths and the fitted noise, and each is charged for all."""

    def __init__(self, scenario: AnyScenario, seed: int, number: int) -> None:
        self.scenario, self.seed, self.number = scenario, seed, number
        self.sample = scenario.draw(seed, number).checked()
        self.new_rows = functools.cache(lambda: scenario.draw(seed, number + SECOND_DRAW).A)
        self._work = _TimedWork()
        self._instances: dict[object, Any] = {}  # work is shared where they are the very same
        self._problems: dict[str, tuple[Problem, float]] = {}

    def answer(self, method: Method) -> Outcome:
        return self._estimate(method) if method.plan is None else self._select(method)

    def _estimate(self, method: Method) -> Outcome:
        estimator = method.parts[0].instance
        rng = trial_rng(self.seed, f"{self.scenario.key}|estimator", self.number)
        with attributed_to(estimator, "estimator"):
            start = time.perf_counter()
            found = estimator.estimate(self.sample, rng)
            seconds = time.perf_counter() - start
            return Outcome.of(self.sample, found, seconds=seconds, new_rows=self.new_rows)

    def _problem(self, method: Method) -> tuple[Problem, float]:
        """The method's problem, and the time that it took to prepare."""
        dictionaries = [part.key for part in method.parts if part.kind == "dictionary"]
        key, sample = str(method.options | {"dictionary": dictionaries}), self.sample
        if key not in self._problems:
            options: dict[str, Any] = {"family": sample.family, "offset": sample.offset}
            options |= {"dictionary": sample.dictionary} | method.options
            if "block_size" not in options:
                options |= {"block_size": sample.block_size, "groups": sample.groups}
            if not self._has_own_blocks(method) and sample.components is None:
                options["support"] = sample.support
            start = time.perf_counter()
            problem = Problem(sample.A, sample.Y, **options)
            self._problems[key] = problem, time.perf_counter() - start
        return self._problems[key]

    def _select(self, method: Method) -> Outcome:
        assert method.plan is not None
        work, plan, keys = self._work, method.plan, {part.kind: part.key for part in method.parts}
        work.asked = {}
        plan = replace(
            plan,
            generator=self._instances.setdefault(("path", keys["path"]), plan.generator),
            noise=self._instances.setdefault(("noise", keys.get("noise")), plan.noise),
        )
        problem, preparing = self._problem(method)
        ready, start = set(work.seconds), time.perf_counter()
        selection = solve(problem, plan, shared=work)
        seconds = time.perf_counter() - start
        seconds += sum(work.seconds[key] for key in ready.intersection(work.asked))
        path_seconds = sum(work.seconds[key] for key in work.paths_used())
        if selection.path.too_long and len(selection.path.candidates) == 1:
            raise MethodError(
                f"Every support from {method.parts[0].label} is longer than the path allows; "
                "raise max_blocks, or make it an estimator, whose support may have any length."
            )
        return Outcome.of(
            self.sample,
            _as_estimate(selection, self.sample, self._has_own_blocks(method)),
            selection=selection,
            warnings=frozenset(caveat.code for caveat in selection.warnings),
            on_path=self.on_path(method, selection.path),
            seconds=preparing + seconds,
            path_seconds=path_seconds,
            criterion_seconds=seconds - path_seconds,
            new_rows=self.new_rows,
        )

    def on_path(self, method: Method, scored: ModelPath | None = None) -> bool | None:
        """Whether the truth is on the last path made, which a criterion may since have changed."""
        if (
            method.plan is None
            or self._has_own_blocks(method)
            or self.sample.components is not None
        ):
            return None
        used = self._work.paths_used()
        if (path := self._work.asked[used[-1]] if used else scored) is None:
            return False
        return any(set(c.blocks) == set(self.sample.support) for c in path.candidates)

    def _has_own_blocks(self, method: Method) -> bool:
        return bool(method.options.keys() & {"dictionary", "block_size"} or self.sample.dictionary)


def _as_estimate(selection: Selection, sample: Sample, own_blocks: bool) -> Estimate:
    """A selection in the sample's terms: a block counts if any of its columns was used."""
    blocks, p = selection.blocks, len(sample.X)
    if own_blocks:
        used = np.zeros((p, 1), bool)
        used[selection.columns[selection.columns < p]] = True
        built = len(selection.problem.expansion.components) if selection.problem.expansion else 0
        for block, component in zip(selection.blocks, selection.components, strict=False):
            for name in component.inputs if block < built else ():
                used[list(selection.problem.inputs[name].columns)] = True
        blocks = sample.blocks_of(used)
    coef = selection.coef if np.size(selection.coef) == sample.X.size else None
    # Without a true mean, predictions are compared with A X, which is on the scale of the link.
    on_means = sample.mean is not None or (coef is None and sample.family in (None, "gaussian"))
    predict = selection.predict if on_means else None
    return Estimate(coef, selection.intercept, blocks, predict, selection.components)
