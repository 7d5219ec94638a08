"""What makes a study's method the same method in another run."""

import hashlib
import inspect
from collections.abc import Iterable
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from msel._base.errors import MselError
from msel._plugins.options import spell, values_of
from msel._plugins.registry import BUILTIN, LOCAL, Kind, provider_of, resolve


class Method(NamedTuple):
    kind: Kind
    label: str  # as the study spells it
    key: str  # its identity in the store
    spec: str  # with every option
    source: str | None  # a hash of its options and code, to notice edits
    provider: str
    version: str
    instance: Any


def identify(kind: Kind, given: Iterable[Any]) -> list[Method]:
    """Resolve specs and instances, and refuse two that could not be told apart."""
    methods: list[Method] = []
    for item in given:
        instance = resolve(item, kind)
        entry = provider_of(instance)
        provider, version = (entry.provider, entry.version) if entry else (LOCAL, "")
        short, spec = _spec(instance, full=False), _spec(instance, full=True)
        label = item if isinstance(item, str) else short
        # A built-in keeps its defaults but may gain options; any other method may change both.
        key = short if provider == BUILTIN else f"{provider}/{spec}"
        if any(
            other.label == label
            or (other.key == key and type(other.instance) is not type(instance))
            for other in methods
        ):
            raise MselError(f"The study has two of the {kind} {label!r}; remove or rename one.")
        # A notebook keeps the source of functions, but not of classes.
        own = [f for name, f in vars(type(instance)).items() if not name.startswith("__")]
        code = _code(filter(inspect.isfunction, own))
        source = None if code is None else _hash(spec + code)
        methods.append(Method(kind, label, key, spec, source, provider, version, instance))
    return methods


def _spec(instance: object, full: bool) -> str:
    spec, values = spell(instance, full=full), values_of(instance)
    if not is_dataclass(instance):  # it declares no options, so its attributes stand in
        attributes = sorted(getattr(instance, "__dict__", {}).items())
        values = {key: v for key, v in attributes if key != "name" and not key.startswith("_")}
        spec += ":" * bool(values) + ",".join(f"{key}={v}" for key, v in values.items())
    # An array prints only in part, and a function prints its address.
    for key, value in values.items():
        if isinstance(value, np.ndarray):
            text = f"array#{_hash(value.tolist())}"
        elif inspect.isfunction(value) and (code := _code([value])):
            captured = value.__defaults__, inspect.getclosurevars(value).nonlocals
            text = f"{value.__name__}#{_hash((code, value.__code__.co_names, captured))}"
        else:
            continue
        spec = spec.replace(f"{key}={value}", f"{key}={text}")
    return spec


def _code(functions: Iterable[Any]) -> str | None:
    try:
        return "".join(map(inspect.getsource, functions))
    except (OSError, TypeError):
        return None


def _hash(content: object) -> str:
    return hashlib.sha256(str(content).encode(errors="replace")).hexdigest()[:16]
