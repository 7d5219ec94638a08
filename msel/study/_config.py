"""What a study is, as Python or a TOML file gives it."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from msel._base.errors import MselError, listing
from msel._plugins.kinds import KINDS, Kind
from msel.study._grid import MAX_SCENARIOS, GeneratedScenario, as_scenario, grid
from msel.study._methods import Method, Part, describe_method, identify
from msel.study._scenario import KEYS, Scenario, count_blocks
from msel.study._summary import ALWAYS, About, View, check_names
from msel.study._values import MAX_SEED, among, known_keys, real, several, whole

PRESETS = Path(__file__).with_name("presets")
MAX_BYTES = 2**22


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
        for key in "methods", "metrics", "figures", "paths", "criteria":
            if not isinstance(value := getattr(self, key), _Unless):
                vars(self)[key] = several(key, value, may_be_empty=key not in ("paths", "criteria"))
        self._check_scenarios(scenarios)
        methods, metrics = self._methods(), _each("metric", self.metrics)
        parts = [part for method in methods for part in method.parts]
        parts.sort(key=lambda part: (part.kind != "path", part.kind != "criterion"))
        parts += [s.part for s in scenarios if isinstance(s, GeneratedScenario)] + metrics
        for kind in KINDS:  # the store cannot tell two classes with one key apart
            classes = {(p.key, type(p.instance)): p.label for p in parts if p.kind == kind}
            _refuse_twins(kind, [(key, label) for (key, _), label in classes.items()])
        parts = list({(part.kind, part.label, part.key): part for part in parts}.values())
        listed = [metric.label for metric in metrics]
        metrics += _each("metric", [name for name in ALWAYS if name not in listed])
        vars(self)["_lineup"] = Lineup(methods, metrics, parts)

        keys = list(dict.fromkeys(key for s in self.scenarios for key in s.to_dict()))
        check_names(keys, metrics)
        for figure in self.figures:
            View.of(figure).check(keys, [metric.label for metric in metrics], listed, self.labels)
        if (baseline := self.baseline) is not None:
            among(baseline, self.labels, f"The baseline {baseline!r} is no method's label")

    def _methods(self) -> list[Method]:
        limits = {"max_blocks": self.max_blocks, "min_blocks": self.min_blocks}
        methods = []
        if not self.methods or {type(self.paths), type(self.criteria)} != {_Unless}:
            pairs = product(_each("path", self.paths), _each("criterion", self.criteria))
            methods = [describe_method({"path": p, "criterion": c}, limits) for p, c in pairs]
        for number, entry in enumerate(self.methods, 1):
            try:
                methods.append(describe_method(entry, limits))
            except MselError as error:
                raise type(error)(f"Method number {number}: {error}") from error
        _refuse_twins("method", [(method.label, method.label) for method in methods])
        return methods

    def _check_scenarios(self, given: list[Any]) -> None:
        if len(self.scenarios) > MAX_SCENARIOS:
            raise MselError(f"The study has over {MAX_SCENARIOS:,} scenarios; split it up.")
        classes = dict.fromkeys((scenario.key, type(scenario)) for scenario in given)
        _refuse_twins("scenario", [(key, cls.__name__) for key, cls in classes])
        for scenario in (scenario for scenario in given if isinstance(scenario, Scenario)):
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
        table = _read_toml(path)
        try:
            return cls(scenarios=_take_scenarios(table, path.parent), name=path.stem, **table)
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
    parts = [identify(kind, item) for item in given]
    _refuse_twins(kind, [(part.label, part.label) for part in parts])
    return parts


def _refuse_twins(noun: str, things: Iterable[tuple[str, str]]) -> None:
    """Each thing is the text that has to tell it from the others, and its name for the user."""
    seen = set()
    for identity, name in things:
        if identity in seen:
            raise MselError(f"The study has two of the {noun} {name!r}; remove or rename one.")
        seen.add(identity)


def presets() -> list[str]:
    """The names of the packaged studies."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot read the study {path} ({getattr(error, 'strerror', error)}); "
            f"name a TOML file, or a preset: {listing(presets())}."
        ) from error
    if len(raw) > MAX_BYTES:
        raise MselError(f"{path} is over 4 MiB, too large for a study; name a TOML file.")
    # Windows editors and PowerShell write byte-order marks, and UTF-16.
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub("\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig"))
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise MselError(
            f"Line {line} of {path} is not UTF-8 text; name a TOML file, saved as UTF-8."
        ) from error
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        faulty = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
        pasted = sorted(set(faulty) & set("“”‘’−–\N{NO-BREAK SPACE}"))
        remedy = "text needs quotes, lists need brackets, and decimals need a point"
        if pasted:
            remedy = f"retype {listing(map(repr, pasted))} as plain quotes, hyphens and spaces"
        raise MselError(f"{path} is not valid TOML: {error}; {remedy}.") from error


def _take_scenarios(table: dict[str, Any], folder: Path) -> list[Any]:
    """Check the file's keys, and take its scenarios out of ``table``."""
    settings = [f.name for f in fields(Study) if f.init and f.name not in ("scenarios", "name")]
    for key in sorted(table.keys() & {*KEYS, "generator"}):
        raise MselError(f"{key} belongs to a scenario; move it below the line [scenario].")
    known_keys(table, (*settings, "scenario"), "the study")
    tables = several("scenario", table.pop("scenario", []), may_be_empty=True)
    if not tables or not all(isinstance(keys, dict) for keys in tables):
        raise MselError("There is no [scenario] table; add one, or several [[scenario]] tables.")
    if any("folder" in keys for keys in tables):
        raise MselError("Unknown key 'folder' in the scenario; a file's name may hold its folder.")
    scenarios = []
    for number, keys in enumerate(tables, 1):
        try:
            scenarios += grid(**keys, folder=folder)
        except MselError as error:
            # A generator may have a key with a setting's name, so this is asked only now.
            for key in (key for key in settings if f"Unknown key {key!r}" in str(error)):
                raise MselError(
                    f"{key} belongs to the whole study; move it above the first scenario."
                ) from error
            if len(tables) == 1:
                raise
            raise MselError(f"[[scenario]] number {number}: {error}") from error
    return scenarios
