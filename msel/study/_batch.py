"""A batch of trials, and a worker's job on it: draw the data, try each method, and measure."""

import functools
import json
import pickle
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

import msel
from msel._base.errors import MethodError, MselError
from msel._base.extras import require
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._pipeline.attribution import attributed_to
from msel._pipeline.plan import Plan
from msel._pipeline.shared import Shared
from msel._pipeline.solve import solve
from msel._results.selection import Selection
from msel.study._grid import AnyScenario
from msel.study._methods import Method
from msel.study._protocols import Estimate, Outcome, checked_value
from msel.study._sample import Sample
from msel.study._store import Row
from msel.study._values import SECOND_DRAW, dumps, trial_rng

Todo = tuple[int, list[int]]  # a trial's number, and the ids of the methods that it still needs
LONGEST_ERROR = 1000
EXTRAS = ("sklearn", "abess")  # modules that an extra of the same name brings


class Job(NamedTuple):
    """A study's plugins. Each worker gets them as bytes, from `pack`."""

    methods: dict[int, Method]  # by their ids in the store
    metrics: dict[str, Any]  # those that need the data, by their keys


class Step(NamedTuple):
    """What a worker is about to do, and so whom to blame if it never comes back."""

    trial: int
    methods: list[int]
    what: str


class Answer(NamedTuple):
    """A batch's rows. Some are missing if a method hung, or if the worker ``died``."""

    rows: list[Row]
    seconds: float
    died: bool = False


class TrialBatch(NamedTuple):
    """Some trials of one scenario."""

    scenario: int
    todo: list[Todo]
    seed: int
    timeout: float | None
    version: str
    deaths: int = 0  # of workers, on these trials
    alone: bool = False  # whether nothing may run beside it

    def failures(self, trial: int, methods: Iterable[int], error: str) -> list[Row]:
        return [Row(self.scenario, trial, method, error=error) for method in methods]

    def timed_out(self, rows: list[Row], step: Step) -> Answer:
        """The answer where ``step`` ran out of time, after ``rows``."""
        error = f"{step.what} timed out after {self.timeout:g} s; raise the study's timeout."
        return Answer(rows + self.failures(step.trial, step.methods, error), self.timeout or 0)


# Is told of each step before it begins, with the rows that are finished by then.
Announce = Callable[[list[Row], Step], object]


class Unsendable(MselError):
    """The plugins exist only in the calling process."""


def pack(things: object) -> bytes:
    """Pickle for a worker. Unlike pickle, cloudpickle sends the code of a notebook's classes."""
    try:
        pickler = import_module("cloudpickle")
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(things))
    except Exception as error:
        raise Unsendable(
            f"The study's methods cannot be sent to a worker ({describe(error)}); define them in "
            "a module, or install cloudpickle, and keep open files and locks out of them."
        ) from error


def unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise Unsendable(
            f"A worker cannot load the study's methods ({describe(error)}); every worker needs "
            "the same plugins, and a notebook's or script's classes need cloudpickle."
        ) from error


def describe(error: BaseException) -> str:
    """An exception in one line, which the store can hold."""
    name, text = type(error).__name__, " ".join(str(error).split())
    line = text if isinstance(error, MselError) else f"{name}: {text}" if text else name
    return line[:LONGEST_ERROR].encode(errors="backslashreplace").decode()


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
        if method.plan is not None:
            return self._select(method, method.plan)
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
            if self._shares_blocks(method):
                options["support"] = sample.support
            start = time.perf_counter()
            problem = Problem(sample.A, sample.Y, **options)
            self._problems[key] = problem, time.perf_counter() - start
        return self._problems[key]

    def _select(self, method: Method, plan: Plan) -> Outcome:
        work, keys = self._work, {part.kind: part.key for part in method.parts}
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
        if method.plan is None or not self._shares_blocks(method):
            return None
        used = self._work.paths_used()
        if (path := self._work.asked[used[-1]] if used else scored) is None:
            return False
        return any(set(c.blocks) == set(self.sample.support) for c in path.candidates)

    def _has_own_blocks(self, method: Method) -> bool:
        return bool(method.options.keys() & {"dictionary", "block_size"} or self.sample.dictionary)

    def _shares_blocks(self, method: Method) -> bool:
        """Whether the truth is a set of the method's blocks."""
        return not self._has_own_blocks(method) and self.sample.components is None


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


def compute(job: Job, scenario: AnyScenario, batch: TrialBatch, announce: Announce) -> Answer:
    """A plugin's fault becomes a failed row. A fault of this machine is raised."""
    if batch.version != msel.__version__:
        raise MselError(
            f"A worker has msel {msel.__version__}, not {batch.version}; install the same on all."
        )
    scenario.check_files()
    import_required(job.methods.values())
    _warm_up()
    rows, start = list[Row](), time.perf_counter()
    for number, methods in batch.todo:
        announce(rows, Step(number, methods, "The scenario"))
        try:
            trial = Trial(scenario, batch.seed, number)
        except (Exception, SystemExit) as error:
            rows += batch.failures(number, methods, describe(error))
            continue
        for method in methods:
            rows.append(_attempt(job, batch, trial, method, functools.partial(announce, rows)))
    return Answer(rows, time.perf_counter() - start)


def import_required(methods: Iterable[Method]) -> list[str]:
    """Import the modules that the methods' plugins name in ``requires``, and list them."""
    modules = []
    for part in (part for method in methods for part in method.parts):
        needs = getattr(part.instance, "requires", ())
        for module in [needs] if isinstance(needs, str) else needs:
            if (package := module.partition(".")[0]) in EXTRAS:
                require(module, package, part.label)
            try:
                import_module(module)
            except ImportError as error:
                raise MselError(f"{part.label} needs {module} ({error}); install it.") from error
            modules.append(package)
    return modules


@functools.cache
def _warm_up() -> None:
    """Load what a first trial would load while its clock runs."""
    rng = np.random.default_rng(0)
    msel.select(A := rng.standard_normal((12, 4)), A[:, 0] + rng.random(12) / 10, intercept=True)


def _attempt(
    job: Job, batch: TrialBatch, trial: Trial, method_id: int, announce: Callable[[Step], object]
) -> Row:
    method, step = job.methods[method_id], Step(trial.number, [method_id], "The method")
    row = Row(batch.scenario, trial.number, method_id)
    announce(step)
    try:
        outcome = trial.answer(method)
    except (Exception, SystemExit) as error:  # for which the generator may not be to blame
        return row._replace(error=describe(error), on_path=trial.on_path(method))
    if batch.timeout and (outcome.seconds or 0) > batch.timeout:
        return batch.timed_out([], step).rows[0]
    measures: dict[str, Any] = {}
    for key, metric in job.metrics.items():
        if key != "coef_error":  # every study has it, and it cannot hang
            announce(step._replace(what=f"The metric {key.rpartition('/')[2]}"))
        try:
            with attributed_to(metric, "metric"):
                measures[key] = checked_value(metric.measure(outcome))
        except (MselError, MemoryError) as error:
            measures[key] = describe(error)
    return row._replace(
        truth=str(sorted(outcome.truth)),
        blocks=str(sorted(outcome.blocks)),
        on_path=outcome.on_path,
        seconds=outcome.seconds,
        path_seconds=outcome.path_seconds,
        criterion_seconds=outcome.criterion_seconds,
        warnings=json.dumps(sorted(outcome.warnings or ())),
        measures=dumps(measures),
    )
