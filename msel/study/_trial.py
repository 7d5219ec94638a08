"""One draw of a scenario, and each method's timed answer to it."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from msel._base.errors import MethodError
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._pipeline.attribution import attributed_to
from msel._pipeline.plan import Plan
from msel._pipeline.shared import Shared
from msel._pipeline.solve import solve
from msel.study._grid import AnyScenario
from msel.study._methods import Method
from msel.study._protocols import Estimate, Outcome
from msel.study._seeds import SECOND_DRAW, trial_rng


class _TimedWork(Shared):
    """Shared work, with what each call took apart from the calls within it."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[Any, float] = {}
        self.asked: dict[Any, Any] = {}  # the results of the calls since it was last cleared

    def compute(self, key: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        start = time.perf_counter() - sum(self.seconds.values())
        try:
            return function(*arguments)
        finally:
            self.seconds[key] = time.perf_counter() - sum(self.seconds.values()) - start

    def used(self, key: Any, result: Any) -> None:
        self.asked[key] = result

    def paths_used(self) -> list[Any]:
        return [key for key, result in self.asked.items() if isinstance(result, ModelPath)]


class Trial:
    """Methods share the problem, the paths and the fitted noise, and each is charged for all."""

    def __init__(self, scenario: AnyScenario, seed: int, number: int) -> None:
        self.scenario, self.seed, self.number = scenario, seed, number
        self.sample = scenario.draw(seed, number).checked()
        self.new_rows = functools.cache(lambda: scenario.draw(seed, number + SECOND_DRAW).A)
        self._work: dict[object, _TimedWork] = defaultdict(_TimedWork)
        self._plans: dict[object, Plan] = {}
        self._problems: dict[bool | None, tuple[Problem, float]] = {}

    def answer(self, method: Method) -> Outcome:
        return self._estimate(method) if method.plan is None else self._select(method)

    def _estimate(self, method: Method) -> Outcome:
        estimator = method.parts["estimator"].instance
        rng = trial_rng(self.seed, f"{self.scenario.key}|estimator", self.number)
        with attributed_to(estimator, "estimator"):
            start = time.perf_counter()
            found = estimator.estimate(self.sample, rng)
            seconds = time.perf_counter() - start
            return Outcome.of(self.sample, found, seconds=seconds, new_rows=self.new_rows)

    def _problem(self, intercept: bool | None) -> tuple[Problem, float]:
        if intercept not in self._problems:
            data, start = self.sample, time.perf_counter()
            blocks: dict[str, Any] = {"block_size": data.block_size, "groups": data.groups}
            problem = Problem(data.A, data.Y, support=data.support, intercept=intercept, **blocks)
            self._problems[intercept] = problem, time.perf_counter() - start
        return self._problems[intercept]

    @staticmethod
    def _makers(method: Method) -> tuple[Any, ...]:
        assert method.plan is not None
        keys = (part.key for kind, part in method.parts.items() if kind != "criterion")
        return method.plan.thorough, *keys

    def _work_of(self, method: Method) -> _TimedWork:
        return self._work[self._makers(method)]

    def _plan_of(self, method: Method) -> Plan:
        """Its plan, with the very generator and noise model of the methods that share its work."""
        assert method.plan is not None
        first = self._plans.setdefault(self._makers(method), method.plan)
        return replace(method.plan, generator=first.generator, noise=first.noise)

    def _select(self, method: Method) -> Outcome:
        assert method.plan is not None
        work = self._work_of(method)
        work.asked.clear()
        problem, preparing = self._problem(method.intercept)
        ready, start = set(work.seconds), time.perf_counter()
        selection = solve(problem, self._plan_of(method), shared=work)
        seconds = time.perf_counter() - start
        seconds += sum(work.seconds[key] for key in ready.intersection(work.asked))
        path_seconds = sum(work.seconds[key] for key in work.paths_used())
        if selection.path.too_long and len(selection.path.candidates) == 1:
            raise MethodError(
                f"Every support from {method.parts['path'].label} is longer than the path allows; "
                "raise max_blocks, or make it an estimator, whose support may have any length."
            )
        return Outcome.of(
            self.sample,
            Estimate(selection.coef, selection.intercept, selection.blocks),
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
        if method.plan is None:
            return None
        work = self._work_of(method)
        path = work.asked[used[-1]] if (used := work.paths_used()) else scored
        if path is None:
            return None
        return any(set(c.blocks) == set(self.sample.support) for c in path.candidates)
