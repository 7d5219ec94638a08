"""From stored results to the rows of a study's tables: means, intervals and paired tests."""

import functools
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, stdtr, stdtrit

from msel._base.errors import MselError
from msel._plugins.options import build
from msel._plugins.registry import BUILTIN, builtins
from msel.study._methods import Part
from msel.study._protocols import Outcome
from msel.study._store import Row, Store
from msel.study._values import among, known_keys

CHOICES = {"log": ("none", "x", "y", "xy"), "intervals": ("bars", "bands", "none")}
# Every summary has these metrics, in this order, and the first four have intervals.
SHARES = ("pcms", "underfit", "overfit", "on_path")
ALWAYS = (*SHARES, "precision", "recall", "size", "coef_error", "path_seconds", "criterion_seconds")
ENDS = ("", "_se", "_low", "_high")
GAPS = ("difference", "difference_low", "difference_high", "p_value")
# The columns after a scenario's keys, in the places that the first release gave them.
PAIRED_COLUMNS = (
    "path", "criterion", "versus_path", "versus_criterion", "trials", "wins", "losses", *GAPS,
    "method", "versus_method",
)  # fmt: skip
TRIAL_COLUMNS = (
    "path", "criterion", "trial", "correct", "truth", "blocks", "on_path", "coef_error",
    "path_seconds", "criterion_seconds", "warnings", "error", "method", "seconds",
)  # fmt: skip
Z = 1.959963984540054  # the normal quantile of a 95 % interval

Rows = list[dict[str, Any]]
Values = NDArray[np.float64]  # (trials, 2): each trial's part and whole; a plain value's whole is 1


@dataclass(frozen=True)
class View:
    """The arguments of `Results.figures`. An empty one is left to the report."""

    metric: str = ""
    x: str = ""
    y: str = ""
    log: str | None = None
    intervals: str = "bars"
    versus: str = ""

    @classmethod
    def of(cls, given: Any) -> "View":
        if not isinstance(given, Mapping):
            raise MselError(f'A figure is a table such as {{ metric = "fdr" }}, not {given!r}.')
        known_keys(given, [field.name for field in fields(cls)], "the figure")
        return cls(**{key: value for key, value in given.items() if value is not None})

    def check(
        self, keys: list[str], metrics: list[str], listed: list[str], methods: list[str]
    ) -> None:
        """Refuse what the study lacks. Only pcms and the ``listed`` metrics have differences."""
        if self.metric != "":
            among(self.metric, metrics, f"There is no figure of {self.metric!r}")
        for key in self.x, self.y:
            if key != "":
                among(key, keys, f"The scenarios have no key {key!r}")
        if self.y and self.x in ("", self.y):
            raise MselError("A heat map needs two keys; give x and y, and make them differ.")
        if self.versus != "":
            among(self.versus, methods, f"versus is {self.versus!r}, which is no method's label")
            if len(methods) < 2:
                raise MselError(f"There is no other method to set against {self.versus}; add one.")
            if self.metric not in ("", "pcms", *listed):
                raise MselError(f"{self.metric} has no paired differences; add it to metrics.")
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) is not None and value not in choices:
                raise MselError(f"{key} must be one of {str(choices)[1:-1]}, not {value!r}.")


class About(NamedTuple):
    """What the report needs of a metric, whose plugin may be gone by then."""

    label: str
    key: str
    title: str
    limits: list[float] | None
    better: str

    @classmethod
    def of(cls, metric: Any, label: str, key: str) -> "About":
        title, better = getattr(metric, "title", label), getattr(metric, "better", "")
        limits = getattr(metric, "limits", None)
        return cls(label, key, str(title), limits and list(map(float, limits)), str(better))


def check_names(keys: Sequence[str], metrics: Sequence[Part]) -> None:
    """Refuse scenario keys and metrics that would share a column."""
    taken = {*PAIRED_COLUMNS, *TRIAL_COLUMNS, "failed"}
    taken |= {name + end for name in ALWAYS for end in ENDS}
    for metric in metrics:
        columns = {metric.label + end for end in ENDS}
        if metric.provider != BUILTIN and columns & taken:
            raise MselError(f"The tables already have a column {metric.label}; rename that metric.")
        taken |= columns
    for key in taken.intersection(keys):
        raise MselError(f"The tables already have a column {key}; rename that key of the scenario.")


@functools.cache
def builtin_metric(key: str) -> Any:
    """The built-in metric with this key in the store, or None."""
    name, _, settings = key.partition(":")
    return next((build(e.cls, settings) for e in builtins("metric") if e.name == name), None)


def from_store(key: str) -> Any:
    """`builtin_metric`, if it needs no data. Only a built-in can be: a folder needs no plugin."""
    metric = builtin_metric(key)
    return metric if getattr(metric, "from_store", False) else None


