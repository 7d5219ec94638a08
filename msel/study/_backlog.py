"""The work that a store lacks, in batches."""

import heapq
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import msel
from msel.study._batch import Answer, Batch, Job, Todo
from msel.study._config import Study, lineup
from msel.study._store import Row, Store
from msel.study._stored_metrics import from_store

BATCH_SECONDS = 0.25  # long enough to hide the messages, short enough to lose little in a crash
PAGE = 128  # trials looked up in the store at a time, and the most in a batch


class Backlog:
    """It reads the store lazily, so memory does not grow with the trials."""

    def __init__(self, study: Study, store: Store, retry_failed: bool) -> None:
        self.study, self.store, self.retry_failed = study, store, retry_failed
        method_ids, scenario_ids = store.methods(), store.scenarios()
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
