"""Running a study: hand out what the store lacks, and store what comes back."""

import heapq
import itertools
import math
import os
import platform
import sqlite3
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, closing, suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import msel
from msel._base.errors import MselError, argument
from msel.study import _pools, _store
from msel.study._batch import Answer, Job, Todo, TrialBatch, Unsendable, describe, import_required
from msel.study._config import Study, lineup, resolved
from msel.study._results import Results, file_names, read
from msel.study._store import FILE, PATIENCE_SECONDS, Row, Store, StudyWarning
from msel.study._summary import from_store
from msel.study._values import among, whole

BATCH_SECONDS = 0.25  # long enough to hide the messages, short enough to lose little in a crash
PAGE = 128  # trials looked up in the store at a time, and the most in a batch
COMMIT_SECONDS = 0.5
REMIND_SECONDS = 60  # between warnings that a cluster has no workers
LAST_SAVE_SECONDS = 1.0  # how long a run that is being stopped still waits for a busy store

Opener = Callable[[Job, _pools.Scenarios], AbstractContextManager[_pools.WorkerPool]]
Progress = Callable[[int, int], object]


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    redo: Iterable[str] = (),
    progress: Progress | None = None,
) -> Results:
    """Compute the results of a study that its folder lacks, and return all of them.

    A trial that raises or times out is stored, and counted in ``Results.failed``. Plugins that
    cannot be sent to local workers run in this process, with a `StudyWarning`.

    Parameters
    ----------
    study : Study, TOML file, or a preset's name
    out : path
        The study's folder.
    jobs : int, optional
        Worker processes: one per core by default. 0 computes in this process.
    scheduler : str, optional
        The address of a Dask scheduler to use instead.
    retry_failed : bool
        Compute failed trials again.
    redo : labels
        Of methods or plugins whose results are to be deleted and computed again.
    progress : callable
        ``progress(done, total)`` counts this run's trials.

    Examples
    --------
    >>> from msel.study import Study, grid
    >>> scenarios = grid(measurements=50, columns=80, true_blocks=2, snr_db=20)
    >>> run(Study(scenarios=scenarios, trials=5), "results", jobs=0).summary[0]["pcms"]
    1.0
    """
    study, folder = study if isinstance(study, Study) else Study.load(study), Path(out)
    pool = _choose_pool(jobs, scheduler)
    stale, record, versions = _named(study, redo), resolved(study), _versions(study)
    _check_folder(folder, record)
    with _store.writing(folder) as store:
        number = store.begin(record, versions, stale, folder)
        for change in _changes(study, store, versions):
            warnings.warn(change, StudyWarning, stacklevel=2)
        try:
            _drive(Backlog(study, store, retry_failed), pool, number, progress)
        except Unsendable as error:
            if scheduler is not None:
                raise
            warnings.warn(f"Running in this process alone. {error}", StudyWarning, stacklevel=2)
            _drive(Backlog(study, store, retry_failed), _pools.here, number, progress)
        return read(folder)


def outstanding(
    study: Study, out: str | os.PathLike[str], retry_failed: bool, redo: Iterable[str]
) -> int:
    """How many trials ``run`` would work on. Nothing is written."""
    stale, record = _named(study, redo), resolved(study)
    _check_folder(Path(out), record)
    with closing(_store.snapshot(Path(out))) as store:
        store.begin(record, {}, stale, Path(out))
        return Backlog(study, store, retry_failed).total