class Tables:
    """A store's last study, as rows.

    ``scenarios`` holds each scenario's values under all ``keys``. Of the ``metrics``, the study
    has ``listed`` some, and the report has ``shown`` those or else pcms. ``means``, ``pairs`` and
    ``errors_by_scenario`` have a list of rows for each scenario.
    """

    def __init__(self, store: Store, study: dict[str, Any]) -> None:
        self.store, self.study, self.versions = store, study, store.versions()
        self.listed = [about["label"] for about in study["metrics"]]
        self.metrics = {name: About.of(builtin_metric(name), name, name) for name in ALWAYS}
        self.metrics |= {about["label"]: About(**about) for about in study["metrics"]}
        self.shown, self.scenarios = shown_metrics(study), scenarios_of(study)
        self.keys = list(self.scenarios[0])
        gaps = [f"{label}_{name}" for label in self.listed for name in GAPS]
        self.paired_columns = [*self.keys, *PAIRED_COLUMNS, *gaps]
        self.trial_columns = list(dict.fromkeys([*self.keys, *TRIAL_COLUMNS, *self.listed]))
        self.labels: list[str] = [method["label"] for method in study["compared"]]
        ids, method_ids = store.ids("scenarios"), store.ids("methods")
        self._ids = [ids[scenario["key"]] for scenario in study["scenarios"]]
        self._methods = [
            (method_ids[m["key"]], {k: m.get(k) for k in ("path", "criterion")}, m["label"])
            for m in study["compared"]
        ]
        self.unmeasured = 0
        summaries = map(self._summarize, self._ids, self.scenarios)
        self.means, self.pairs, self.errors_by_scenario = zip(*summaries, strict=True)
        self.summary: Rows = [row for rows in self.means for row in rows]
        self.failed: int = sum(row["failed"] for row in self.summary)
        self.missing: int = sum(study["trials"] - row["trials"] for row in self.summary)

    def _measured(self, scenario: int) -> Iterator[tuple[Row, dict[str, Any]]]:
        """Each result, with each metric's value: as a metric returns it, or an error's text."""
        has_path = {i: names["path"] is not None for i, names, _ in self._methods}
        for row in self.store.rows(scenario, 0, self.study["trials"]):
            if row.method in has_path:
                outcome, values = _outcome(row, has_path[row.method]), row.measured
                for about in self.metrics.values():
                    if metric := from_store(about.key):
                        values[about.key] = metric.measure(outcome)
                yield row, {label: values.get(m.key) for label, m in self.metrics.items()}

    def _summarize(self, scenario: int, keys: dict[str, Any]) -> tuple[Rows, Rows, Rows]:
        """A scenario's means, its paired differences, and each method's first error."""
        reach = min(self.store.reach(scenario), self.study["trials"])
        # For each method, (metrics, trials, part and whole); NaN where there is no value.
        values = {i: np.full((len(self.metrics), reach, 2), np.nan) for i, *_ in self._methods}
        failed, is_share = dict.fromkeys(values, 0), dict.fromkeys(self.metrics, True)
        first_errors: dict[int, dict[str, Any]] = {}
        for row, measured in self._measured(scenario):
            fault = _first_fault(measured)
            failed[row.method] += row.error is not None
            self.unmeasured += fault is not None
            if error := row.error or fault:
                first_errors.setdefault(row.method, {"trial": row.trial, "error": error})
            parts = []
            for label, value in measured.items():
                if value is None or isinstance(value, str):
                    value = np.nan, np.nan
                elif not isinstance(value, bool):
                    is_share[label] = False
                parts.append(value if isinstance(value, list | tuple) else (value, 1))
            values[row.method][:, row.trial] = parts
        columns = {i: dict(zip(self.metrics, each, strict=True)) for i, each in values.items()}
        means, pairs, errors = [], [], []
        for i, names, label in self._methods:
            means.append(keys | names | self._means(columns[i], failed[i], is_share, label))
            if i in first_errors:
                errors.append(keys | names | first_errors[i] | {"method": label})
        for (j, versus, other), (i, names, label) in itertools.combinations(self._methods, 2):
            if cells := difference(columns[i]["pcms"], columns[j]["pcms"], share=True):
                cells |= keys | names | {"method": label, "versus_method": other}
                cells |= {f"versus_{key}": name for key, name in versus.items()}
                for metric in self.listed:
                    gap = difference(columns[i][metric], columns[j][metric], is_share[metric])
                    cells |= {f"{metric}_{name}": gap.get(name) for name in GAPS}
                pairs.append({name: cells[name] for name in self.paired_columns})
        return means, pairs, errors

    def _means(
        self, columns: dict[str, Values], failed: int, is_share: dict[str, bool], method: str
    ) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        for label, values in columns.items():
            found = average(values[_known(values)], is_share[label], self.metrics[label].limits)
            cells |= {label + end: value for end, value in zip(ENDS, found, strict=True)}
        row = {"trials": int(_known(columns["pcms"]).sum()), "failed": failed}
        # The first release's columns keep their places.
        first = [n + end for n in ALWAYS for end in ("", "_low", "_high")[: 1 + 2 * (n in SHARES)]]
        return row | {name: cells[name] for name in first} | {"method": method} | cells

    def check(self, view: View) -> None:
        view.check(self.keys, list(self.metrics), self.shown, self.labels)

    def against(self, baseline: str, metric: str) -> list[Rows]:
        """For each scenario, each other method's paired difference from ``baseline``."""
        others = [label for label in self.labels if label != baseline]
        pairs = ({(r["method"], r["versus_method"]): r for r in rows} for rows in self.pairs)
        return [[_gap(each, label, baseline, metric) for label in others] for each in pairs]

    def trials(self) -> Iterator[dict[str, Any]]:
        for scenario, keys in zip(self._ids, self.scenarios, strict=True):
            for _, group in itertools.groupby(self._measured(scenario), lambda x: x[0].trial):
                found = {row.method: (row, measured) for row, measured in group}
                for i, names, label in self._methods:
                    if i in found:
                        yield keys | names | self._trial(label, *found[i])

    def _trial(self, method: str, row: Row, measured: dict[str, Any]) -> dict[str, Any]:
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
            "method": method,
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
    gap, low, high, p_value = (row.get(prefix + name) for name in GAPS)
    wins, losses = row.get("wins", 0), row.get("losses", 0)
    if turned:
        gap, low, high = (None if x is None else 0.0 - x for x in (gap, high, low))
        wins, losses = losses, wins
    found = {"method": method, "wins": wins, "losses": losses, "p_value": p_value}
    return found | {"difference": gap, "difference_low": low, "difference_high": high}


