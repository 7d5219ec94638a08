"""Where batches run: in this process, in local processes, or on a Dask cluster."""

import queue
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from msel._base.scheduler import client_of
from msel.study._batch import Answer, Batch, Job, Step, compute, get_ready, pack
from msel.study._database import StudyWarning
from msel.study._grid import AnyScenario
from msel.study._process import Worker
from msel.study._store import Row

Scenarios = dict[int, AnyScenario]  # by their ids in the store
IDLE_SECONDS = 10.0  # after which a Dask worker ends the process of a study that has gone away


class Pool(NamedTuple):
    submit: Callable[[Batch], "Future[Answer]"]
    size: Callable[[], int]  # how many batches can run at once, just now
    lost: tuple[type[BaseException], ...] = ()  # what a future raises if its machine went away


class _Alarm(BaseException):
    """A step's time is up. It is no `Exception`, so that a method cannot swallow it."""


@contextmanager
def here(job: Job, scenarios: Scenarios) -> Iterator[Pool]:
    """Run each batch at once, in this process."""

    def submit(batch: Batch) -> "Future[Answer]":
        get_ready(job, scenarios[batch.scenario], batch)
        rows: list[Row] = []
        step, start = Step(0, [], ""), time.perf_counter()
        try:
            with _alarm(batch.timeout) as wind_up:
                for event in compute(job, scenarios[batch.scenario], batch):
                    wind_up()
                    if isinstance(event, Row):
                        rows.append(event)
                    else:
                        step = event
        except _Alarm:
            rows += batch.too_slow(step)
        future: Future[Answer] = Future()
        future.set_result(Answer(rows, time.perf_counter() - start))
        return future

    with threadpool_limits(1):
        yield Pool(submit, lambda: 1)


@contextmanager
def _alarm(seconds: float | None) -> Iterator[Callable[[], object]]:
    """Yield a function that starts the count anew."""
    possible = (
        hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    )
    if not (seconds and possible):
        if seconds:
            message = "Here the timeout cannot stop a method that hangs; use worker processes."
            warnings.warn(message, StudyWarning, stacklevel=1)
        yield lambda: None
        return

    def ring(*_: object) -> None:
        raise _Alarm

    handler, timer = signal.signal(signal.SIGALRM, ring), signal.getitimer(signal.ITIMER_REAL)
    try:
        yield lambda: signal.setitimer(signal.ITIMER_REAL, seconds)
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


@contextmanager
def processes(jobs: int, job: Job, scenarios: Scenarios) -> Iterator[Pool]:
    """Run batches in up to ``jobs`` local processes, each fed by a thread."""
    packed, recipes = pack(job), {i: pack(scenario) for i, scenario in scenarios.items()}
    workers = [Worker() for _ in range(jobs)]
    idle: queue.LifoQueue[Worker] = queue.LifoQueue()
    for worker in workers:
        idle.put(worker)

    def call(batch: Batch) -> Answer:
        worker = idle.get()
        try:
            return worker.compute(packed, recipes[batch.scenario], batch)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        yield Pool(lambda batch: threads.submit(call, batch), lambda: jobs)
    finally:
        for worker in workers:
            worker.retire()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.reap()


@contextmanager
def cluster(address: str, job: Job, scenarios: Scenarios) -> Iterator[Pool]:
    """Run batches on the workers of a Dask scheduler, which is left running afterwards."""
    packed, recipes = pack(job), {i: pack(scenario) for i, scenario in scenarios.items()}
    with client_of(address, "A study on a Dask cluster", set_as_default=False) as client:
        from distributed import KilledWorker

        executor, run = client.get_executor(pure=False), uuid.uuid4().hex

        def submit(batch: Batch) -> Any:
            return executor.submit(_on_dask_worker, run, packed, recipes[batch.scenario], batch)

        yield Pool(submit, lambda: sum(client.nthreads().values()), (KilledWorker,))


# On a Dask worker: the idle processes, by their run and the timer that will end them. Whoever pops
# one owns it, so no lock is needed.
_idle: dict[tuple[str, threading.Timer], Worker] = {}


def _on_dask_worker(run: str, job: bytes, scenario: bytes, batch: Batch) -> Answer:
    """Compute in a child process: a thread cannot be stopped, and its crash kills the worker."""
    worker, finished = _wake(run), threading.Event()
    _retire_when_dropped(worker, finished)
    try:
        return worker.compute(job, scenario, batch)
    finally:
        finished.set()
        if worker.retired:
            worker.reap()
        else:
            _rest(run, worker)


def _wake(run: str) -> Worker:
    for owner, timer in reversed(_idle.copy()):
        if owner == run and (worker := _idle.pop((run, timer), None)):
            timer.cancel()
            return worker
    return Worker()


def _rest(run: str, worker: Worker) -> None:
    def end() -> None:
        if _idle.pop((run, timer), None):
            worker.reap()

    timer = threading.Timer(IDLE_SECONDS, end)
    timer.daemon = True
    _idle[run, timer] = worker
    timer.start()


def _retire_when_dropped(worker: Worker, finished: threading.Event) -> None:
    """Dask cannot stop a task whose study has ended; left alone, a stuck one would hold a core."""
    from distributed import get_worker

    host: Any = get_worker()
    key = host.get_current_task()

    def watch() -> None:
        while not finished.wait(1):
            with suppress(KeyError):
                if host.state.tasks[key].state == "cancelled":
                    worker.retire()

    threading.Thread(target=watch, daemon=True).start()
