"""Running a study: find what the store lacks, hand it out in batches, store what comes back."""

import heapq
import itertools
import os
import platform
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import msel
from msel._base.errors import MselError, suggest
from msel.study import _store, _workers
from msel.study._checks import whole
from msel.study._config import Study, methods_of, resolved
from msel.study._methods import Method
from msel.study._results import Results, read
from msel.study._store import Row, Store
from msel.study._trial import Batch, Todo, describe

BATCH_SECONDS = 0.25  # long enough to hide the messages, short enough to lose little in a crash
COMMIT_SECONDS = 0.5
PAGE = 128  # trials looked up in the store at a time, and the most in a batch

Opener = Callable[[_workers.Methods], AbstractContextManager[_workers.Pool]]


class StudyWarning(UserWarning):
    """Something that a study's user should know, and that does not stop it."""


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    redo: Iterable[str] = (),
    progress: Callable[[int, int], object] | None = None,
) -> Results:
    """Compute the results of ``study`` that the folder ``out`` lacks, and return all of them.

    ``study`` may be a TOML file or a preset's name. ``jobs`` is the number of worker processes
    (one per core by default; 0 computes in this process), and ``scheduler`` the address of a Dask
    scheduler to use instead. ``retry_failed`` computes failed trials again, and ``redo`` all
    trials of the methods named. ``progress(done, total)`` counts this run's trials.
    A trial that raises is stored, and counted in ``Results.failed``. Methods that cannot be sent
    to local workers run in this process, with a `StudyWarning`.
    """
    study, folder = study if isinstance(study, Study) else Study.load(study), Path(out)
    pool = _choose_pool(jobs, scheduler)
    stale, record = _named(study, redo), resolved(study)
    _check_folder(folder)
    with _store.writing(folder) as store:
        store.check(record, folder)
        for method in stale:
            store.forget(method.kind, method.key)
        versions = _versions(study)
        save = partial(store.add, store.begin(record, versions))
        for change in _changes(study, store, versions):
            warnings.warn(change, StudyWarning, stacklevel=2)
        try:
            _drive(_Backlog(study, store, retry_failed), pool, save, progress)
        except _workers.Unsendable as error:
            if scheduler is not None:
                raise
            warnings.warn(f"Running in this process alone. {error}", StudyWarning, stacklevel=2)
            _drive(_Backlog(study, store, retry_failed), _workers.here, save, progress)
        return read(folder)


def outstanding(
    study: Study, out: str | os.PathLike[str], retry_failed: bool, redo: Iterable[str]
) -> int:
    """How many trials ``run`` would work on. Nothing is written."""
    stale, record = _named(study, redo), resolved(study)
    _check_folder(Path(out))
    store = _store.snapshot(Path(out))
    with closing(store.db):
        store.check(record, Path(out))
        for method in stale:
            store.forget(method.kind, method.key)
        store.begin(record, {})
        return _Backlog(study, store, retry_failed).total


class _Backlog:
    """The missing work, in batches. It is read lazily, so memory does not grow with the trials."""

    def __init__(self, study: Study, store: Store, retry_failed: bool) -> None:
        self.study, self.store, self.retry_failed = study, store, retry_failed
        methods = {store.methods(m.kind)[m.key]: m for m in methods_of(study)}
        self.paths = [i for i, method in methods.items() if method.kind == "path"]
        self.criteria = [i for i, method in methods.items() if method.kind == "criterion"]
        self.methods = {i: method.instance for i, method in methods.items()}
        ids = store.scenarios()
        self.scenarios = {ids[scenario.key]: scenario for scenario in study.scenarios}
        self.total = sum(
            study.trials - store.complete(i, study.trials, self.paths, self.criteria, retry_failed)
            for i in self.scenarios
        )
        self.todo = {i: self._missing(i) for i in self.scenarios}
        # The scenario that is furthest behind goes first: a partial run then covers them all,
        # and the time left can be judged from the trials left.
        self.turns = [(0, i) for i in sorted(self.scenarios)]
        self.sizes: dict[int, int] = {}
        self.retries: deque[Batch] = deque()

    def _missing(self, scenario: int) -> Iterator[Todo]:
        for start in range(0, self.study.trials, PAGE):
            stop = min(start + PAGE, self.study.trials)
            yield from self._page(scenario, start, stop)

    def _page(self, scenario: int, start: int, stop: int) -> list[Todo]:
        rows = self.store.rows(scenario, start, stop)
        held = {row[1:4] for row in rows if row.error is None or not self.retry_failed}
        everything = dict.fromkeys(self.paths, self.criteria)
        if not held:
            return [(trial, everything) for trial in range(start, stop)]
        page = []
        for trial in range(start, stop):
            needs = {p: [c for c in self.criteria if (trial, p, c) not in held] for p in self.paths}
            if any(needs.values()):
                page.append((trial, {p: criteria for p, criteria in needs.items() if criteria}))
        return page

    def take(self, most: int) -> Batch | None:
        """The next batch, of at most ``most`` trials."""
        if self.retries:
            return self.retries.popleft()
        while self.turns:
            _, i = heapq.heappop(self.turns)
            if todo := list(itertools.islice(self.todo[i], min(self.sizes.get(i, 1), most))):
                heapq.heappush(self.turns, (todo[-1][0] + 1, i))
                study = self.study
                settings = study.seed, study.max_blocks, study.min_blocks, msel.__version__
                return Batch(self.scenarios[i], i, todo, *settings)
        return None

    def timed(self, batch: Batch, seconds: float) -> None:
        """Size this scenario's next batches by what its last one took."""
        fitting = BATCH_SECONDS * len(batch.todo) / max(seconds, 1e-6)
        self.sizes[batch.scenario_id] = max(1, min(int(fitting), PAGE))

    def bereaved(self, batch: Batch) -> list[Row]:
        """Retry a dead worker's batch in ever smaller parts, until one result is to blame."""
        (trial, needs), *others = batch.todo
        if others:
            parts = [[todo] for todo in batch.todo]
        else:
            parts = [[(trial, {path: [c]})] for path, criteria in needs.items() for c in criteria]
        if len(parts) == 1 and batch.deaths:
            return batch.failures(
                trial, needs, "Its worker died again on a retry: a crash, or too little memory."
            )
        self.retries.extend(replace(batch, todo=part, deaths=batch.deaths + 1) for part in parts)
        return []


