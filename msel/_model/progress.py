"""Telling a progress bar how far a method has come."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeAlias

Progress: TypeAlias = Callable[[int, int], object]
listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


def report_progress(done: int, total: int) -> None:
    """Tell the progress bar, if there is one, that a generator has reached ``done`` blocks."""
    if (callback := listener.get()) is not None:
        callback(done, total)
