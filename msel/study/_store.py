"""A study's per-trial results, in the SQLite file of its folder.

The file's formats are public (docs/study-format.md). Every later release must open each of them.
"""

import errno
import itertools
import json
import math
import os
import sqlite3
import sys
import time
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msel._base.errors import MselError
from msel.study._values import dumps, key_of, several

FILE, LOCK = "study.sqlite", "study.lock"
NAP_SECONDS = 0.2  # SQLite waits in C, deaf to signals, so it may wait only this long at a time
QUIET_SECONDS, PATIENCE_SECONDS = 5, 600.0  # of waiting, before a warning and before an error

VERSION = 2
APPLICATION = int.from_bytes(b"msel", "big")
TABLES = {
    "runs": """(
    id INTEGER PRIMARY KEY, started TEXT NOT NULL, study TEXT NOT NULL, versions TEXT NOT NULL
)""",
    "scenarios": "(id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE)",
    "methods": "(id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE)",
    "parts": "(kind TEXT NOT NULL, key TEXT NOT NULL, source TEXT, PRIMARY KEY (kind, key))",
    "results": """(
    scenario INTEGER NOT NULL REFERENCES scenarios, trial INTEGER NOT NULL,
    method INTEGER NOT NULL REFERENCES methods,
    truth TEXT, blocks TEXT, on_path INTEGER,
    seconds REAL, path_seconds REAL, criterion_seconds REAL,
    warnings TEXT, measures TEXT, error TEXT,
    run INTEGER NOT NULL REFERENCES runs,
    PRIMARY KEY (scenario, trial, method)
) WITHOUT ROWID""",
}

Redo = Iterable[tuple[str, str]]  # the kind and the key of some plugins or whole methods


class StudyWarning(UserWarning):
    """Something that a study's user should know, and that does not stop it."""


class Row(NamedTuple):
    """One trial of one method. It failed where ``error`` is set.

    The lists are JSON, and so is ``measures``: from a metric's key to its value, or to the text
    of its error.
    """

    scenario: int
    trial: int
    method: int
    truth: str | None = None
    blocks: str | None = None
    on_path: int | None = None
    seconds: float | None = None
    path_seconds: float | None = None
    criterion_seconds: float | None = None
    warnings: str | None = None
    measures: str | None = None
    error: str | None = None

    @property
    def measured(self) -> dict[str, Any]:
        return json.loads(self.measures) if self.measures else {}


_SELECT = f"SELECT {', '.join(Row._fields)} FROM results WHERE scenario = ? AND"


