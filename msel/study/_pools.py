"""Where batches run: in this process, in local worker processes, or on a Dask cluster."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

from threadpoolctl import threadpool_limits

from msel._base.errors import MselError, PluginWarning
from msel._base.extras import client_of
from msel.study._batch import Announce, Answer, Job, Step, TrialBatch, compute, pack, unpack
from msel.study._grid import AnyScenario
from msel.study._store import Row, StudyWarning

Scenarios = dict[int, AnyScenario]  # by their ids in the store
IDLE_SECONDS = 10.0  # after which a Dask worker ends the process of a study that has gone away

# On Windows, Ctrl-C reaches every process of the console, and is for the parent to handle.
DEAF = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
BOOT = DEAF + "sys.path[:] = sys.argv[1:]; from msel.study._pools import serve; serve()"
# A thread in the worker could not do this: compiled code may hold the interpreter for ever.
GUARD = DEAF + (
    "sys.stdin.buffer.read(); kill = getattr(os, 'killpg', os.kill)\n"
    "try: kill(int(sys.argv[1]), 9)\nexcept OSError: pass"
)
GREETING = b"msel ready\n"
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
TICK_SECONDS = 0.05  # a wait is counted in ticks, so that a suspended study is charged nothing


class WorkerPool(NamedTuple):
    submit: Callable[[TrialBatch], "Future[Answer]"]
    size: Callable[[], int]  # how many batches can run at once, just now
    lost: tuple[type[BaseException], ...] = ()  # what a future raises if its machine went away


class Worker:
    """One process, started on demand and again after it dies. One thread may use it at a time.

    It is a fresh interpreter on pipes. Unlike one of ``multiprocessing``, it does not import the
    user's main script, and it ends with its parent even while it is stuck in compiled code.
    """

    def __init__(self) -> None:
        self.process: Any = None
        self.guard: Any = None
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.retired = False
        self.lock = threading.Lock()

    def compute(self, job: bytes, scenario: bytes, batch: TrialBatch) -> Answer:
        """The batch's rows, up to the first method that hangs or kills the process."""
        if self.process is None or self.process.poll() is not None:
            self._start()
        with suppress(OSError):  # its death is seen below
            _send(self.process.stdin, (job, scenario, batch))
        rows: list[Row] = []
        step: Step | None = None
        while message := self._receive(batch.timeout if step else None):
            if isinstance(message, MselError):
                raise message
            if isinstance(message, Answer):
                return Answer(rows + message.rows, message.seconds)
            finished, step = message
            rows += finished
        self.reap()
        if message is None and step:
            return batch.timed_out(rows, step)
        if batch.deaths and step:
            error = "Its worker died again on a retry: a crash, or too little memory."
            rows += batch.failures(step.trial, step.methods, f"{error} {step.what} was running.")
        elif batch.deaths > 2:
            remedy = f"check that {sys.executable} can import msel and the study's plugins"
            raise MselError(f"Workers die before they start a trial; {remedy}.")
        return Answer(rows, 0, died=True)

    def _receive(self, seconds: float | None) -> Any:
        """The next message; None if there is none in time, and False if the process has ended."""
        if seconds is None:
            return self.inbox.get()
        for _ in range(int(seconds / TICK_SECONDS) + 2):
            with suppress(queue.Empty):
                return self.inbox.get(timeout=TICK_SECONDS)
        return None

    def _start(self) -> None:
        self.reap()
        with self.lock:
            if self.retired:
                raise MselError("The study has stopped.")
            # A session of its own, so that what a method starts is killed with it.
            self.process = process = subprocess.Popen(
                [sys.executable, "-P", "-c", BOOT, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD,
                start_new_session=True,
            )
            guard = [sys.executable, "-I", "-S", "-c", GUARD, str(process.pid)]
            self.guard = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)
        self.inbox = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(process.stdout, self.inbox), daemon=True).start()

    def retire(self) -> None:
        """Stop for good. Another thread may be in `compute`."""
        with self.lock:
            self.retired = True
            if self.process is not None:
                _kill(self.process)

    def reap(self) -> None:
        with self.lock:
            processes, self.process, self.guard = (self.guard, self.process), None, None
        for process in filter(None, processes):
            _kill(process)
            process.wait()
            with suppress(OSError):
                process.stdin.close()


def _kill(process: Any) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def _relay(pipe: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    try:
        with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            # Whatever the interpreter prints while it starts comes before the greeting.
            greeted = any(line.endswith(GREETING) for line in pipe)
            while greeted:
                inbox.put(pickle.load(pipe))
    finally:
        inbox.put(False)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """A worker's main loop."""
    requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    # A method that prints or reads must not touch the pipes, nor may one that forks hold them.
    os.dup2(2, 1)
    os.dup2(nothing := os.open(os.devnull, os.O_RDONLY), 0)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, answers.fileno()))
    sys.stdout = sys.stderr
    warnings.simplefilter("ignore", PluginWarning)  # the parent has said it once
    try:
        answers.write(GREETING)
        answers.flush()
        while True:
            try:
                _work(answers, *pickle.load(requests))
            except MselError as error:
                _send(answers, error)
    finally:
        os._exit(1)


