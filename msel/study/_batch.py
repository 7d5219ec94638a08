"""A batch of trials, and a worker's job on it: draw the data, try each method, and measure."""

import functools
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

import msel
from msel._base.errors import MselError
from msel._base.extras import require
from msel._pipeline.attribution import attributed_to
from msel.study._grid import AnyScenario
from msel.study._keys import dumps
from msel.study._methods import Method
from msel.study._protocols import Outcome, checked_value
from msel.study._store import Row
from msel.study._trial import Trial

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


@dataclass(frozen=True)
class Batch:
    """Some trials of one scenario. ``deaths`` counts the workers that died on them."""

    scenario: int
    todo: list[Todo]
    seed: int
    timeout: float | None
    version: str
    deaths: int = 0

    def failures(self, trial: int, methods: Iterable[int], error: str) -> list[Row]:
        return [Row(self.scenario, trial, method, error=storable(error)) for method in methods]

    def too_slow(self, step: Step) -> list[Row]:
        error = f"{step.what} timed out after {self.timeout:g} s; raise the study's timeout."
        return self.failures(step.trial, step.methods, error)

    def without(self, rows: Iterable[Row]) -> "Batch":
        """What is left to do after ``rows``."""
        done = {(row.trial, row.method) for row in rows}
        left = [(t, [m for m in methods if (t, m) not in done]) for t, methods in self.todo]
        return replace(self, todo=[(trial, methods) for trial, methods in left if methods])


class Answer(NamedTuple):
    """A batch's rows. Some are missing if a method hung, or if the worker ``died``."""

    rows: list[Row]
    seconds: float
    died: bool = False


class Unsendable(MselError):
    """The plugins exist only in the calling process."""


def pack(things: object) -> bytes:
    """Pickle for a worker. Unlike pickle, cloudpickle sends the code of a notebook's classes."""
    try:
        pickler = import_module("cloudpickle")
    except ImportError:
        pickler = import_module("pickle")
    try:
        return bytes(pickler.dumps(things))
    except Exception as error:
        raise Unsendable(
            f"The study's methods cannot be sent to a worker ({describe(error)}); define them in "
            "a module, or install cloudpickle, and keep open files and locks out of them."
        ) from error


def describe(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())
    name = type(error).__name__
    return text if isinstance(error, MselError) else f"{name}: {text}" if text else name


def storable(error: str) -> str:
    return error[:LONGEST_ERROR].encode(errors="backslashreplace").decode()


def compute(job: Job, scenario: AnyScenario, batch: Batch) -> Iterator[Step | Row]:
    """A batch's rows, each after the steps that lead to it.

    A plugin's fault becomes a failed row. A fault of this machine is raised, and stops the study.
    """
    for number, methods in batch.todo:
        yield Step(number, methods, "The scenario")
        try:
            trial = Trial(scenario, batch.seed, number)
        except (Exception, SystemExit) as error:
            yield from batch.failures(number, methods, describe(error))
            continue
        for method in methods:
            yield from _attempt(job, batch, trial, method)


def get_ready(job: Job, scenario: AnyScenario, batch: Batch) -> None:
    """Check this machine, and load what a first trial would load while its clock runs."""
    if batch.version != msel.__version__:
        raise MselError(
            f"A worker has msel {msel.__version__}, not {batch.version}; install the same on all."
        )
    scenario.check_files()
    import_required(job.methods.values())
    _warm_up()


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
    rng = np.random.default_rng(0)
    msel.select(A := rng.standard_normal((12, 4)), A[:, 0] + rng.random(12) / 10, intercept=True)


def _attempt(job: Job, batch: Batch, trial: Trial, method_id: int) -> Iterator[Step | Row]:
    method, step = job.methods[method_id], Step(trial.number, [method_id], "The method")
    yield step
    try:
        outcome = trial.answer(method)
    except (Exception, SystemExit) as error:
        (row,) = batch.failures(trial.number, [method_id], describe(error))
        yield row._replace(on_path=trial.on_path(method))  # the generator may not be to blame
        return
    if batch.timeout and (outcome.seconds or 0) > batch.timeout:
        yield from batch.too_slow(step)
        return
    measures = {}
    for key, metric in job.metrics.items():
        if key != "coef_error":  # every study has it, and it cannot hang
            yield step._replace(what=f"The metric {key.rpartition('/')[2]}")
        measures[key] = _measure(metric, outcome)
    yield Row(
        batch.scenario,
        trial.number,
        method_id,
        truth=str(sorted(outcome.truth)),
        blocks=str(sorted(outcome.blocks)),
        on_path=outcome.on_path,
        seconds=outcome.seconds,
        path_seconds=outcome.path_seconds,
        criterion_seconds=outcome.criterion_seconds,
        warnings=json.dumps(sorted(outcome.warnings or ())),
        measures=dumps(measures),
    )


def _measure(metric: Any, outcome: Outcome) -> Any:
    """A metric's value as JSON can hold it, or the text of its error."""
    try:
        with attributed_to(metric, "metric"):
            return checked_value(metric.measure(outcome))
    except (MselError, MemoryError) as error:
        return storable(describe(error))
