"""A study's results, read from its folder alone: no plugin or study file is needed."""

import itertools
import json
import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msel._base.errors import MselError, suggest
from msel.study import _store
from msel.study._summary import SHARES, Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """What a folder held, when it was read, of the study last run there.

    ``summary`` and ``paired`` are the rows of ``summary.csv`` and ``paired.csv``, as dicts.
    ``errors`` has the first failure of each scenario, path and criterion. ``failed`` and
    ``missing`` count results, one for each trial of each row of the summary. ``study`` is the
    resolved study, and ``versions`` lists each package's versions.
    """

    def __init__(self, folder: Path, store: _store.Store) -> None:
        weakref.finalize(self, store.db.close)
        if (study := store.latest()) is None:
            raise MselError(f"{folder} holds no study; name the --out folder of `msel study run`.")
        self.folder, self.study, self.versions = folder, study, store.versions()
        self._store = store
        ids = store.scenarios()
        self._scenarios = {ids[entry["key"]]: entry["values"] for entry in study["scenarios"]}
        paths, criteria = (
            [
                (m["label"], store.methods(kind)[m["key"]])
                for m in study["methods"]
                if m["kind"] == kind
            ]
            for kind in ("path", "criterion")
        )
        self._pairs = [
            ({"path": path, "criterion": criterion}, (i, j))
            for (path, i), (criterion, j) in itertools.product(paths, criteria)
        ]
        self.summary: list[dict[str, Any]] = []
        self.paired: list[dict[str, Any]] = []
        self.errors: list[dict[str, Any]] = []
        for scenario, values in self._scenarios.items():
            rows = store.rows(scenario, 0, study["trials"])
            self._add(values, Tally((pair for _, pair in self._pairs), rows))
        self.failed: int = sum(row["failed"] for row in self.summary)
        self.missing: int = sum(study["trials"] - row["trials"] for row in self.summary)

    def _add(self, values: dict[str, Any], tally: Tally) -> None:
        for names, pair in self._pairs:
            self.summary.append(values | names | tally.metrics(pair))
            if pair in tally.errors:
                trial, error = tally.errors[pair]
                self.errors.append(values | names | {"trial": trial, "error": error})
        for (versus, earlier), (names, later) in itertools.combinations(self._pairs, 2):
            if difference := tally.difference(later, earlier):
                other = {f"versus_{key}": label for key, label in versus.items()}
                self.paired.append(values | names | other | difference)

    def trials(self) -> Iterator[dict[str, Any]]:
        """The rows of ``trials.csv``; ``truth``, ``blocks`` and ``warnings`` are lists."""
        for scenario, values in self._scenarios.items():
            rows = self._store.rows(scenario, 0, self.study["trials"])
            for trial, group in itertools.groupby(rows, lambda row: row.trial):
                found = {(row.path, row.criterion): row for row in group}
                for names, pair in self._pairs:
                    if row := found.get(pair):
                        yield values | names | {"trial": trial} | _outcome(row)

    def figures(self, metric: str = "pcms") -> list["Figure"]:
        """Matplotlib figures of a share with its intervals: one, unless the panels are many."""
        from msel.study._figures import draw

        if metric not in SHARES:
            raise MselError(f"There is no figure of {metric!r}; {suggest(metric, SHARES)}")
        return list(draw(self.summary, metric))

    def write(self) -> list[Path]:
        """Write the tables, figures and ``report.html`` into the folder, and list them."""
        from msel.study._report import write

        return write(self)

    def __repr__(self) -> str:
        return (
            f"<Results in {str(self.folder)!r}: {len(self._scenarios)} scenarios × "
            f"{len(self._pairs)} methods × {self.study['trials']} trials, "
            f"{self.failed} failed, {self.missing} missing>"
        )


def read(out: str | os.PathLike[str]) -> Results:
    """The results in the folder ``out``, of a finished, stopped or running study."""
    folder = Path(out)
    with _store.explained(folder):
        return Results(folder, _store.snapshot(folder))


def _outcome(row: _store.Row) -> dict[str, Any]:
    outcome: dict[str, Any] = dict(zip(row._fields[4:], row[4:], strict=True))
    for key in "truth", "blocks", "warnings":
        outcome[key] = outcome[key] and json.loads(outcome[key])
    return {"correct": int(row.error is None and outcome["truth"] == outcome["blocks"])} | outcome
