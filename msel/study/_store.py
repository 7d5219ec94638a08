"""The SQLite file that holds a study's per-trial results.

The format is public (docs/studies.md). Every later release must open version 1.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from msel._base.errors import MselError

FILE = "study.sqlite"
VERSION = 1
APPLICATION = int.from_bytes(b"msel", "big")
SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, started TEXT NOT NULL, study TEXT NOT NULL, versions TEXT NOT NULL
);
CREATE TABLE scenarios (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE);
CREATE TABLE methods (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, key TEXT NOT NULL, source TEXT, UNIQUE (kind, key)
);
CREATE TABLE results (
    scenario INTEGER NOT NULL REFERENCES scenarios, trial INTEGER NOT NULL,
    path INTEGER NOT NULL REFERENCES methods, criterion INTEGER NOT NULL REFERENCES methods,
    truth TEXT, blocks TEXT, on_path INTEGER, coef_error REAL,
    path_seconds REAL, criterion_seconds REAL, warnings TEXT, error TEXT,
    run INTEGER NOT NULL REFERENCES runs,
    PRIMARY KEY (scenario, trial, path, criterion)
) WITHOUT ROWID;
COMMIT;
"""


class Row(NamedTuple):
    """One trial of one path and criterion. It failed where ``error`` is set; lists are JSON."""

    scenario: int
    trial: int
    path: int
    criterion: int
    truth: str | None = None
    blocks: str | None = None
    on_path: int | None = None
    coef_error: float | None = None
    path_seconds: float | None = None
    criterion_seconds: float | None = None
    warnings: str | None = None
    error: str | None = None


class Store:
    """Queries on an open store. A study appears here as the JSON object in ``runs.study``."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db

    def latest(self) -> dict[str, Any] | None:
        """The study of the last run."""
        found = self.db.execute("SELECT study FROM runs ORDER BY id DESC LIMIT 1").fetchone()
        return json.loads(found[0]) if found else None

    def versions(self) -> dict[str, list[str]]:
        """Each package's versions, over the runs that have results here."""
        query = "SELECT versions FROM runs WHERE id IN (SELECT run FROM results) ORDER BY id"
        seen: dict[str, dict[str, None]] = {}
        for (text,) in self.db.execute(query):
            for package, version in json.loads(text).items():
                seen.setdefault(package, {})[version] = None
        return {package: list(versions) for package, versions in seen.items()}

    def scenarios(self) -> dict[str, int]:
        """The id of each scenario's key."""
        return dict(self.db.execute("SELECT key, id FROM scenarios"))

    def methods(self, kind: str) -> dict[str, int]:
        """The id of each key of a path or of a criterion."""
        return dict(self.db.execute("SELECT key, id FROM methods WHERE kind = ?", (kind,)))

    def source(self, kind: str, key: str) -> str | None:
        """The hash of a method's code when its first result was stored."""
        query = "SELECT source FROM methods WHERE kind = ? AND key = ?"
        found = self.db.execute(query, (kind, key)).fetchone()
        return found[0] if found else None

    def count(self) -> int:
        return int(self.db.execute("SELECT count(*) FROM results").fetchone()[0])

    def complete(
        self, scenario: int, trials: int, paths: list[int], criteria: list[int], succeeded: bool
    ) -> int:
        """How many of the first ``trials`` have a result for every path and criterion."""
        query = (
            "SELECT count(*) FROM (SELECT 1 FROM results WHERE scenario = ? AND trial < ? "
            f"AND path IN ({str(paths)[1:-1]}) AND criterion IN ({str(criteria)[1:-1]}) "
            "AND (error IS NULL OR NOT ?) GROUP BY trial HAVING count(*) = ?)"
        )
        values = scenario, trials, succeeded, len(paths) * len(criteria)
        return int(self.db.execute(query, values).fetchone()[0])

    def rows(self, scenario: int, start: int, stop: int) -> Iterator[Row]:
        """A scenario's results for the trials in ``range(start, stop)``, in order."""
        query = (
            f"SELECT {', '.join(Row._fields)} FROM results "
            "WHERE scenario = ? AND trial >= ? AND trial < ? ORDER BY trial, path, criterion"
        )
        return map(Row._make, self.db.execute(query, (scenario, start, stop)))

    def check(self, study: dict[str, Any], folder: Path) -> None:
        """Refuse a study whose results would not be comparable with those stored."""
        stored = self.latest()
        if stored is None or not self.count():
            return
        for key in "seed", "max_blocks", "min_blocks":
            if stored[key] != study[key]:
                was, now = ("unset" if s[key] is None else s[key] for s in (stored, study))
                raise MselError(
                    f"{folder} holds a conflicting study, whose {key} is {was} and not {now}; "
                    "change it back, or choose another folder."
                )
        if self.scenarios().keys().isdisjoint(entry["key"] for entry in study["scenarios"]):
            raise MselError(
                f"{folder} holds a conflicting study, with none of these scenarios; to extend it "
                "keep its values in the lists, or else choose another folder."
            )

    def begin(self, study: dict[str, Any], versions: dict[str, str]) -> int:
        """Record a run, and return its id."""
        with self.db:
            self.db.executemany(
                "INSERT OR IGNORE INTO scenarios (key) VALUES (:key)", study["scenarios"]
            )
            self.db.executemany(
                "INSERT INTO methods (kind, key, source) VALUES (:kind, :key, :source) "
                "ON CONFLICT (kind, key) DO UPDATE SET source = :source WHERE NOT EXISTS "
                "(SELECT 1 FROM results WHERE methods.id IN (path, criterion))",
                study["methods"],
            )
            cursor = self.db.execute(
                "INSERT INTO runs (started, study, versions) VALUES (?, ?, ?)",
                (
                    datetime.now(UTC).isoformat(timespec="seconds"),
                    json.dumps(study, allow_nan=False),
                    json.dumps(versions),
                ),
            )
        return int(cursor.lastrowid or 0)

    def add(self, run: int, rows: Iterable[Row]) -> None:
        """Store ``rows`` in one transaction. A row that exists is a failure being retried."""
        columns = (*Row._fields, "run")
        query = (
            f"INSERT OR REPLACE INTO results ({', '.join(columns)}) "
            f"VALUES ({', '.join('?' * len(columns))})"
        )
        with self.db:
            self.db.executemany(query, ((*row, run) for row in rows))

    def forget(self, kind: str, key: str) -> None:
        """Delete a method's results."""
        with self.db:
            self.db.execute(
                "DELETE FROM results WHERE (SELECT id FROM methods WHERE kind = ? AND key = ?) "
                "IN (path, criterion)",
                (kind, key),
            )


