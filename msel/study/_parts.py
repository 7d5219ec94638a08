"""A study's plugins: made from a table's values, and recognised again in another run."""

import hashlib
import inspect
import math
import os
from collections.abc import Iterable
from dataclasses import MISSING, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import msel
from msel._base.errors import MselError, suggest
from msel._pipeline.attribution import attributed_to
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import Option, name_of, options_of, spell, values_of
from msel._plugins.registry import BUILTIN, LOCAL, find, provider_of, resolve
from msel.study._checks import real

DESCRIPTIVE = ("name", "title", "limits", "better", "requires")  # attributes that are no options


class Part(NamedTuple):
    """A path, criterion, noise model, estimator, metric or scenario generator, with its options."""

    kind: Kind
    label: str  # as the study spells it
    key: str  # its identity in the store
    spec: str  # with every option
    source: str | None  # a hash of its options and code, to notice edits
    provider: str
    version: str
    instance: Any

    def to_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("kind", "label", "key", "spec", "source")}


def identify(kind: Kind, given: Any) -> Part:
    """Resolve a spec, a class or an instance."""
    instance = resolve(given, kind)
    entry = provider_of(instance)
    provider, version = (entry.provider, entry.version) if entry else (LOCAL, "")
    short, spec = _spec(instance, full=False), _spec(instance, full=True)
    label = given if isinstance(given, str) else short
    # A built-in keeps its defaults but may gain options; any other plugin may change both.
    key = short if provider == BUILTIN else f"{provider}/{spec}"
    code = class_code(type(instance))
    source = None if code is None else digest(spec + code)
    return Part(kind, label, key, spec, source, provider, version, instance)


def distinct(parts: Iterable[Part]) -> list[Part]:
    """``parts`` without repeats. Two classes that the store could not tell apart are refused."""
    found: dict[tuple[str, str], Part] = {}
    classes: dict[tuple[str, str], type] = {}
    for part in parts:
        cls = type(part.instance)
        if classes.setdefault((part.kind, part.key), cls) is not cls:
            raise twice(part.kind, part.label)
        found.setdefault((part.kind, part.label), part)
    return list(found.values())


def twice(noun: str, label: str) -> MselError:
    return MselError(f"The study has two of the {noun} {label!r}; remove or rename one.")


def settings_of(instance: object) -> dict[str, Any]:
    """The options. A class that is no dataclass declares none, so its attributes stand in."""
    if is_dataclass(instance):
        return values_of(instance)
    attributes = sorted(getattr(instance, "__dict__", {}).items())
    return {key: v for key, v in attributes if key not in DESCRIPTIVE and not key.startswith("_")}


def _spec(instance: object, full: bool) -> str:
    spec, values = spell(instance, full=full), settings_of(instance)
    if not is_dataclass(instance):
        spec += ":" * bool(values) + ",".join(f"{key}={v}" for key, v in values.items())
    elif full and isinstance(instance, msel.Atoms):  # whose function and ranges are no options
        spec += f",function={plain_value(instance.function)},ranges={instance.ranges}"
    for key, value in values.items():
        if (text := by_content(value)) is not None:
            spec = spec.replace(f"{key}={value}", f"{key}={text}")
    return spec


def by_content(value: Any) -> str | None:
    """A name for a value that prints only in part, or prints its address; None for any other."""
    if isinstance(value, np.ndarray):
        return f"array#{digest(value.tolist())}"
    if inspect.isfunction(value) and (code := _code([value])):
        captured = value.__defaults__, inspect.getclosurevars(value).nonlocals
        return f"{value.__name__}#{digest((code, value.__code__.co_names, captured))}"
    if hasattr(value, "get_params") and not isinstance(value, type):  # scikit-learn's
        return f"{type(value).__name__}#{digest(_nested(value.get_params(deep=False)))}"
    return None


def plain_value(value: Any) -> Any:
    """A key's value as JSON and a table's cell can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float | None) and value == value:
        return value
    if isinstance(value, list | tuple):
        items = [plain_value(item) for item in value]
        return str([f"{x:.12g}" if isinstance(x, float) else x for x in items]).replace("'", "")
    return os.fspath(value) if isinstance(value, os.PathLike) else by_content(value) or str(value)


def _nested(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _nested(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [_nested(item) for item in value]
    if isinstance(value, np.random.RandomState):
        return _nested(value.get_state())
    if (text := by_content(value) or repr(value)) and " at 0x" in text:
        name = getattr(value, "__qualname__", type(value).__name__)
        return name, _nested(settings_of(value))
    return text


def class_code(cls: type) -> str | None:
    """The source of a class's own methods. A notebook keeps that, but not the class's."""
    own = [f for name, f in vars(cls).items() if not name.startswith("__")]
    return _code(filter(inspect.isfunction, own))


def _code(functions: Iterable[Any]) -> str | None:
    try:
        return "".join(map(inspect.getsource, functions))
    except (OSError, TypeError):
        return None


def digest(content: object) -> str:
    return hashlib.sha256(str(content).encode(errors="replace")).hexdigest()[:16]


def template(given: Any, kind: Kind) -> Any:
    """The class that a bare name or a class stands for; otherwise, the instance."""
    if isinstance(given, str) and ":" not in given:
        return find(given.strip(), kind).cls
    return given if isinstance(given, type) and KINDS[kind].fits(given) else resolve(given, kind)


def configured(base: Any, kind: Kind, values: dict[str, Any]) -> Any:
    """An instance of a `template`, with these options."""
    cls = base if isinstance(base, type) else type(base)
    name, options = name_of(base), options_of(cls)
    for key in values:
        if key not in options:
            raise MselError(f"{name} has no key {key!r}; {suggest(key, options)}")
    values = {key: canonical(options[key], value) for key, value in values.items()}
    for key, option in options.items():
        if key in values and not option.accepts(values[key]):
            raise MselError(f"{name}'s key {key} must be {option.expected}, not {values[key]!r}.")
        if key not in values and option.default is MISSING and base is cls:
            raise MselError(f"{name} lacks {key}; give it a value.")
    with attributed_to(base, kind):
        try:
            if base is cls:
                return cls(**values)
            return replace(base, **values) if is_dataclass(cls) else base
        except ValueError as error:
            raise MselError(f"{str(error).rstrip('.')}.") from error


def canonical(option: Option, value: Any) -> Any:
    """One value for all spellings: 5 and 5.0, 0.3 and 0.1 * 3, a list and a tuple."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list) and tuple in option.allowed:
        return tuple(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return value
    if int in option.allowed and value == int(value):
        return int(value)
    return real(option.name, value, -math.inf, math.inf) if float in option.allowed else value