def _drive(
    backlog: _Backlog,
    open_pool: Opener,
    save: Callable[[list[Row]], None],
    progress: Callable[[int, int], object] | None,
) -> None:
    running: dict[Future[_workers.Answer], Batch] = {}
    unsaved: list[Row] = []
    done, size, checked = 0, None, -COMMIT_SECONDS
    if not backlog.total:
        return
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(backlog.methods))
        stack.callback(lambda: save(unsaved))
        while True:
            if time.monotonic() - checked >= COMMIT_SECONDS:
                save(unsaved)
                unsaved, checked = [], time.monotonic()
                before, size = size, _asking(pool.size)
                if size == 0 != before:
                    message = "The cluster has no workers; the study waits for one to join."
                    warnings.warn(message, StudyWarning, stacklevel=3)
            # Two batches a worker keep it busy; they shrink near the end so that all end together.
            slots = 2 * (size or 1)
            most = max(1, (backlog.total - done) // (2 * slots))
            while len(running) < slots and (batch := backlog.take(most)):
                running[_asking(pool.submit, batch)] = batch
            if progress:
                progress(min(done, backlog.total) if running else backlog.total, backlog.total)
            if not running:
                return
            for future in wait(running, COMMIT_SECONDS, FIRST_COMPLETED).done:
                batch = running.pop(future)
                if not future.cancelled() and isinstance(future.exception(), pool.death):
                    unsaved += backlog.bereaved(batch)
                else:
                    rows, seconds = _asking(future.result)
                    unsaved += rows
                    backlog.timed(batch, seconds)
                done += 0 if batch.deaths else len(batch.todo)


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
            raise MselError("A Dask cluster has its own workers; give jobs or scheduler, not both.")
        if not isinstance(scheduler, str) or not scheduler.strip():
            raise MselError(f"scheduler must be an address, tcp://HOST:PORT, not {scheduler!r}.")
        return partial(_workers.cluster, scheduler)
    if jobs is None:
        affinity = getattr(os, "sched_getaffinity", None)
        jobs = len(affinity(0)) if affinity else os.cpu_count() or 1
    jobs = whole("jobs", jobs, 0, 4096)
    return partial(_workers.processes, jobs) if jobs else _workers.here


def _check_folder(folder: Path) -> None:
    if not os.path.lexists(folder / _store.FILE):
        for name in (
            "report.html",
            "summary.csv",
            "paired.csv",
            "trials.csv",
            "pcms.png",
            "pcms.pdf",
        ):
            if os.path.lexists(folder / name):
                raise MselError(
                    f"{folder} holds no study, but a {name} that its report would replace; "
                    "move that file, or choose another folder."
                )


def _named(study: Study, names: Iterable[str]) -> list[Method]:
    names = [names] if isinstance(names, str) else list(names)
    labels = [method.label for method in methods_of(study)]
    for name in names:
        if name not in labels:
            raise MselError(f"The study has no method {name!r} to redo; {suggest(name, labels)}")
    return [method for method in methods_of(study) if method.label in names]


def _versions(study: Study) -> dict[str, str]:
    versions = {"msel": msel.__version__, "python": platform.python_version()}
    versions |= {package: metadata.version(package) for package in ("numpy", "scipy")}
    return versions | {m.provider: m.version for m in methods_of(study) if m.version}


def _changes(study: Study, store: Store, versions: dict[str, str]) -> Iterator[str]:
    """What differs from when the stored results were computed."""
    for package, seen in store.versions().items():
        if versions.get(package, seen[0]) not in seen:
            yield f"The stored results used {package} {seen[-1]}; this is {versions[package]}."
    for method in methods_of(study):
        stored = store.source(method.kind, method.key)
        if stored and method.source and stored != method.source:
            yield (
                f"The code of {method.label} has changed since its results were stored; "
                f"to compute them again, use --redo {method.label} (in Python, redo=)."
            )
