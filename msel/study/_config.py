"""What a study is, and reading one from TOML."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msel._base.errors import MselError, listing
from msel.study._checks import known_keys, whole
from msel.study._methods import Method, identify
from msel.study._scenario import KEYS, MOST_SCENARIOS, MOST_SEED, Scenario, count_blocks, grid

PRESETS = Path(__file__).with_name("presets")
SETTINGS = ("seed", "trials", "paths", "criteria", "max_blocks", "min_blocks")
MOST_BYTES = 2**22


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every path with every criterion, on ``trials`` draws of each scenario.

    ``paths`` and ``criteria`` hold specs or instances. Everything is checked here, before any
    work. ``dataclasses.replace`` gives a changed copy.
    """

    scenarios: Sequence[Scenario]
    paths: Sequence[Any] = ("bomp",)
    criteria: Sequence[Any] = ("ebicr",)
    trials: int = 100
    seed: int = 0
    max_blocks: int | None = None
    min_blocks: int = 0
    name: str = ""
    _methods: list[Method] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        scenarios = _several("scenarios", self.scenarios)
        if not all(isinstance(scenario, Scenario) for scenario in scenarios):
            raise MselError("scenarios must hold Scenario objects; msel.study.grid makes them.")
        paths, criteria = _several("paths", self.paths), _several("criteria", self.criteria)
        most = None if self.max_blocks is None else whole("max_blocks", self.max_blocks, 1)
        checked = {
            # Tables may overlap; a scenario that they share is run once.
            "scenarios": tuple({scenario.key: scenario for scenario in scenarios}.values()),
            "paths": paths,
            "criteria": criteria,
            "trials": whole("trials", self.trials, 1),
            "seed": whole("seed", self.seed, 0, MOST_SEED),
            "max_blocks": most,
            "min_blocks": whole("min_blocks", self.min_blocks, 0),
            "_methods": identify("path", paths) + identify("criterion", criteria),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        if len(self.scenarios) > MOST_SCENARIOS:
            raise MselError(f"The study has over {MOST_SCENARIOS:,} scenarios; split it up.")
        for scenario in self.scenarios:
            room = ((scenario.measurements or 0) - 1) // (scenario.block_size or 1)
            if self.min_blocks > (limit := min(count_blocks(scenario), room, most or room)):
                raise MselError(
                    f"min_blocks = {self.min_blocks} is too many: max_blocks, the columns and the "
                    f"{scenario.measurements} measurements allow {limit}; lower it."
                )

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Study":
        """Read a TOML file or, where no file has that name, a packaged preset."""
        path = Path(source)
        if str(source) in presets() and not os.path.isfile(path):
            path = PRESETS / f"{source}.toml"
        table = _parse(path)
        try:
            return cls(scenarios=_scenarios(table, path.parent), name=path.stem, **table)
        except MselError as error:
            raise type(error)(f"{source}: {error}") from error


def presets() -> list[str]:
    """The names of the packaged studies."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def methods_of(study: Study) -> list[Method]:
    """The study's paths, then its criteria."""
    return study._methods


def resolved(study: Study) -> dict[str, Any]:
    """The study as the store keeps it."""
    settings = ("name", "seed", "trials", "max_blocks", "min_blocks")
    return {key: getattr(study, key) for key in settings} | {
        "scenarios": [{"key": s.key, "values": s.to_dict()} for s in study.scenarios],
        "methods": [
            {"kind": m.kind, "label": m.label, "key": m.key, "spec": m.spec, "source": m.source}
            for m in study._methods
        ],
    }


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot read the study {path} ({getattr(error, 'strerror', error)}); "
            f"name a TOML file, or a preset: {listing(presets())}."
        ) from error
    if len(raw) > MOST_BYTES:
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


def _scenarios(table: dict[str, Any], folder: Path) -> list[Scenario]:
    """Check the file's keys, and take its scenarios out of ``table``."""
    for key in table.keys() & set(KEYS):
        raise MselError(f"{key} belongs to a scenario; move it below the line [scenario].")
    known_keys(table, (*SETTINGS, "scenario"), "the study")
    tables = table.pop("scenario", [])
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(keys, dict) for keys in tables):
        raise MselError("There is no [scenario] table; add one, or several [[scenario]] tables.")
    scenarios = []
    for number, keys in enumerate(tables, 1):
        for key in keys.keys() & set(SETTINGS):
            raise MselError(f"{key} belongs to the whole study; move it above the first scenario.")
        try:
            known_keys(keys, KEYS, "the scenario")
            scenarios += grid(**keys, folder=folder)
        except MselError as error:
            if len(tables) == 1:
                raise
            raise MselError(f"[[scenario]] number {number}: {error}") from error
    return scenarios


def _several(key: str, value: Any) -> tuple[Any, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str | dict)
    if not (items := tuple(value) if many else (value,)):
        raise MselError(f"{key} is empty; list at least one.")
    return items