class Backlog:
    """The work that a store lacks, in batches. It reads lazily, so memory does not grow."""

    def __init__(self, study: Study, store: Store, retry_failed: bool) -> None:
        self.study, self.store, self.retry_failed = study, store, retry_failed
        method_ids, scenario_ids = store.ids("methods"), store.ids("scenarios")
        self.job = Job(
            {method_ids[method.key]: method for method in lineup(study).methods},
            {m.key: m.instance for m in lineup(study).metrics if from_store(m.key) is None},
        )
        self.scenarios = {scenario_ids[scenario.key]: scenario for scenario in study.scenarios}
        self.total = self.done = 0
        for i in self.scenarios:
            begun = min(store.reach(i), study.trials)
            self.total += study.trials - begun + sum(1 for _ in self._missing(i, begun))
        self._todo = {i: self._missing(i, study.trials) for i in self.scenarios}
        # The scenario that is furthest behind goes first: a partial run then covers them all,
        # and the time left can be judged from the trials left.
        self._turns = [(0, i) for i in sorted(self.scenarios)]
        self._sizes: dict[int, int] = {}
        self._unfinished: deque[TrialBatch] = deque()
        self._unsaved: list[Row] = []

    def _missing(self, scenario: int, trials: int) -> Iterator[Todo]:
        for start in range(0, trials, PAGE):
            stop = min(start + PAGE, trials)
            held = {row[1:3] for row in self.store.rows(scenario, start, stop) if self._whole(row)}
            for trial in range(start, stop):
                if methods := [i for i in self.job.methods if (trial, i) not in held]:
                    yield trial, methods

    def _whole(self, row: Row) -> bool:
        if row.error is not None:
            return not self.retry_failed
        measured = row.measured
        return all(
            key in measured and not (self.retry_failed and isinstance(measured[key], str))
            for key in self.job.metrics
        )

    def take(self, most: int, running: Collection[TrialBatch]) -> TrialBatch | None:
        """The next batch, of at most ``most`` trials, if one may start beside those ``running``."""
        if any(batch.alone for batch in running):
            return None
        if self._unfinished:
            return None if running and self._unfinished[0].alone else self._unfinished.popleft()
        while self._turns:
            _, i = heapq.heappop(self._turns)
            if todo := list(itertools.islice(self._todo[i], min(self._sizes.get(i, 1), most))):
                heapq.heappush(self._turns, (todo[-1][0] + 1, i))
                return TrialBatch(i, todo, self.study.seed, self.study.timeout, msel.__version__)
        return None

    def answered(self, batch: TrialBatch, answer: Answer) -> None:
        """Hand out again what is left of a batch, or size the next ones by what it took."""
        self._unsaved += answer.rows
        done = {(row.trial, row.method) for row in answer.rows}
        left = [(t, [m for m in methods if (t, m) not in done]) for t, methods in batch.todo]
        left = [(trial, methods) for trial, methods in left if methods]
        self.done += len(batch.todo) - len(left)
        if left:
            deaths = 1 if answer.rows and answer.died else batch.deaths + answer.died
            self._unfinished.append(batch._replace(todo=left, deaths=deaths))
        elif not answer.died:
            fitting = BATCH_SECONDS * len(batch.todo) / max(answer.seconds, 1e-6)
            self._sizes[batch.scenario] = max(1, min(int(fitting), PAGE))

    def lost(self, batch: TrialBatch) -> None:
        """Dask gives up on every task of a worker that keeps dying, the innocent too.

        So each result is tried again with the cluster to itself, and fails only then.
        """
        if batch.alone:
            rows = batch.failures(*batch.todo[0], "Its Dask worker died each time that it ran.")
            self.answered(batch, Answer(rows, 0, died=True))
        else:
            singles = [(trial, [method]) for trial, methods in batch.todo for method in methods]
            self._unfinished.extend(batch._replace(todo=[one], alone=True) for one in singles)
            self.done -= len(singles) - len(batch.todo)  # each will count itself as a trial

    def save(self, run: int) -> None:
        self.store.add(run, self.job.metrics, self._unsaved)
        self._unsaved = []


def _drive(backlog: Backlog, open_pool: Opener, run: int, progress: Progress | None) -> None:
    if not backlog.total:
        return
    try:
        with open_pool(backlog.job, backlog.scenarios) as pool:
            _keep_busy(pool, backlog, run, progress)
    except BaseException:
        backlog.store.patience = LAST_SAVE_SECONDS
        with suppress(sqlite3.Error):  # the first cause is the one to report
            backlog.save(run)
        backlog.store.patience = PATIENCE_SECONDS
        raise
    backlog.save(run)