class Store(sqlite3.Connection):
    """An open ``study.sqlite``, or a private temporary one if ``file`` is None.

    It waits for a busy file for up to ``patience`` seconds, in a way that Ctrl-C can end. A study
    appears here as the JSON object in ``runs.study``.
    """

    def __init__(self, file: Path | None) -> None:
        # An absolute name, and no URI: SQLite's URIs cannot hold a Windows network path.
        name = "" if file is None else os.path.abspath(file)
        super().__init__(name, NAP_SECONDS, isolation_level=None, check_same_thread=False)
        self.patience = PATIENCE_SECONDS

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        start, told = time.monotonic(), False
        while True:
            try:
                return super().execute(sql, parameters)
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - start
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or waited >= self.patience:
                    raise
            if waited > QUIET_SECONDS and not told:
                message, told = f"Another program holds {FILE}; waiting for it to let go.", True
                warnings.warn(message, StudyWarning, stacklevel=2)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. The whole lock is taken first, so nothing inside has to wait."""
        try:
            self.execute("BEGIN EXCLUSIVE")
            yield
            self.execute("COMMIT")
        finally:
            self.rollback()

    def value(self, query: str, *parameters: object) -> Any:
        """The first cell that a query finds, or None."""
        return (self.execute(query, parameters).fetchone() or [None])[0]

    def latest(self) -> dict[str, Any] | None:
        """The study of the last run."""
        text = self.value("SELECT study FROM runs ORDER BY id DESC LIMIT 1")
        return json.loads(text) if text else None

    def versions(self) -> dict[str, list[str]]:
        """Each package's versions, over the runs that have results here."""
        query = "SELECT versions FROM runs WHERE id IN (SELECT run FROM results) ORDER BY id"
        seen: dict[str, dict[str, None]] = {}
        for (text,) in self.execute(query):
            for package, version in json.loads(text).items():
                seen.setdefault(package, {})[version] = None
        return {package: list(versions) for package, versions in seen.items()}

    def ids(self, table: Literal["scenarios", "methods"]) -> dict[str, int]:
        """The id of each key."""
        return dict(self.execute(f"SELECT key, id FROM {table}"))

    def source(self, kind: str, key: str) -> Any:
        """The hash of a plugin's code when its first result was stored, or None."""
        return self.value("SELECT source FROM parts WHERE kind = ? AND key = ?", kind, key)

    def reach(self, scenario: int) -> int:
        """One more than the last trial of a scenario that has any result."""
        return self.value("SELECT max(trial) + 1 FROM results WHERE scenario = ?", scenario) or 0

    def rows(self, scenario: int, start: int, stop: int) -> Iterator[Row]:
        """A scenario's results for the trials in ``range(start, stop)``, in order."""
        query = f"{_SELECT} trial >= ? AND trial < ? ORDER BY trial, method"
        return map(Row._make, self.execute(query, (scenario, start, stop)))

    def begin(
        self, study: dict[str, Any], versions: dict[str, str], redo: Redo, folder: Path
    ) -> int:
        """Record a run and return its id, after deleting the results that it is to ``redo``.

        It is one transaction: a study that is refused or interrupted leaves the file as it was.
        """
        with self.transaction():
            _upgrade(self, folder)
            self._check(study, folder)
            for kind, key in redo:
                self._forget(kind, key)
            for table, entries in ("scenarios", "scenarios"), ("methods", "compared"):
                query = f"INSERT OR IGNORE INTO {table} (key) VALUES (:key)"
                self.executemany(query, study[entries])
            for part in study["methods"]:
                stored = self.source(part["kind"], part["key"])
                if not stored or (stored != part["source"] and not self._uses(part)):
                    self.execute("INSERT OR REPLACE INTO parts VALUES (:kind, :key, :source)", part)
            started = datetime.now(UTC).isoformat(timespec="seconds")
            query = "INSERT INTO runs (started, study, versions) VALUES (?, ?, ?)"
            return self.execute(query, (started, dumps(study), dumps(versions))).lastrowid or 0

    def _check(self, study: dict[str, Any], folder: Path) -> None:
        """Refuse a study whose results would not be comparable with those stored."""
        stored = self.latest()
        if stored is None or not self.value("SELECT 1 FROM results LIMIT 1"):
            return
        for key in "seed", "max_blocks", "min_blocks":
            if stored[key] != study[key]:
                was, now = ("unset" if s[key] is None else s[key] for s in (stored, study))
                raise MselError(
                    f"{folder} holds a conflicting study, whose {key} is {was} and not {now}; "
                    "change it back, or choose another folder."
                )
        if self.ids("scenarios").keys().isdisjoint(entry["key"] for entry in study["scenarios"]):
            raise MselError(
                f"{folder} holds a conflicting study, with none of these scenarios; to extend it "
                "keep its values in the lists, or else choose another folder."
            )

    def _condition(self, kind: str, key: str) -> tuple[str, tuple[str, ...]]:
        """SQL, and its parameters, for the results of a plugin or of a whole ``method``."""
        if kind == "metric":
            return "instr(measures, ?)", (f"{dumps(key)}:",)
        if kind == "method":
            return "method IN (SELECT id FROM methods WHERE key = ?)", (key,)
        column, name = ("scenario", "generator") if kind == "scenario" else ("method", kind)
        entries = self.ids("scenarios" if kind == "scenario" else "methods")
        used = {i: json.loads(text).get(name) for text, i in entries.items()}
        ids = [str(i) for i, keys in used.items() if key in several(name, keys)]
        return f"{column} IN ({', '.join(ids)})", ()

    def _uses(self, part: dict[str, Any]) -> bool:
        condition, values = self._condition(part["kind"], part["key"])
        return bool(self.value(f"SELECT 1 FROM results WHERE {condition} LIMIT 1", *values))

    def _forget(self, kind: str, key: str) -> None:
        def without(measures: str) -> str:
            return dumps({k: value for k, value in json.loads(measures).items() if k != key})

        self.create_function("less_one", 1, without)
        action = "UPDATE results SET measures = less_one(measures)"
        condition, values = self._condition(kind, key)
        action = action if kind == "metric" else "DELETE FROM results"
        self.execute(f"{action} WHERE {condition}", values)

    def add(self, run: int, metrics: Collection[str], rows: Collection[Row]) -> None:
        """Store ``rows``, which measure ``metrics``, in one transaction."""
        if rows:
            marks = ", ".join("?" * (len(Row._fields) + 1))
            with self.transaction():
                merged = [(*self._merged(row, metrics), run) for row in rows]
                self.executemany(f"INSERT OR REPLACE INTO results VALUES ({marks})", merged)

    def _merged(self, row: Row, metrics: Collection[str]) -> Row:
        """A trial that ran again for the sake of a new metric keeps all that it had."""
        found = self.execute(f"{_SELECT} trial = ? AND method = ?", row[:3]).fetchone()
        if found is None or (old := Row._make(found)).error is not None:
            return row
        if row.error is not None:
            return old._replace(measures=dumps(dict.fromkeys(metrics, row.error) | old.measured))
        if old.blocks != row.blocks:
            return row
        return old._replace(measures=dumps(old.measured | row.measured))


@contextmanager
def writing(folder: Path) -> Iterator[Store]:
    """Open the store in ``folder`` for `Store.begin`, and keep other runs out meanwhile."""
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # The default journal, unlike WAL, also works on a cluster's network drive.
        with _locked(folder), closing(Store(folder / FILE)) as store:
            yield store


