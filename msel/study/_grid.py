"""Scenarios from any generator, and sweeps over their keys."""

import functools
import hashlib
import itertools
import math
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from msel._base.errors import MethodError, MselError
from msel._pipeline.attribution import attributed_to
from msel._plugins.options import Option, name_of, options_of
from msel._plugins.registry import BUILTIN, resolve
from msel.study._methods import Part, canonical, configured, identify, template
from msel.study._sample import Sample
from msel.study._scenario import KEYS, Scenario, changed, check_title, read_once
from msel.study._values import (
    by_content,
    key_of,
    known_keys,
    plain_value,
    settings_of,
    source_of,
    trial_rng,
    whole,
)

MAX_SCENARIOS = 10_000
OWN_KEYS = ("title", "stream")  # of every generated scenario, beside its generator's


@dataclass(frozen=True)
class GeneratedScenario:
    """A `ScenarioGenerator` with its keys set. `grid` and `Study` make these.

    Attributes
    ----------
    generator : ScenarioGenerator
    title : str
        A name for the report. It has no effect on the data.
    stream : int, optional
        Scenarios with the same stream get the same random numbers, which smooths a sweep.
    key : str
        The content as canonical JSON: equal keys give equal data.
    """

    generator: Any
    title: str = ""
    stream: int | None = None
    folder: str | os.PathLike[str] = field(default=".", repr=False, compare=False)
    key: str = field(init=False, repr=False)
    part: Part = field(init=False, repr=False, compare=False)
    _digests: dict[str, str] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_title(self.title)
        part = identify("scenario", self.generator)
        vars(self).update(generator=part.instance, folder=os.path.abspath(self.folder))
        name, cls, builtin = name_of(part.instance), type(part.instance), part.provider == BUILTIN
        spec = name if builtin else f"{part.provider}/{name}"
        options = options_of(cls)
        content: dict[str, Any] = {"generator": spec}
        for key, value in self._values().items():
            if key in ("generator", *OWN_KEYS):
                raise MselError(f"The scenario {name} cannot have a key {key}; rename it.")
            # A built-in may gain keys, so those at their defaults stay out.
            if not builtin or value != plain_value(canonical(options[key], options[key].default)):
                content[key] = value
        if self.stream is not None:
            content["stream"] = vars(self)["stream"] = whole("stream", self.stream, 0, 2**32)
        digests = {key: read_once(_hash, key, path) for key, path in self._files().items()}
        part = part._replace(label=name, key=spec, spec=spec, source=source_of(cls))
        vars(self).update(key=key_of(content | digests), part=part, _digests=digests)
        if digests and hasattr(self.generator, "check_files"):
            try:
                self._located().check_files()
            except ValueError as error:
                raise MselError(f"{str(error).rstrip('.')}.") from error

    def _values(self) -> dict[str, Any]:
        options = options_of(type(self.generator))
        return {
            key: plain_value(canonical(options[key], value) if key in options else value)
            for key, value in settings_of(self.generator).items()
        }

    def _files(self) -> dict[str, Path]:
        given = {key: getattr(self.generator, key) for key in options_of(type(self.generator))}
        return {
            key: Path(self.folder, os.path.expanduser(value))
            for key, value in given.items()
            if key.endswith("_file") and isinstance(value, str | os.PathLike) and value
        }

    def _located(self) -> Any:
        """The generator, with the full names of its files."""
        files = {key: str(path) for key, path in self._files().items()}
        return replace(self.generator, **files) if files else self.generator

    def to_dict(self) -> dict[str, Any]:
        """The scenario's keys and their values."""
        title = {"title": self.title} if self.title else {}
        stream = {} if self.stream is None else {"stream": self.stream}
        return title | {"generator": name_of(self.generator)} | self._values() | stream

    def check_files(self) -> None:
        """Refuse to go on where a file no longer holds what the key says."""
        for key, path in self._files().items():
            if read_once(_hash, key, path) != self._digests[key]:
                raise changed(key, path)

    def draw(self, seed: int = 0, trial: int = 0) -> Sample:
        """The data of trial number ``trial`` in any study with this ``seed``."""
        rng = trial_rng(seed, self.key if self.stream is None else self.stream, trial)
        with attributed_to(self.generator, "scenario"):
            return drawn_by(self._located(), rng)