def _keep_busy(
    pool: _pools.WorkerPool, backlog: Backlog, run: int, progress: Progress | None
) -> None:
    """Hand out the backlog's batches. Twice a second, save the answers and count the workers."""
    running: dict[Future[Answer], TrialBatch] = {}
    saved = reminded = -math.inf
    while True:
        if (now := time.monotonic()) - saved >= COMMIT_SECONDS:
            backlog.save(run)
            size, saved = _asking(pool.size), time.monotonic()
            if size:
                reminded = -math.inf
            elif now - reminded >= REMIND_SECONDS:
                # The time makes each text new, so that Python's warning filter repeats it.
                message = f"The cluster has no workers at {time.strftime('%X')}; the study waits"
                warnings.warn(f"{message} for one to join.", StudyWarning, stacklevel=4)
                reminded = now
        # Two batches a worker keep it busy; they shrink near the end so that all end together.
        slots = 2 * (size or 1)
        most = max(1, (backlog.total - backlog.done) // (2 * slots))
        while len(running) < slots and (batch := backlog.take(most, running.values())):
            running[_asking(pool.submit, batch)] = batch
        if progress:
            progress(max(backlog.done, 0), backlog.total)
        if not running:
            return
        for future in wait(running, COMMIT_SECONDS, FIRST_COMPLETED).done:
            if not future.cancelled() and isinstance(future.exception(), pool.lost):
                backlog.lost(running.pop(future))
            else:
                backlog.answered(running.pop(future), _asking(future.result))


def _asking(call: Callable[..., Any], *arguments: object) -> Any:
    """Call on the workers, whose connection can fail in any of many ways."""
    try:
        return call(*arguments)
    except MselError:
        raise
    except Exception as error:
        raise MselError(
            f"Lost the workers ({describe(error)}); check that they, and any scheduler, run and "
            "have msel installed, then resume with the same command."
        ) from error


def _choose_pool(jobs: int | None, scheduler: str | None) -> Opener:
    if scheduler is not None:
        if jobs is not None:
            either = f"{argument('jobs')} or {argument('scheduler')}"
            raise MselError(f"A Dask cluster has its own workers; give {either}, not both.")
        if not isinstance(scheduler, str) or not scheduler.strip():
            raise MselError(
                f"{argument('scheduler')} must be an address, tcp://HOST:PORT, not {scheduler!r}."
            )
        return partial(_pools.cluster, scheduler)
    if jobs is None:
        affinity = getattr(os, "sched_getaffinity", None)
        jobs = len(affinity(0)) if affinity else os.cpu_count() or 1
    jobs = whole(argument("jobs"), jobs, 0, 4096)
    return partial(_pools.processes, jobs) if jobs else _pools.here


def _check_folder(folder: Path, study: dict[str, Any]) -> None:
    for name in () if os.path.lexists(folder / FILE) else file_names(study):
        if os.path.lexists(folder / name):
            raise MselError(
                f"{folder} holds no study, but a {name} that its report would replace; "
                "move that file, or choose another folder."
            )


def _named(study: Study, names: Iterable[str]) -> _store.Redo:
    """The kind and key of each plugin and method that has one of these labels."""
    names = [names] if isinstance(names, str) else list(names)
    known = [(part.label, str(part.kind), part.key) for part in lineup(study).parts]
    known += [(method.label, "method", method.key) for method in lineup(study).methods]
    for name in names:
        among(name, [label for label, *_ in known], f"The study has no method {name!r} to redo")
    return [(kind, key) for label, kind, key in known if label in names]


def _versions(study: Study) -> dict[str, str]:
    versions = {"msel": msel.__version__, "python": platform.python_version()}
    versions |= {package: metadata.version(package) for package in ("numpy", "scipy")}
    for package in import_required(lineup(study).methods):
        if version := getattr(sys.modules[package], "__version__", None):
            versions[package] = str(version)
    return versions | {part.provider: part.version for part in lineup(study).parts if part.version}


def _changes(study: Study, store: Store, versions: dict[str, str]) -> Iterator[str]:
    """What differs from when the stored results were computed."""
    upgraded = set()
    for package, seen in store.versions().items():
        if versions.get(package, seen[0]) not in seen:
            upgraded.add(package)
            yield f"The stored results used {package} {seen[-1]}; this is {versions[package]}."
    for part in lineup(study).parts:
        stored = store.source(part.kind, part.key)
        if stored and part.source and stored != part.source and part.provider not in upgraded:
            yield (
                f"The code of {part.label} has changed since its results were stored; "
                f"to compute them again, use --redo {part.label} (in Python, redo=)."
            )
