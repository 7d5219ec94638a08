"""A plugin's instance from the values of a TOML table or a dict."""

import math
from dataclasses import MISSING, is_dataclass, replace
from typing import Any

import numpy as np

from msel._base.errors import MselError, suggest
from msel._pipeline.attribution import attributed_to
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import Option, name_of, options_of
from msel._plugins.registry import find, resolve
from msel.study._checks import real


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