@contextmanager
def writing(folder: Path) -> Iterator[Store]:
    """Open or create the store in ``folder``, and keep other runs out meanwhile."""
    with explained(folder), ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        # SQLite's own lock is portable, is not inherited, and ends with its process.
        lock = stack.enter_context(closing(sqlite3.connect(folder / "study.lock", timeout=0.2)))
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise MselError(
                f"Another run is using {folder}; wait for it, stop it, or choose another folder."
            ) from error
        # The default journal, unlike WAL, also works on a cluster's network drive.
        db = stack.enter_context(closing(sqlite3.connect(folder / FILE, timeout=600)))
        _prepare(db, folder)
        yield Store(db)


def snapshot(folder: Path) -> Store:
    """A private copy of the store (empty if there is none), so that readers never stall a run."""
    copy = sqlite3.connect("", check_same_thread=False)
    with explained(folder), ExitStack() as on_error:
        on_error.callback(copy.close)
        if os.path.lexists(folder / FILE):
            # Not read-only: the journal of a killed run has to be rolled back.
            address = f"{(folder / FILE).absolute().as_uri()}?mode=rw"
            with closing(sqlite3.connect(address, uri=True, timeout=600)) as db:
                db.execute("PRAGMA user_version")  # backup's own errors do not name the cause
                db.backup(copy)
        _prepare(copy, folder)
        on_error.pop_all()
    return Store(copy)


def _prepare(db: sqlite3.Connection, folder: Path) -> None:
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (application, tables) == (0, 0):
        db.executescript(SCHEMA)
    elif application != APPLICATION:
        raise MselError(f"{folder / FILE} is not a study of msel's; choose another folder.")
    elif version > VERSION:
        raise MselError(
            f"{folder / FILE} has format {version}, and this msel reads up to {VERSION}; "
            "upgrade msel."
        )


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a full disk, a damaged file and the like into a sentence."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise MselError(
            f"Cannot use the study in {folder}: {getattr(error, 'strerror', None) or error}; "
            f"check that it is a writable folder with room, and that {FILE} is intact."
        ) from error