def _work(answers: IO[bytes], job: bytes, scenario: bytes, batch: TrialBatch) -> None:
    def announce(rows: list[Row], step: Step) -> None:
        if batch.timeout or batch.deaths:  # a message for each step costs time, so only then
            _send(answers, (rows, step))
            rows.clear()

    _send(answers, compute(unpack(job), unpack(scenario), batch, announce))


class _Alarm(BaseException):
    """A step's time is up. It is no `Exception`, so that a method cannot swallow it."""


@contextmanager
def here(job: Job, scenarios: Scenarios) -> Iterator[WorkerPool]:
    """Run each batch at once, in this process."""

    def submit(batch: TrialBatch) -> "Future[Answer]":
        try:
            with _alarm(batch.timeout) as announce:
                answer = compute(job, scenarios[batch.scenario], batch, announce)
        except _Alarm as alarm:
            answer = batch.timed_out(*alarm.args)
        future: Future[Answer] = Future()
        future.set_result(answer)
        return future

    with threadpool_limits(1):
        yield WorkerPool(submit, lambda: 1)


@contextmanager
def _alarm(seconds: float | None) -> Iterator[Announce]:
    """Raise `_Alarm`, with what was last announced, when a step has taken ``seconds``."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (seconds and is_main and hasattr(signal, "setitimer")):
        if seconds:
            message = "Here the timeout cannot stop a method that hangs; use worker processes."
            warnings.warn(message, StudyWarning, stacklevel=1)
        yield lambda rows, step: None
        return
    alarm = _Alarm()

    def announce(rows: list[Row], step: Step) -> None:
        alarm.args = list(rows), step
        signal.setitimer(signal.ITIMER_REAL, seconds)

    def ring(*_: object) -> None:
        raise alarm

    handler, timer = signal.signal(signal.SIGALRM, ring), signal.setitimer(signal.ITIMER_REAL, 0)
    try:
        yield announce
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


@contextmanager
def processes(jobs: int, job: Job, scenarios: Scenarios) -> Iterator[WorkerPool]:
    """Run batches in up to ``jobs`` local processes, each fed by a thread."""
    packed, recipes = pack(job), {i: pack(scenario) for i, scenario in scenarios.items()}
    workers = [Worker() for _ in range(jobs)]
    idle: queue.LifoQueue[Worker] = queue.LifoQueue()
    for worker in workers:
        idle.put(worker)

    def call(batch: TrialBatch) -> Answer:
        worker = idle.get()
        try:
            return worker.compute(packed, recipes[batch.scenario], batch)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        yield WorkerPool(lambda batch: threads.submit(call, batch), lambda: jobs)
    finally:
        for worker in workers:
            worker.retire()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.reap()


@contextmanager
def cluster(address: str, job: Job, scenarios: Scenarios) -> Iterator[WorkerPool]:
    """Run batches on the workers of a Dask scheduler, which is left running afterwards."""
    packed, recipes = pack(job), {i: pack(scenario) for i, scenario in scenarios.items()}
    with client_of(address, "A study on a Dask cluster", set_as_default=False) as client:
        from distributed import KilledWorker

        executor, run = client.get_executor(pure=False), uuid.uuid4().hex

        def submit(batch: TrialBatch) -> Any:
            return executor.submit(_on_dask_worker, run, packed, recipes[batch.scenario], batch)

        yield WorkerPool(submit, lambda: sum(client.nthreads().values()), (KilledWorker,))


# On a Dask worker: the idle processes, by their run and the timer that will end them. Whoever pops
# one owns it, so no lock is needed.
_idle: dict[tuple[str, threading.Timer], Worker] = {}


def _on_dask_worker(run: str, job: bytes, scenario: bytes, batch: TrialBatch) -> Answer:
    """Compute in a child process: a thread cannot be stopped, and its crash kills the worker."""
    from distributed import get_worker

    host: Any = get_worker()
    task, worker, finished = host.get_current_task(), _wake(run), threading.Event()

    def retire_when_dropped() -> None:
        """Dask cannot stop a task whose study has ended, and a stuck one would hold a core."""
        while not finished.wait(1):
            with suppress(KeyError):
                if host.state.tasks[task].state == "cancelled":
                    worker.retire()

    def end_if_idle() -> None:
        if _idle.pop((run, timer), None):
            worker.reap()

    threading.Thread(target=retire_when_dropped, daemon=True).start()
    try:
        return worker.compute(job, scenario, batch)
    finally:
        finished.set()
        timer = threading.Timer(IDLE_SECONDS, end_if_idle)
        timer.daemon = True
        _idle[run, timer] = worker
        timer.start()


def _wake(run: str) -> Worker:
    for (owner, timer), worker in reversed(_idle.copy().items()):
        if owner == run and not worker.retired and _idle.pop((run, timer), None) is worker:
            timer.cancel()
            return worker
    return Worker()