def snapshot(folder: Path) -> Store:
    """A private copy of the store, in today's format, and empty if there is none.

    So a reader never stalls a run, and never changes a folder of an earlier format.
    """
    copy = Store(None)
    with explained(folder), ExitStack() as on_error:
        on_error.callback(copy.close)
        if os.path.lexists(folder / FILE):
            (folder / FILE).stat()  # a broken link, which SQLite would make into a new file
            # Not read-only: the journal of a killed run has to be rolled back.
            with closing(Store(folder / FILE)) as db:
                db.execute("BEGIN")
                # This waits for the lock, which backup would do deaf to Ctrl-C.
                db.execute("SELECT count(*) FROM sqlite_master").fetchone()
                db.backup(copy)
        with copy.transaction():
            _upgrade(copy, folder)
        on_error.pop_all()
    return copy


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of ``folder``. The lock ends with its process."""
    taken = MselError(
        f"Another run is using {folder}; wait for it, stop it, or choose another folder."
    )
    with ExitStack() as stack:
        # SQLite's lock works on Windows and across a network. On POSIX it is lost when the process
        # closes any handle on the file, as a copy of the folder does; flock is not.
        lock = stack.enter_context(closing(Store(folder / LOCK)))
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise taken from error
        if sys.platform != "win32":
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # also for a forked child
            except OSError as error:  # some file systems cannot lock a folder
                if error.errno == errno.EWOULDBLOCK:
                    raise taken from error
        yield


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a full disk, a damaged file and the like into a sentence."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        remedy = f"check that it is a writable folder with room, and that {FILE} is intact"
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            remedy = f"close the program that holds {FILE}"
        cause = getattr(error, "strerror", None) or error
        raise MselError(f"Cannot use the study in {folder}: {cause}; {remedy}.") from error


def _upgrade(store: Store, folder: Path) -> None:
    """Bring a file to today's format, inside the caller's transaction."""
    application, version = store.value("PRAGMA application_id"), store.value("PRAGMA user_version")
    if not application and not store.value("SELECT count(*) FROM sqlite_master"):
        version = 0
    elif application != APPLICATION or version < 1:
        raise MselError(f"{folder / FILE} is not a study of msel's; choose another folder.")
    if version > VERSION:
        raise MselError(
            f"{folder / FILE} has format {version}, and this msel reads up to {VERSION}; "
            "upgrade msel."
        )
    if version == VERSION:
        return
    if version == 1:
        for table in "results", "methods":
            store.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    for table, columns in TABLES.items():
        store.execute(f"CREATE TABLE IF NOT EXISTS {table} {columns}")
    if version == 1:
        _from_format_1(store)
    store.execute(f"PRAGMA application_id = {APPLICATION}")
    store.execute(f"PRAGMA user_version = {VERSION}")


def _from_format_1(db: Store) -> None:
    """There, a result named a path and a criterion, and ``coef_error`` was a column."""
    db.execute("INSERT INTO parts SELECT kind, key, source FROM old_methods")
    db.create_function("method_key", 2, _method_key, deterministic=True)
    # SQLite's own JSON functions round to 15 digits.
    db.create_function("measured", 1, lambda e: dumps({"coef_error": math.inf if e is None else e}))
    db.execute(
        "CREATE TEMP TABLE pairs AS SELECT p.id AS path, c.id AS criterion, "
        "method_key(p.key, c.key) AS key FROM old_methods p, old_methods c "
        "WHERE p.kind = 'path' AND c.kind = 'criterion'"
    )
    db.execute("INSERT INTO methods (key) SELECT key FROM pairs")
    db.execute(
        "INSERT INTO results SELECT scenario, trial, methods.id, truth, blocks, on_path, "
        "path_seconds + criterion_seconds, path_seconds, criterion_seconds, warnings, "
        "CASE WHEN error IS NULL THEN measured(coef_error) END, error, run "
        "FROM old_results JOIN pairs USING (path, criterion) JOIN methods USING (key)"
    )
    for run, text in db.execute("SELECT id, study FROM runs").fetchall():
        db.execute("UPDATE runs SET study = ? WHERE id = ?", (dumps(_widened(text)), run))
    for table in "pairs", "old_results", "old_methods":
        db.execute(f"DROP TABLE {table}")


def _method_key(path: str, criterion: str) -> str:
    return key_of({"path": path, "criterion": criterion})


def _widened(text: str) -> dict[str, Any]:
    study: dict[str, Any] = json.loads(text)
    kinds = ([m for m in study["methods"] if m["kind"] == kind] for kind in ("path", "criterion"))
    compared = [
        {
            "label": f"{path['label']} + {criterion['label']}",
            "key": _method_key(path["key"], criterion["key"]),
            "path": path["label"],
            "criterion": criterion["label"],
        }
        for path, criterion in itertools.product(*kinds)
    ]
    unset: dict[str, Any] = {"timeout": None, "baseline": None, "metrics": [], "figures": []}
    return study | unset | {"compared": compared}
