"""From stored results to the rows of a study's tables."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from msel.study._metrics import (
    ALWAYS,
    ENDS,
    OF_GAPS,
    OF_PAIRS,
    OF_TRIALS,
    SHARES,
    About,
    builtin_metric,
    from_store,
)
from msel.study._protocols import Outcome
from msel.study._statistics import average, difference, paired
from msel.study._store import Row, Store
from msel.study._views import View

Rows = list[dict[str, Any]]


class Tables:
    """A store's last study, as rows.

    ``scenarios`` holds each scenario's values under all ``keys``. Of the ``metrics``, the study
    has ``listed`` some, and the report has ``shown`` those or else pcms.
    """

    def __init__(self, store: Store, study: dict[str, Any]) -> None:
        self.store, self.study, self.versions = store, study, store.versions()
        self.listed = [about["label"] for about in study["metrics"]]
        self.metrics = {name: About.of(builtin_metric(name), name, name) for name in ALWAYS}
        self.metrics |= {about["label"]: About(**about) for about in study["metrics"]}
        self.shown, self.scenarios = shown_metrics(study), scenarios_of(study)
        self.keys = list(self.scenarios[0])
        ids, method_ids = store.ids("scenarios"), store.ids("methods")
        self._scenarios = {
            ids[entry["key"]]: values
            for entry, values in zip(study["scenarios"], self.scenarios, strict=True)
        }
        self._methods = [(method_ids[method["key"]], method) for method in study["compared"]]
        self._has_path = {i: "path" in method for i, method in self._methods}
        self.labels: list[str] = [method["label"] for _, method in self._methods]
        self.baseline: str = study["baseline"] or self.labels[0]
        self.means: list[Rows] = []  # for each scenario, each method's row of the summary
        self._paired: list[Rows] = []
        self.errors_by_scenario: list[Rows] = []
        self.unmeasured = 0
        for scenario in self._scenarios:
            self._add(scenario)
        self.summary: Rows = [row for rows in self.means for row in rows]
        self.paired: Rows = [row for rows in self._paired for row in rows]
        self.errors: Rows = [row for rows in self.errors_by_scenario for row in rows]
        self.failed: int = sum(row["failed"] for row in self.summary)
        self.missing: int = sum(study["trials"] - row["trials"] for row in self.summary)

    def _measured(self, scenario: int) -> Iterator[tuple[Row, dict[str, Any]]]:
        """Each result, with each metric's value: as a metric returns it, or an error's text."""
        for row in self.store.rows(scenario, 0, self.study["trials"]):
            if row.method in self._has_path:
                outcome, values = _outcome(row, self._has_path[row.method]), row.measured
                for about in self.metrics.values():
                    if metric := from_store(about.key):
                        values[about.key] = metric.measure(outcome)
                yield row, {label: values.get(m.key) for label, m in self.metrics.items()}

    def _add(self, scenario: int) -> None:
        reach = min(self.store.reach(scenario), self.study["trials"])
        # For each method, (trials, metrics, part and whole); NaN where there is no value.
        values = {i: np.full((reach, len(self.metrics), 2), np.nan) for i in self._has_path}
        failed, shares = dict.fromkeys(values, 0), dict.fromkeys(self.metrics, True)
        errors: dict[int, dict[str, Any]] = {}
        for row, measured in self._measured(scenario):
            fault = _first_fault(measured)
            failed[row.method] += row.error is not None
            self.unmeasured += fault is not None
            if error := row.error or fault:
                errors.setdefault(row.method, {"trial": row.trial, "error": error})
            pairs = []
            for label, value in measured.items():
                if value is None or isinstance(value, str):
                    value = np.nan, np.nan
                elif not isinstance(value, bool):
                    shares[label] = False
                pairs.append(value if isinstance(value, list | tuple) else (value, 1))
            values[row.method][row.trial] = pairs
        columns = {
            i: dict(zip(self.metrics, v.swapaxes(0, 1), strict=True)) for i, v in values.items()
        }
        self.means.append([])
        self._paired.append([])
        self.errors_by_scenario.append([])
        for i, method in self._methods:
            names = self._names(scenario, method)
            self.means[-1].append(names | self._means(columns[i], failed[i], shares, method))
            if i in errors:
                self.errors_by_scenario[-1].append(names | errors[i] | {"method": method["label"]})
        for (j, versus), (i, method) in itertools.combinations(self._methods, 2):
            if gaps := self._differences(columns[i], columns[j], shares):
                other = {f"versus_{key}": versus.get(key) for key in ("path", "criterion")}
                labels = {"method": method["label"], "versus_method": versus["label"]}
                first = {key: gaps.pop(key) for key in OF_PAIRS}
                names = self._names(scenario, method)
                self._paired[-1].append(names | other | first | labels | gaps)

    def _names(self, scenario: int, method: dict[str, Any]) -> dict[str, Any]:
        return self._scenarios[scenario] | {key: method.get(key) for key in ("path", "criterion")}

    def _means(
        self, columns: dict[str, Any], failed: int, shares: dict[str, bool], method: dict[str, Any]
    ) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        for label, values in columns.items():
            found = average(values[_known(values)], shares[label], self.metrics[label].limits)
            cells |= {label + end: value for end, value in zip(ENDS, found, strict=True)}
        row = {"trials": int(_known(columns["pcms"]).sum()), "failed": failed}
        # The first release's columns keep their places.
        first = [n + end for n in ALWAYS for end in ("", "_low", "_high")[: 1 + 2 * (n in SHARES)]]
        return row | {name: cells[name] for name in first} | {"method": method["label"]} | cells

    def _differences(
        self, ours: dict[str, Any], theirs: dict[str, Any], shares: dict[str, bool]
    ) -> dict[str, Any]:
        a, b = ours["pcms"][:, 0], theirs["pcms"][:, 0]
        if not (trials := int((~np.isnan(a + b)).sum())):
            return {}
        row = paired(int((a > b).sum()), int((a < b).sum()), trials)
        for label in self.listed:
            both = _known(ours[label]) & _known(theirs[label])
            found = difference(ours[label][both], theirs[label][both], shares[label])
            row |= {f"{label}_{name}": value for name, value in zip(OF_GAPS, found, strict=True)}
        return row

    def check(self, view: View) -> None:
        view.check(self.keys, list(self.metrics), self.shown, self.labels)

    def against(self, baseline: str, metric: str) -> list[Rows]:
        """For each scenario, each other method's paired difference from ``baseline``."""
        others = [label for label in self.labels if label != baseline]
        pairs = ({(r["method"], r["versus_method"]): r for r in rows} for rows in self._paired)
        return [[_gap(each, label, baseline, metric) for label in others] for each in pairs]

    def paired_columns(self) -> list[str]:
        names = ["path", "criterion", "versus_path", "versus_criterion", *OF_PAIRS]
        gaps = [f"{label}_{name}" for label in self.listed for name in OF_GAPS]
        return [*self.keys, *names, "method", "versus_method", *gaps]

    def trial_columns(self) -> list[str]:
        names = [*self.keys, "path", "criterion", *OF_TRIALS, "method", "seconds", *self.listed]
        return list(dict.fromkeys(names))

    def trials(self) -> Iterator[dict[str, Any]]:
        for scenario in self._scenarios:
            for _, group in itertools.groupby(self._measured(scenario), lambda x: x[0].trial):
                found = {row.method: (row, measured) for row, measured in group}
                for i, method in self._methods:
                    if i in found:
                        yield self._names(scenario, method) | self._trial(method, *found[i])

    def _trial(self, method: dict[str, Any], row: Row, measured: dict[str, Any]) -> dict[str, Any]:
        cells = {
            "trial": row.trial,
            "correct": int(measured["pcms"]),
            "truth": row.truth and json.loads(row.truth),
            "blocks": row.blocks and json.loads(row.blocks),
            "on_path": row.on_path,
            "coef_error": _number(measured["coef_error"]),
            "path_seconds": row.path_seconds,
            "criterion_seconds": row.criterion_seconds,
            "warnings": row.warnings and json.loads(row.warnings),
            "error": row.error or _first_fault(measured),
            "method": method["label"],
            "seconds": row.seconds,
        }
        return cells | {name: _number(measured[name]) for name in self.listed if name not in cells}


