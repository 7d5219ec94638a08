"""The tables of ``study.sqlite``, and the way to them from earlier formats.

The formats are public (docs/study-format.md). Every later release must open each of them.
"""

import itertools
import json
import math
from pathlib import Path
from typing import Any

from msel._base.errors import MselError
from msel.study._database import FILE, Database
from msel.study._keys import dumps, key_of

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


def version_of(db: Database, folder: Path) -> int:
    """The format, or 0 for an empty file. A stranger's file and a newer format are refused."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (application, tables) == (0, 0):
        return 0
    if application != APPLICATION or version < 1:
        raise MselError(f"{folder / FILE} is not a study of msel's; choose another folder.")
    if version > VERSION:
        raise MselError(
            f"{folder / FILE} has format {version}, and this msel reads up to {VERSION}; "
            "upgrade msel."
        )
    return int(version)


def upgrade(db: Database, folder: Path) -> None:
    """Bring a file to today's format, inside the caller's transaction."""
    if (version := version_of(db, folder)) == VERSION:
        return
    if version == 1:
        for table in "results", "methods":
            db.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    for table, columns in TABLES.items():
        db.execute(f"CREATE TABLE IF NOT EXISTS {table} {columns}")
    if version == 1:
        _from_format_1(db)
    db.execute(f"PRAGMA application_id = {APPLICATION}")
    db.execute(f"PRAGMA user_version = {VERSION}")


def _from_format_1(db: Database) -> None:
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
