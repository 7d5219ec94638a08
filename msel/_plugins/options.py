"""Method specs, ``NAME:option=value,…``, with a dataclass's fields as the typed options."""

import dataclasses
import inspect
import math
import types
import typing
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from msel._base.errors import MethodError, MselError, suggest

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_WORDS = {int: "a whole number", float: "a finite number", bool: "true or false", str: "text"}


@dataclasses.dataclass(frozen=True)
class Option:
    """One field. ``allowed`` holds types and literal values; ``default`` may be MISSING."""

    name: str
    allowed: tuple[Any, ...]
    default: Any
    help: str

    @property
    def expected(self) -> str:
        return " or ".join(
            _WORDS.get(a) or getattr(a, "__name__", as_text(a)) for a in self.allowed
        )

    @property
    def spellable(self) -> bool:
        return any(a in _WORDS or not isinstance(a, type) for a in self.allowed if a is not None)

    def accepts(self, value: object) -> bool:
        # The author's default stands, be it infinite or an undeclared None.
        if type(value) is type(self.default) and as_text(value) == as_text(self.default):
            return True
        return any(_matches(value, allowed) for allowed in self.allowed)

    def parse(self, text: str) -> Any:
        """The value that ``text`` spells, or MISSING."""
        for allowed in self.allowed:
            if not isinstance(allowed, type) and text.casefold() == as_text(allowed).casefold():
                return allowed
        for allowed in self.allowed:
            with suppress(ValueError, KeyError):
                if allowed is bool:
                    return _BOOLEANS[text.casefold()]
                if allowed is int and float(text).is_integer():
                    return int(text) if text.lstrip("+-").isdigit() else int(float(text))
                if allowed is float and math.isfinite(float(text)):
                    return float(text)
                if allowed is str:
                    return text
        return self.default if text == as_text(self.default) else dataclasses.MISSING


def _matches(value: Any, allowed: Any) -> bool:
    if allowed is bool:
        return isinstance(value, bool | np.bool_)
    if allowed in (int, float) and isinstance(value, bool):
        return False
    if allowed is int:
        return isinstance(value, Integral)
    if allowed is float:
        return isinstance(value, Real) and math.isfinite(value)
    if isinstance(allowed, type):
        return allowed is not str or isinstance(value, str)
    return type(value) is type(allowed) and value == allowed


def _alternatives(hint: Any) -> tuple[Any, ...]:
    origin = typing.get_origin(hint)
    if origin is Literal:
        return typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return tuple(a for part in typing.get_args(hint) for a in _alternatives(part))
    if hint is types.NoneType:
        return (None,)
    return (origin or hint,) if isinstance(origin or hint, type) else (object,)


def as_text(value: object) -> str:
    """A value as a spec writes it."""
    if value is None or isinstance(value, bool | np.bool_):
        return str(value).lower()
    return str(value)


def options_of(cls: Any) -> dict[str, Option]:
    """The options of a method's class. Fields called ``name`` and ``invariances`` are none."""
    return _read_options(cls)


@cache
def _read_options(cls: type) -> dict[str, Option]:
    if not dataclasses.is_dataclass(cls):
        return {}
    found = {}
    for f in dataclasses.fields(cls):
        if f.init and f.name not in ("name", "invariances"):
            default = f.default_factory() if callable(f.default_factory) else f.default
            allowed = _alternatives(_hint(cls, f, default))
            found[f.name] = Option(f.name, allowed, default, f.metadata.get("help", ""))
    return found


def _hint(cls: type, field: dataclasses.Field[Any], default: object) -> Any:
    """A field's type. Each is evaluated apart, so that one unknown name spoils no other."""
    owner = next(c for c in cls.__mro__ if field.name in inspect.get_annotations(c))
    alone = type("_", (), {"__annotations__": {"_": field.type}, "__module__": owner.__module__})
    try:
        return typing.get_type_hints(alone)["_"]
    except NameError:  # a name that is local, or imported for type checkers only
        return object if default is None or default is dataclasses.MISSING else type(default)


def name_of(method: object) -> str:
    """The name of a method, given as a class or an instance."""
    cls = method if isinstance(method, type) else type(method)
    return str(getattr(method, "name", cls.__name__.lower()))


def build(cls: type, settings: str) -> Any:
    """An instance of ``cls`` from the part of a spec after the colon."""
    name, options, values = name_of(cls), options_of(cls), {}
    for setting in filter(str.strip, settings.split(",")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if key not in options:
            raise MselError(f"{name} has no option {key!r}; {suggest(key, options)}")
        if not equals or key in values:
            raise MselError(f"Give {name}'s option {key} one value, as in {name}:{key}=VALUE.")
        values[key] = options[key].parse(text)
        if values[key] is dataclasses.MISSING:
            if not options[key].spellable:
                raise MselError(f"{name}'s option {key} cannot be text; set it on an instance.")
            raise MselError(f"{name}'s option {key} must be {options[key].expected}, not {text!r}.")
    for key, option in options.items():
        if option.default is dataclasses.MISSING and key not in values:
            raise MselError(f"{name} needs the option {key}; write {name}:{key}=VALUE.")
    try:
        return cls(**values)
    except ValueError as error:
        raise MselError(f"Bad option for {name}: {str(error).rstrip('.')}.") from error
    except (Exception, SystemExit) as error:
        raise MethodError(f"{name} could not be created: {error!r}; tell its author.") from error


def check_options(method: object) -> None:
    """Give an instance built in Python the checks that a spec gets."""
    for key, value in values_of(method).items():
        if not (option := options_of(type(method))[key]).accepts(value):
            raise MselError(
                f"{name_of(method)}'s option {key} must be {option.expected}, not {value!r}."
            )


def values_of(method: object) -> dict[str, Any]:
    """Every option's value."""
    return {key: getattr(method, key) for key in options_of(type(method))}


def spell(method: object, *, full: bool = False) -> str:
    """The spec of an instance: with the options that differ from their defaults, or with all."""
    settings = []
    for key, value in values_of(method).items():
        option = options_of(type(method))[key]
        value_text, default_text = (
            as_text(float(v) if float in option.allowed and _matches(v, float) else v)
            for v in (value, option.default)
        )
        if full or value_text != default_text:
            settings.append(f"{key}={value_text}")
    return name_of(method) + (":" + ",".join(settings) if settings else "")