def shown_metrics(study: dict[str, Any]) -> list[str]:
    """The labels of the metrics that a report shows."""
    return [about["label"] for about in study["metrics"]] or ["pcms"]


def scenarios_of(study: dict[str, Any]) -> Rows:
    """Each scenario's values, with None for the keys that only others have."""
    values = [entry["values"] for entry in study["scenarios"]]
    found = dict.fromkeys(key for each in values for key in each)
    keys = sorted(found, key=lambda key: (key != "title", key != "generator"))
    blank = {key: "gaussian" if key == "generator" else None for key in keys}
    return [blank | each for each in values]


def _gap(pairs: dict[Any, Any], method: str, baseline: str, metric: str) -> dict[str, Any]:
    """A pair is kept in one order only, so it may have to be turned round."""
    turned = (method, baseline) not in pairs
    row = pairs.get((baseline, method) if turned else (method, baseline), {})
    prefix = "" if metric == "pcms" else f"{metric}_"
    gap, low, high, p_value = (row.get(prefix + name) for name in OF_GAPS)
    wins, losses = row.get("wins", 0), row.get("losses", 0)
    if turned:
        gap, low, high = (None if x is None else 0.0 - x for x in (gap, high, low))
        wins, losses = losses, wins
    found = {"method": method, "wins": wins, "losses": losses, "p_value": p_value}
    return found | {"difference": gap, "difference_low": low, "difference_high": high}


def _first_fault(measured: dict[str, Any]) -> str | None:
    return next((value for value in measured.values() if isinstance(value, str)), None)


def _known(values: Any) -> Any:
    return ~np.isnan(values[:, 1])


def _number(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value[0] / value[1] if value[1] else None
    return None if isinstance(value, str) else int(value) if isinstance(value, bool) else value


def _outcome(row: Row, has_path: bool) -> Outcome:
    return Outcome(
        truth=frozenset(json.loads(row.truth or "[]")),
        blocks=frozenset(json.loads(row.blocks or "[]")),
        on_path=bool(row.on_path) if has_path and (row.error or row.on_path is not None) else None,
        seconds=row.seconds,
        path_seconds=row.path_seconds,
        criterion_seconds=row.criterion_seconds,
        warnings=frozenset(json.loads(row.warnings)) if has_path and row.warnings else None,
        failed=row.error is not None,
    )
