"""A study's per-trial results, in the SQLite file of its folder."""

import json
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msel._base.errors import MselError
from msel.study._checks import several
from msel.study._database import FILE, Database, connect, explained, locked
from msel.study._formats import upgrade
from msel.study._keys import dumps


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


class Store:
    """Queries on an open store. A study appears here as the JSON object in ``runs.study``."""

    def __init__(self, db: Database) -> None:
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

    def ids(self, table: Literal["scenarios", "methods"]) -> dict[str, int]:
        """The id of each key."""
        return dict(self.db.execute(f"SELECT key, id FROM {table}"))

    def source(self, kind: str, key: str) -> str | None:
        """The hash of a plugin's code when its first result was stored."""
        query = "SELECT source FROM parts WHERE kind = ? AND key = ?"
        found = self.db.execute(query, (kind, key)).fetchone()
        return found[0] if found else None

    def reach(self, scenario: int) -> int:
        """One more than the last trial of a scenario that has any result."""
        query = "SELECT coalesce(max(trial) + 1, 0) FROM results WHERE scenario = ?"
        return int(self.db.execute(query, (scenario,)).fetchone()[0])

    def rows(self, scenario: int, start: int, stop: int) -> Iterator[Row]:
        """A scenario's results for the trials in ``range(start, stop)``, in order."""
        query = f"{_SELECT} trial >= ? AND trial < ? ORDER BY trial, method"
        return map(Row._make, self.db.execute(query, (scenario, start, stop)))

    def begin(
        self,
        study: dict[str, Any],
        versions: dict[str, str],
        redo: Iterable[tuple[str, str]],
        folder: Path,
    ) -> int:
        """Record a run and return its id, after deleting the results of each (kind, key) to redo.

        It is one transaction: a study that is refused or interrupted leaves the file as it was.
        """
        with self.db.transaction():
            upgrade(self.db, folder)
            self._check(study, folder)
            for kind, key in redo:
                self._forget(kind, key)
            for table, entries in ("scenarios", "scenarios"), ("methods", "compared"):
                query = f"INSERT OR IGNORE INTO {table} (key) VALUES (:key)"
                self.db.executemany(query, study[entries])
            for part in study["methods"]:
                stored = self.source(part["kind"], part["key"])
                if not stored or (stored != part["source"] and not self._uses(part)):
                    query = "INSERT OR REPLACE INTO parts VALUES (:kind, :key, :source)"
                    self.db.execute(query, part)
            started = datetime.now(UTC).isoformat(timespec="seconds")
            query = "INSERT INTO runs (started, study, versions) VALUES (?, ?, ?)"
            cursor = self.db.execute(query, (started, dumps(study), dumps(versions)))
        return int(cursor.lastrowid or 0)

    def _check(self, study: dict[str, Any], folder: Path) -> None:
        """Refuse a study whose results would not be comparable with those stored."""
        stored = self.latest()
        if stored is None or not self.db.execute("SELECT 1 FROM results LIMIT 1").fetchone():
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
        query = f"SELECT 1 FROM results WHERE {condition} LIMIT 1"
        return bool(self.db.execute(query, values).fetchone())

    def _forget(self, kind: str, key: str) -> None:
        def without(measures: str) -> str:
            return dumps({k: value for k, value in json.loads(measures).items() if k != key})

        self.db.create_function("less_one", 1, without)
        action = "UPDATE results SET measures = less_one(measures)"
        condition, values = self._condition(kind, key)
        action = action if kind == "metric" else "DELETE FROM results"
        self.db.execute(f"{action} WHERE {condition}", values)

    def add(self, run: int, metrics: Collection[str], rows: Collection[Row]) -> None:
        """Store ``rows``, which measure ``metrics``, in one transaction."""
        if rows:
            marks = ", ".join("?" * (len(Row._fields) + 1))
            with self.db.transaction():
                merged = [(*self._merged(row, metrics), run) for row in rows]
                self.db.executemany(f"INSERT OR REPLACE INTO results VALUES ({marks})", merged)

    def _merged(self, row: Row, metrics: Collection[str]) -> Row:
        """A trial that ran again for the sake of a new metric keeps all that it had."""
        found = self.db.execute(f"{_SELECT} trial = ? AND method = ?", row[:3]).fetchone()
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
        with locked(folder), closing(connect(folder / FILE)) as db:
            yield Store(db)


def snapshot(folder: Path) -> Store:
    """A private copy of the store, in today's format, and empty if there is none.

    So a reader never stalls a run, and never changes a folder of an earlier format.
    """
    copy = connect(None)
    with explained(folder), ExitStack() as on_error:
        on_error.callback(copy.close)
        if os.path.lexists(folder / FILE):
            (folder / FILE).stat()  # a broken link, which SQLite would make into a new file
            # Not read-only: the journal of a killed run has to be rolled back.
            with closing(connect(folder / FILE)) as db:
                db.execute("BEGIN")
                # This waits for the lock, which backup would do deaf to Ctrl-C.
                db.execute("SELECT count(*) FROM sqlite_master").fetchone()
                db.backup(copy)
        with copy.transaction():
            upgrade(copy, folder)
        on_error.pop_all()
    return Store(copy)