AnyScenario: TypeAlias = Scenario | GeneratedScenario


@functools.lru_cache(maxsize=64)
def _hash(path: Path, modified: int, size: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def drawn_by(generator: Any, rng: np.random.Generator) -> Sample:
    sample = generator.draw(rng)
    if not isinstance(sample, Sample):
        raise MethodError(f"it returned {type(sample).__name__}; return Sample.of(A, Y, X).")
    return sample.checked()


def as_scenario(given: Any) -> AnyScenario:
    """A scenario from one, or from a generator's spec, class or instance."""
    return given if isinstance(given, AnyScenario) else _table(resolve(given, "scenario"), {})[0]


def grid(**keys: Any) -> list[Any]:
    """The scenarios of one ``[scenario]`` table: a list is swept, several give their product.

    Parameters
    ----------
    generator : name, class or instance, or a list of them
        By default ``"gaussian"``, which gives `Scenario` objects.
    folder : path
        Where relative file names count from.
    **keys
        The generator's keys. One that takes a tuple is swept by a list of lists.

    Examples
    --------
    >>> [s.snr_db for s in grid(measurements=50, columns=80, true_blocks=2, snr_db=[0, 5])]
    [0.0, 5.0]
    """
    generators = _swept("generator", keys.pop("generator", "gaussian"))
    folder = keys.pop("folder", ".")
    return [scenario for given in generators for scenario in _table(given, keys, folder)]


def _table(given: Any, keys: dict[str, Any], folder: Any = ".") -> list[AnyScenario]:
    base = template(given, "scenario")
    cls = base if isinstance(base, type) else type(base)
    if cls is template("gaussian", "scenario"):  # the plugin that stands for `Scenario`
        known_keys(keys, ("generator", *KEYS, "title"), "the scenario")
        keys = keys if base is cls else base.keys() | keys
        return [Scenario(**values, folder=folder) for values in _product(keys)]
    options = options_of(cls)
    known_keys(keys, (*options, *OWN_KEYS), f"the scenario {name_of(base)}")
    unswept = {k: [v] for k, v in keys.items() if k in options and _is_one_value(v, options[k])}
    scenarios: list[AnyScenario] = []
    for values in _product(keys | unswept):
        own = {key: values.pop(key) for key in OWN_KEYS if key in values}
        generator = configured(base, "scenario", values)
        scenarios.append(GeneratedScenario(generator, folder=folder, **own))
    return scenarios


def _is_one_value(value: Any, option: Option) -> bool:
    """Whether a sequence is what the key takes, and no sweep."""
    allowed, default = option.allowed, option.default
    if isinstance(value, np.ndarray):
        return np.ndarray in allowed or value.ndim > 1 or by_content(default) is not None
    flat = isinstance(value, list | tuple) and all(np.ndim(item) == 0 for item in value)
    return flat and (tuple in allowed or list in allowed or isinstance(default, tuple))


def _swept(key: str, value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if not (values := value if isinstance(value, list | tuple | range) else [value]):
        raise MselError(f"{key} is an empty list; give it at least one value.")
    return values


def _product(keys: dict[str, Any]) -> list[dict[str, Any]]:
    sweeps = {key: _swept(key, value) for key, value in keys.items()}
    if (count := math.prod(map(len, sweeps.values()))) > MAX_SCENARIOS:
        raise MselError(f"The lists give {count:,} scenarios; sweep at most {MAX_SCENARIOS:,}.")
    return [dict(zip(sweeps, each, strict=True)) for each in itertools.product(*sweeps.values())]
