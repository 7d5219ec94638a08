"""Running a study: hand out what the store lacks, and store what comes back."""

import heapq
import itertools
import os
import platform
import sqlite3
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import msel
from msel._base.arguments import argument
from msel._base.errors import MselError, suggest
from msel.study import _pools, _store
from msel.study._batch import Answer, Batch, Job, Todo, Unsendable, describe, import_required
from msel.study._checks import whole
from msel.study._config import Study, lineup, resolved
from msel.study._database import FILE, StudyWarning
from msel.study._metrics import from_store
from msel.study._report.files import file_names
from msel.study._results import Results, read
from msel.study._store import Row, Store

BATCH_SECONDS = 0.25  # long enough to hide the messages, short enough to lose little in a crash
PAGE = 128  # trials looked up in the store at a time, and the most in a batch
COMMIT_SECONDS = 0.5
REMIND_SECONDS = 60  # between warnings that a cluster has no workers
LAST_SAVE_SECONDS = 1.0  # how long a run that is being stopped still waits for a busy store

Opener = Callable[[Job, _pools.Scenarios], AbstractContextManager[_pools.Pool]]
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
    store = _store.snapshot(Path(out))
    with closing(store.db):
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
        self._unfinished: deque[Batch] = deque()
        self._suspects: deque[Batch] = deque()
        self._alone: Batch | None = None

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

    def take(self, most: int, idle: bool) -> Batch | None:
        """The next batch, of at most ``most`` trials. ``idle`` says that no batch is running."""
        if idle:
            self._alone = self._suspects.popleft() if self._suspects else None
        if self._alone or self._suspects:
            return self._alone if idle else None
        if self._unfinished:
            return self._unfinished.popleft()
        while self._turns:
            _, i = heapq.heappop(self._turns)
            if todo := list(itertools.islice(self._todo[i], min(self._sizes.get(i, 1), most))):
                heapq.heappush(self._turns, (todo[-1][0] + 1, i))
                return Batch(i, todo, self.study.seed, self.study.timeout, msel.__version__)
        return None

    def answered(self, batch: Batch, answer: Answer) -> None:
        """Hand out again what is left of a batch, or size the next ones by what it took."""
        rest = batch.without(answer.rows)
        self.done += len(batch.todo) - len(rest.todo)
        if rest.todo:
            deaths = 1 if answer.rows and answer.died else batch.deaths + answer.died
            self._unfinished.append(replace(rest, deaths=deaths))
        elif not answer.died:
            fitting = BATCH_SECONDS * len(batch.todo) / max(answer.seconds, 1e-6)
            self._sizes[batch.scenario] = max(1, min(int(fitting), PAGE))

    def lost(self, batch: Batch) -> list[Row]:
        """Dask gives up on every task of a worker that keeps dying, the innocent too.

        So each result is tried again with the cluster to itself, and fails only then.
        """
        if batch is self._alone:
            ((trial, methods),) = batch.todo
            self.done += 1
            return batch.failures(trial, methods, "Its Dask worker died each time that it ran.")
        singles = [(trial, [method]) for trial, methods in batch.todo for method in methods]
        self._suspects.extend(replace(batch, todo=[single]) for single in singles)
        self.done -= len(singles) - len(batch.todo)  # each will count itself as a trial
        return []


def _drive(backlog: Backlog, open_pool: Opener, run: int, progress: Progress | None) -> None:
    if not backlog.total:
        return
    save, unsaved = partial(backlog.store.add, run, backlog.job.metrics), list[Row]()
    try:
        with open_pool(backlog.job, backlog.scenarios) as pool:
            saved = time.monotonic()
            for rows in _answers(backlog, pool, progress):
                unsaved += rows
                if time.monotonic() - saved >= COMMIT_SECONDS:
                    save(unsaved)
                    unsaved, saved = [], time.monotonic()
    except BaseException:
        patience, backlog.store.db.patience = backlog.store.db.patience, LAST_SAVE_SECONDS
        with suppress(sqlite3.Error):  # the first cause is the one to report
            save(unsaved)
        backlog.store.db.patience = patience
        raise
    save(unsaved)


def _answers(backlog: Backlog, pool: _pools.Pool, progress: Progress | None) -> Iterator[list[Row]]:
    """Keep the pool busy. Yields rows as they come, and at least twice a second."""
    running: dict[Future[Answer], Batch] = {}
    sizes = _sizes(pool)
    while True:
        # Two batches a worker keep it busy; they shrink near the end so that all end together.
        slots = 2 * (next(sizes) or 1)
        most = max(1, (backlog.total - backlog.done) // (2 * slots))
        while len(running) < slots and (batch := backlog.take(most, idle=not running)):
            running[_asking(pool.submit, batch)] = batch
        if progress:
            progress(max(backlog.done, 0), backlog.total)
        if not running:
            return
        finished = wait(running, COMMIT_SECONDS, FIRST_COMPLETED).done
        if not finished:
            yield []
        for future in finished:
            batch = running.pop(future)
            if not future.cancelled() and isinstance(future.exception(), pool.lost):
                yield backlog.lost(batch)
            else:
                backlog.answered(batch, answer := _asking(future.result))
                yield answer.rows


def _sizes(pool: _pools.Pool) -> Iterator[int]:
    """The pool's size, asked now and then, with a warning for as long as it is 0."""
    reminder = 0.0
    while True:
        size, asked = _asking(pool.size), time.monotonic()
        if not size and asked >= reminder:
            # The time makes each text new, so that Python's warning filter repeats it.
            message = f"The cluster has no workers at {time.strftime('%X')}; "
            warnings.warn(message + "the study waits for one to join.", StudyWarning, stacklevel=5)
            reminder = asked + REMIND_SECONDS
        reminder = 0.0 if size else reminder
        yield size
        while time.monotonic() - asked < COMMIT_SECONDS:
            yield size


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


def _named(study: Study, names: Iterable[str]) -> list[tuple[str, str]]:
    """The kind and key of each plugin and method that has one of these labels."""
    names = [names] if isinstance(names, str) else list(names)
    known = [(part.label, str(part.kind), part.key) for part in lineup(study).parts]
    known += [(method.label, "method", method.key) for method in lineup(study).methods]
    labels = [label for label, *_ in known]
    for name in names:
        if name not in labels:
            raise MselError(f"The study has no method {name!r} to redo; {suggest(name, labels)}")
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
