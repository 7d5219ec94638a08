"""What a study is."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from msel._base.errors import MselError, suggest
from msel._plugins.kinds import Kind
from msel.study._checks import real, several, whole
from msel.study._file import PRESETS, presets, read_toml, take_scenarios
from msel.study._grid import MAX_SCENARIOS, GeneratedScenario, as_scenario
from msel.study._keys import MAX_SEED
from msel.study._methods import Method, describe_method
from msel.study._metrics import ALWAYS, About, check_names
from msel.study._parts import Part, distinct, identify, twice
from msel.study._scenario import Scenario, count_blocks
from msel.study._views import View


class _Unless(tuple[str, ...]):
    """A default that holds only where a study lists no ``methods``."""


class Lineup(NamedTuple):
    """A study's methods and metrics, resolved, and every plugin that they and its scenarios use."""

    methods: list[Method]
    metrics: list[Part]
    parts: list[Part]


@dataclass(frozen=True, kw_only=True)
class Study:
    """Some methods, on ``trials`` draws of each scenario. All is checked here, before any work.

    Parameters
    ----------
    scenarios : list
        From `grid`; or `Scenario` objects; or instances of a `ScenarioGenerator`.
    paths, criteria : lists of specs or instances
        Every path runs with every criterion, unless only ``methods`` is given.
    methods : list of dicts
        Each has an ``estimator`` and its options, or any of ``path``, ``criterion``, ``noise``,
        ``intercept``, ``estimate``, ``max_blocks``, ``min_blocks``, ``dictionary``, ``block_size``,
        ``family``, ``duplicates`` and ``analyze``; and may have a ``label``.
        A bare estimator, criterion or path generator stands for such a dict.
    metrics : list of specs or instances
        What the report shows. By default, how often the true blocks are selected.
    trials, seed : int
    max_blocks, min_blocks : int
        As in `msel.select`. They do not bind an estimator.
    timeout : float, optional
        Seconds for one method on one trial, after which it fails there.
    baseline : str, optional
        The label of the method that the report sets the others against. By default, the first.
    figures : list of dicts
        The report's figures, each with the arguments of `Results.figures`.
    name : str

    Examples
    --------
    >>> from msel.study import grid
    >>> scenarios = grid(measurements=50, columns=80, true_blocks=2, snr_db=[0, 5])
    >>> Study(scenarios=scenarios, methods=[{"criterion": "grrt"}, "lasso_cv"]).labels
    ['bomp + grrt', 'lasso_cv']
    """

    scenarios: Sequence[Any]
    paths: Sequence[Any] = _Unless(["bomp"])
    criteria: Sequence[Any] = _Unless(["ebicr"])
    methods: Sequence[Any] = ()
    metrics: Sequence[Any] = ()
    trials: int = 100
    seed: int = 0
    max_blocks: int | None = None
    min_blocks: int = 0
    timeout: float | None = None
    baseline: str | None = None
    figures: Sequence[Mapping[str, Any]] = ()
    name: str = ""
    _lineup: Lineup = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        scenarios = [as_scenario(given) for given in several("scenarios", self.scenarios)]
        most = None if self.max_blocks is None else whole("max_blocks", self.max_blocks, 1)
        vars(self).update(
            # Tables may overlap; a scenario that they share is run once.
            scenarios=tuple({scenario.key: scenario for scenario in scenarios}.values()),
            trials=whole("trials", self.trials, 1),
            seed=whole("seed", self.seed, 0, MAX_SEED),
            max_blocks=most,
            min_blocks=whole("min_blocks", self.min_blocks, 0),
            timeout=None if self.timeout is None else real("timeout", self.timeout, 0.001, 1e6),
        )
        for key in "methods", "metrics", "figures":
            vars(self)[key] = several(key, getattr(self, key), may_be_empty=True)
        for key in "paths", "criteria":
            if not isinstance(getattr(self, key), _Unless):
                vars(self)[key] = several(key, getattr(self, key))
        self._check_scenarios(scenarios)
        methods, metrics = self._methods(), _each("metric", self.metrics)
        parts = [part for method in methods for part in method.parts]
        parts.sort(key=lambda part: (part.kind != "path", part.kind != "criterion"))
        parts += [s.part for s in scenarios if isinstance(s, GeneratedScenario)] + metrics
        listed = {metric.label for metric in metrics}
        metrics += _each("metric", [name for name in ALWAYS if name not in listed])
        vars(self)["_lineup"] = Lineup(methods, metrics, distinct(parts))

        keys = list(dict.fromkeys(key for s in self.scenarios for key in s.to_dict()))
        check_names(keys, metrics)
        measured = [metric.label for metric in metrics]
        for figure in self.figures:
            View.of(figure).check(keys, measured, sorted(listed), self.labels)
        if self.baseline is not None and self.baseline not in self.labels:
            hint = suggest(str(self.baseline), self.labels)
            raise MselError(f"The baseline {self.baseline!r} is no method's label; {hint}")

    def _methods(self) -> list[Method]:
        limits = {"max_blocks": self.max_blocks, "min_blocks": self.min_blocks}
        methods = []
        if not self.methods or {type(self.paths), type(self.criteria)} != {_Unless}:
            pairs = product(_each("path", self.paths), _each("criterion", self.criteria))
            methods = [describe_method({"path": p, "criterion": c}, limits) for p, c in pairs]
        for number, entry in enumerate(self.methods, 1):
            try:
                method = describe_method(entry, limits)
            except MselError as error:
                raise type(error)(f"Method number {number}: {error}") from error
            if method.label in (other.label for other in methods):
                raise twice("method", method.label)
            methods.append(method)
        return methods

    def _check_scenarios(self, given: list[Any]) -> None:
        if len(self.scenarios) > MAX_SCENARIOS:
            raise MselError(f"The study has over {MAX_SCENARIOS:,} scenarios; split it up.")
        classes = {scenario.key: type(scenario) for scenario in self.scenarios}
        for scenario in given:
            if classes[scenario.key] is not type(scenario):
                raise twice("scenario", type(scenario).__name__)
            if not isinstance(scenario, Scenario):
                continue
            room = ((scenario.measurements or 0) - 1) // (scenario.block_size or 1)
            limit = min(count_blocks(scenario), room, self.max_blocks or room)
            if self.min_blocks > limit:
                raise MselError(
                    f"min_blocks = {self.min_blocks} is too many: max_blocks, the columns and the "
                    f"{scenario.measurements} measurements allow {limit}; lower it."
                )

    @property
    def labels(self) -> list[str]:
        """The methods' labels, in the order of the tables."""
        return [method.label for method in self._lineup.methods]

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Study":
        """Read a TOML file or, where no file has that name, a packaged preset."""
        path = Path(source)
        if str(source) in presets() and not os.path.isfile(path):
            path = PRESETS / f"{source}.toml"
        table = read_toml(path)
        try:
            return cls(scenarios=take_scenarios(table, path.parent), name=path.stem, **table)
        except MselError as error:
            raise type(error)(f"{source}: {error}") from error


def lineup(study: Study) -> Lineup:
    return study._lineup


def resolved(study: Study) -> dict[str, Any]:
    """The study as the store keeps it."""
    settings = ("name", "seed", "trials", "max_blocks", "min_blocks", "timeout", "baseline")
    methods, metrics, parts = study._lineup
    listed = metrics[: len(study.metrics)]
    return {key: getattr(study, key) for key in settings} | {
        "scenarios": [{"key": s.key, "values": s.to_dict()} for s in study.scenarios],
        "methods": [part.to_dict() for part in parts],
        "compared": [method.to_dict() for method in methods],
        "metrics": [About.of(m.instance, m.label, m.key)._asdict() for m in listed],
        "figures": [vars(View.of(figure)) for figure in study.figures],
    }


def _each(kind: Kind, given: Sequence[Any]) -> list[Part]:
    parts: list[Part] = []
    for part in (identify(kind, item) for item in given):
        if part.label in (other.label for other in parts):
            raise twice(kind, part.label)
        parts.append(part)
    return parts
