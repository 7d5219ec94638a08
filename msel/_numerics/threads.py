"""Threads for the few large passes that BLAS does not run, as many as BLAS is allowed."""

import contextvars
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

Result = TypeVar("Result")

MAX_THREADS = 8  # a pass waits for memory, which more do not speed up


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def on_threads(work: Callable[[slice], Result], length: int) -> list[Result]:
    """``work`` on consecutive parts of ``range(length)``, one for each thread."""
    from concurrent.futures import ThreadPoolExecutor

    allowed = min((library["num_threads"] for library in _blas().info()), default=1)
    count = max(1, min(allowed, MAX_THREADS, length))
    first, *rest = (
        slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))
    )
    with ThreadPoolExecutor(count) as pool:
        # NumPy keeps its error state in the context.
        later = [pool.submit(contextvars.copy_context().run, work, part) for part in rest]
        return [work(first), *(future.result() for future in later)]
