"""What passes between a study and its workers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple

from msel._base.errors import MselError
from msel.study._store import Row

Todo = tuple[int, list[int]]  # a trial's number, and the ids of the methods that it still needs
LONGEST_ERROR = 1000


class Job(NamedTuple):
    """A study's plugins. Each worker gets them as bytes, from `pack`."""

    methods: dict[int, Any]  # by their ids in the store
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
