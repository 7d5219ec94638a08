"""Where batches run: in this process, in local processes, or on a Dask cluster.

Local workers are fresh interpreters on pipes. Unlike those of ``multiprocessing`` they do not
import the user's main script, they end with their parent, and a death names its batch.
"""

import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import IO, Any, NamedTuple

from threadpoolctl import threadpool_limits

from msel._base.errors import MselError, PluginWarning
from msel._base.extras import require
from msel.study._store import Row
from msel.study._trial import Batch, compute, describe

Answer = tuple[list[Row], float]
Methods = dict[int, Any]  # instances, by their ids in the store
# Ctrl-C reaches the whole process group, and is for the parent to handle.
BOOT = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from msel.study._workers import serve; serve()"
)
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Pool(NamedTuple):
    submit: Callable[[Batch], "Future[Answer]"]
    size: Callable[[], int]  # how many batches can run at once, just now
    death: type[BaseException]  # what a future raises if its worker died


class WorkerDied(Exception):
    """A local worker ended in the middle of a batch."""


class Unsendable(MselError):
    """The methods exist only in the calling process."""


def _pack(methods: Methods) -> bytes:
    # Unlike pickle, cloudpickle sends the code of a notebook's or script's classes.
    pickler: Any = pickle
    with suppress(ImportError):
        pickler = import_module("cloudpickle")
    try:
        return bytes(pickler.dumps(methods))
    except Exception as error:
        raise Unsendable(
            f"The study's methods cannot be sent to a worker ({describe(error)}); define them in "
            "a module, or install cloudpickle, and keep open files and locks out of them."
        ) from error


def _compute_packed(packed: bytes, batch: Batch) -> Answer:
    try:
        methods = pickle.loads(packed)
    except Exception as error:
        raise Unsendable(
            f"A worker cannot load the study's methods ({describe(error)}); every worker needs "
            "the same plugins, and a notebook's or script's classes need cloudpickle."
        ) from error
    return compute(methods, batch)


@contextmanager
def here(methods: Methods) -> Iterator[Pool]:
    """Run each batch at once, in this process."""

    def submit(batch: Batch) -> "Future[Answer]":
        future: Future[Answer] = Future()
        future.set_result(compute(methods, batch))
        return future

    with threadpool_limits(1):
        yield Pool(submit, lambda: 1, WorkerDied)


@contextmanager
def processes(jobs: int, methods: Methods) -> Iterator[Pool]:
    """Run batches in up to ``jobs`` local processes, each fed by a thread."""
    packed = _pack(methods)
    workers = [_Worker() for _ in range(jobs)]
    idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
    for worker in workers:
        idle.put(worker)

    def call(batch: Batch) -> Answer:
        worker = idle.get()
        try:
            return worker.compute(packed, batch)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(jobs)
    try:
        yield Pool(lambda batch: threads.submit(call, batch), lambda: jobs, WorkerDied)
    finally:
        for worker in workers:
            worker.retire()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.reap()


class _Worker:
    """One process, started on demand and again after it dies."""

    def __init__(self) -> None:
        self.process: Any = None
        self.retired = False
        self.lock = threading.Lock()

    def compute(self, packed: bytes, batch: Batch) -> Answer:
        if self.process is None:
            self._start()
        try:
            _send(self.process.stdin, (packed, batch))
            answer: Answer | MselError = pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.reap()
            raise WorkerDied from None
        if isinstance(answer, MselError):
            raise answer
        return answer

    def _start(self) -> None:
        for _ in range(3):
            with self.lock:
                if self.retired:
                    break
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", BOOT, *map(os.path.abspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
                )
            # Whatever the interpreter prints while it starts comes before the greeting.
            if any(line.endswith(b"msel ready\n") for line in self.process.stdout):
                return
            self.reap()
        raise MselError(f"Cannot start a worker; check that {sys.executable} can import msel.")

    def retire(self) -> None:
        with self.lock:
            self.retired = True
            if self.process is not None:
                self.process.kill()

    def reap(self) -> None:
        with self.lock:
            process, self.process = self.process, None
        if process is not None:
            process.kill()
            process.wait()
            for pipe in process.stdin, process.stdout:
                with suppress(OSError):
                    pipe.close()


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """A local worker's main loop."""
    requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    # A method that prints or reads must not touch the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr
    warnings.simplefilter("ignore", PluginWarning)  # the parent has said it once
    inbox: queue.SimpleQueue[tuple[bytes, Batch]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(1)  # the parent is gone, however it ended: stop even in mid-trial

    threading.Thread(target=listen, daemon=True).start()
    try:
        answers.write(b"msel ready\n")
        answers.flush()
        while True:
            try:
                _send(answers, _compute_packed(*inbox.get()))
            except MselError as error:
                _send(answers, error)
    finally:
        os._exit(1)


@contextmanager
def cluster(address: str, methods: Methods) -> Iterator[Pool]:
    """Run batches on the workers of a Dask scheduler, which is left running afterwards."""
    distributed = require("distributed", "dask", "A study on a Dask cluster")
    packed = _pack(methods)
    with ExitStack() as stack:
        try:
            client = stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise MselError(
                f"Cannot reach a Dask scheduler at {address} ({describe(error)}); "
                "start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from error
        executor = client.get_executor(pure=False)
        submit = functools.partial(executor.submit, _compute_on_cluster, packed)
        yield Pool(submit, lambda: sum(client.nthreads().values()), distributed.KilledWorker)


@functools.cache
def _one_blas_thread() -> None:
    threadpool_limits(1)  # never undone, as the worker's other threads may be in a trial


def _compute_on_cluster(packed: bytes, batch: Batch) -> Answer:
    _one_blas_thread()
    return _compute_packed(packed, batch)
