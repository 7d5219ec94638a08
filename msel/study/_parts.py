"""What makes a plugin in a study the same plugin in another run."""

import hashlib
import inspect
from collections.abc import Iterable
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from msel._base.errors import MselError
from msel._plugins.options import spell, values_of
from msel._plugins.registry import BUILTIN, LOCAL, Kind, provider_of, resolve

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
