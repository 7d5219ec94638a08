"""One worker process, which can be blamed, timed and killed.

It is a fresh interpreter on pipes. Unlike one of ``multiprocessing``, it does not import the
user's main script, and it ends with its parent even while it is stuck in compiled code.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import IO, Any

from msel._base.errors import MselError, PluginWarning
from msel.study._batch import Answer, Batch, Step, Unsendable, compute, describe, get_ready
from msel.study._store import Row

# On Windows, Ctrl-C reaches every process of the console, and is for the parent to handle.
DEAF = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
BOOT = DEAF + "sys.path[:] = sys.argv[1:]; from msel.study._process import serve; serve()"
# A thread in the worker could not do this: compiled code may hold the interpreter for ever.
GUARD = DEAF + (
    "sys.stdin.buffer.read(); kill = getattr(os, 'killpg', os.kill)\n"
    "try: kill(int(sys.argv[1]), 9)\nexcept OSError: pass"
)
GREETING = b"msel ready\n"
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
TICK_SECONDS = 0.05  # a wait is counted in ticks, so that a suspended study is charged nothing


class Worker:
    """One process, started on demand and again after it dies. One thread may use it at a time."""

    def __init__(self) -> None:
        self.process: Any = None
        self.guard: Any = None
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.retired = False
        self.lock = threading.Lock()

    def compute(self, job: bytes, scenario: bytes, batch: Batch) -> Answer:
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
            news, after = message
            rows += news
            if not isinstance(after, Step):
                return Answer(rows, after)
            step = after
        self.reap()
        if message is None and step:
            return Answer(rows + batch.too_slow(step), batch.timeout or 0)
        if batch.deaths and step:
            error = "Its worker died again on a retry: a crash, or too little memory."
            rows += batch.failures(step.trial, step.methods, f"{error} {step.what} was running.")
        elif batch.deaths > 2:
            raise MselError("Workers die before they start a trial; check the plugins' imports.")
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
        for _ in range(3):
            self.reap()
            with self.lock:
                if self.retired:
                    break
                # A session of its own, so that what a method starts is killed with it.
                self.process = process = subprocess.Popen(
                    [sys.executable, "-P", "-c", BOOT, *map(os.path.abspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
                    start_new_session=True,
                )
                self.guard = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", GUARD, str(process.pid)],
                    stdin=subprocess.PIPE,
                    start_new_session=True,
                )
            # Whatever the interpreter prints while it starts comes before the greeting.
            if any(line.endswith(GREETING) for line in self.process.stdout):
                self.inbox = queue.SimpleQueue()
                threading.Thread(target=_relay, args=(process, self.inbox), daemon=True).start()
                return
            self.process.stdout.close()
        self.reap()
        raise MselError(f"Cannot start a worker; check that {sys.executable} can import msel.")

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


def _relay(process: Any, inbox: "queue.SimpleQueue[Any]") -> None:
    try:
        with process.stdout, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                inbox.put(pickle.load(process.stdout))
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


def _work(answers: IO[bytes], packed_job: bytes, packed_scenario: bytes, batch: Batch) -> None:
    try:
        job, scenario = pickle.loads(packed_job), pickle.loads(packed_scenario)
    except Exception as error:
        raise Unsendable(
            f"A worker cannot load the study's methods ({describe(error)}); every worker needs "
            "the same plugins, and a notebook's or script's classes need cloudpickle."
        ) from error
    get_ready(job, scenario, batch)
    rows: list[Row] = []
    start = time.perf_counter()
    for event in compute(job, scenario, batch):
        if isinstance(event, Row):
            rows.append(event)
        elif batch.timeout or batch.deaths:  # a message for each step costs time, so only then
            _send(answers, (rows, event))
            rows = []
    _send(answers, (rows, time.perf_counter() - start))