def _first_fault(measured: dict[str, Any]) -> str | None:
    return next((value for value in measured.values() if isinstance(value, str)), None)


def _known(values: Values) -> Any:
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


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95 % interval for a proportion."""
    centre = successes + Z**2 / 2
    half = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4)
    low, high = (centre - half) / (trials + Z**2), (centre + half) / (trials + Z**2)
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def paired(wins: int, losses: int, trials: int) -> dict[str, Any]:
    """A difference of two shares over the same trials, of which ``wins + losses`` disagree.

    The 95 % interval is Agresti and Min's (Wald's, with ½ added to each of the four cells), and
    the p-value that of McNemar's exact test.
    """
    total = trials + 2
    centre = (wins - losses) / total
    half = Z * math.sqrt(wins + losses + 1 - (wins - losses) ** 2 / total) / total
    return {
        "trials": trials,
        "wins": wins,
        "losses": losses,
        "difference": (wins - losses) / trials,
        "difference_low": max(-1.0, centre - half),
        "difference_high": min(1.0, centre + half),
        "p_value": min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5))),
    }


def average(values: Values, share: bool, limits: Any) -> tuple[float | None, ...]:
    """The mean, its standard error, and the ends of its 95 % interval; None where there is none."""
    mean, influence = _ratio(values)
    if mean is None:
        return None, None, None, None
    error = _standard_error(influence)
    if share:
        return mean, error, *wilson(round(mean * len(values)), len(values))
    if error is None:
        return mean, None, None, None
    low, high = _student(mean, error, len(values))
    least, most = limits or (-math.inf, math.inf)
    return mean, error, min(max(low, least), mean), max(min(high, most), mean)


def difference(ours: Values, theirs: Values, share: bool) -> dict[str, Any]:
    """Those of the `GAPS` that exist, on the trials that both methods have."""
    both = _known(ours) & _known(theirs)
    ours, theirs, n = ours[both], theirs[both], int(both.sum())
    if share and n:
        return paired(int((ours > theirs).sum()), int((ours < theirs).sum()), n)
    (first, one), (second, other) = _ratio(ours), _ratio(theirs)
    if first is None or second is None or not math.isfinite(gap := first - second):
        return {}
    if (error := _standard_error(one - other)) is None:
        return {"difference": gap}
    p_value = 2 * float(stdtr(n - 1, -abs(gap) / error)) if error else float(gap == 0)
    return dict(zip(GAPS, (gap, *_student(gap, error, n), p_value), strict=True))


def _ratio(values: Values) -> tuple[float | None, NDArray[np.float64]]:
    """Σ part / Σ whole, and each trial's influence on it (the delta method)."""
    with np.errstate(all="ignore"):
        part, whole = values.sum(axis=0)
        if not whole or np.isnan(mean := part / whole):
            return None, values[:, 0]
        return float(mean), (values[:, 0] - mean * values[:, 1]) * len(values) / whole


def _standard_error(influence: NDArray[np.float64]) -> float | None:
    if (n := len(influence)) < 2:
        return None
    with np.errstate(all="ignore"):
        error = math.sqrt(influence @ influence / (n * (n - 1)))
    return error if math.isfinite(error) else None


def _student(centre: float, error: float, n: int) -> tuple[float, float]:
    half = float(stdtrit(n - 1, 0.975)) * error
    return centre - half, centre + half
