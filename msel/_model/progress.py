"""Telling a progress bar how far a method has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Progress: TypeAlias = Callable[[int, int], object]
listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(progress: Progress | None) -> Iterator[None]:
    token = listener.set(progress)
    try:
        yield
    finally:
        listener.reset(token)


def report_progress(done: int, total: int) -> None:
    """Tell the progress bar, if there is one, that ``done`` of ``total`` steps are made."""
    if (callback := listener.get()) is not None:
        callback(done, total)
