"""The values in a study: checked, and each given one spelling.

The keys of stored results and the random numbers of every trial rest on these spellings, so they
must never change.
"""

import hashlib
import inspect
import json
import numbers
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import is_dataclass
from typing import Any

import numpy as np

import msel
from msel._base.errors import MselError, suggest
from msel._plugins.options import spell, values_of

MAX_SEED = 2**63 - 1
DESCRIPTIVE = ("name", "title", "limits", "better", "requires")  # attributes that are no options
SECOND_DRAW = 500_000_000  # added to a trial's number for its new rows; no study is that long


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _refusal(key: str, value: object, wanted: str) -> MselError:
    text = f"the text {value!r}; write it without quotes" if isinstance(value, str) else repr(value)
    return MselError(f"{key} must be {wanted}, not {text}.")


def whole(key: str, value: Any, low: int, high: int = 10**9) -> int:
    """``value`` as an int within the bounds; 1e3 counts as 1000."""
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise _refusal(key, value, f"a whole number from {low} to {high:,}")
    return int(value)


def real(key: str, value: Any, low: float, high: float) -> float:
    """``value`` as a float within the bounds."""
    if not (_is_number(value) and low <= value <= high):
        raise _refusal(key, value, f"a number from {low:.4g} to {high:.4g}")
    # One value, one seed: -0.0 becomes 0.0, and 0.1 * 3 becomes 0.3.
    return float(f"{float(value):.12g}") + 0.0


def among(name: object, known: Collection[str], fault: str) -> None:
    """Refuse a name that is not ``known``, with the ``fault`` and the nearest one that is."""
    if not isinstance(name, str) or name not in known:
        raise MselError(f"{fault}; {suggest(str(name), known)}")


def known_keys(given: Iterable[str], known: Collection[str], where: str) -> None:
    for key in given:
        among(key, known, f"Unknown key {key!r} in {where}")


def several(key: str, value: Any, may_be_empty: bool = False) -> tuple[Any, ...]:
    """A list as a tuple, and anything else as a tuple of one."""
    many = isinstance(value, Iterable) and not isinstance(value, str | dict)
    if not (items := tuple(value) if many else (value,)) and not may_be_empty:
        raise MselError(f"{key} is empty; list at least one.")
    return items


def dumps(value: Any, **layout: Any) -> str:
    """Standard JSON, in which infinity is 1e999: every parser reads that back as infinity."""
    text = json.dumps(value, **layout)
    if "Infinity" not in text:
        return text
    return re.sub(r'("(?:\\.|[^"\\])*")|Infinity', lambda found: found[1] or "1e999", text)


def key_of(content: dict[str, Any]) -> str:
    """The one spelling of ``content``: keys sorted, and no spaces."""
    return dumps(content, sort_keys=True, separators=(",", ":"))


def trial_rng(seed: int, source: str | int, trial: int) -> np.random.Generator:
    """A trial's random numbers, from a scenario's key or from the number of a shared stream."""
    seed, trial = whole("seed", seed, 0, MAX_SEED), whole("trial", trial, 0)
    if isinstance(source, int):
        return np.random.default_rng((seed, trial, source))
    hashed = hashlib.sha256(f"{seed}|{source}|{trial}".encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(hashed, "big")))


def spec_of(instance: object, full: bool) -> str:
    """A plugin's spec, with all of its options or with those that are not at their defaults."""
    spec, values = spell(instance, full=full), settings_of(instance)
    if not is_dataclass(instance):
        spec += ":" * bool(values) + ",".join(f"{key}={v}" for key, v in values.items())
    elif full and isinstance(instance, msel.Atoms):  # whose function and ranges are no options
        spec += f",function={plain_value(instance.function)},ranges={instance.ranges}"
    for key, value in values.items():
        if (text := by_content(value)) is not None:
            spec = spec.replace(f"{key}={value}", f"{key}={text}")
    return spec


def plain_value(value: Any) -> Any:
    """A key's value as JSON and a table's cell can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float | None) and value == value:
        return value
    if isinstance(value, list | tuple):
        items = [plain_value(item) for item in value]
        return str([f"{x:.12g}" if isinstance(x, float) else x for x in items]).replace("'", "")
    return os.fspath(value) if isinstance(value, os.PathLike) else by_content(value) or str(value)


def by_content(value: Any) -> str | None:
    """A name for a value that prints only in part, or prints its address; None for any other."""
    if isinstance(value, np.ndarray):
        return f"array#{_digest(value.tolist())}"
    if inspect.isfunction(value) and (code := _code([value])):
        captured = value.__defaults__, inspect.getclosurevars(value).nonlocals
        return f"{value.__name__}#{_digest((code, value.__code__.co_names, captured))}"
    if hasattr(value, "get_params") and not isinstance(value, type):  # scikit-learn's
        return f"{type(value).__name__}#{_digest(_nested(value.get_params(deep=False)))}"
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


def settings_of(instance: object) -> dict[str, Any]:
    """The options. A class that is no dataclass declares none, so its attributes stand in."""
    if is_dataclass(instance):
        return values_of(instance)
    attributes = sorted(getattr(instance, "__dict__", {}).items())
    return {key: v for key, v in attributes if key not in DESCRIPTIVE and not key.startswith("_")}


def source_of(cls: type, spec: str = "") -> str | None:
    """A hash of ``spec`` and of a class's own methods, whose source even a notebook keeps."""
    own = [f for name, f in vars(cls).items() if not name.startswith("__")]
    code = _code(filter(inspect.isfunction, own))
    return None if code is None else _digest(spec + code)


def _code(functions: Iterable[Any]) -> str | None:
    try:
        return "".join(map(inspect.getsource, functions))
    except (OSError, TypeError):
        return None


def _digest(content: object) -> str:
    return hashlib.sha256(str(content).encode(errors="replace")).hexdigest()[:16]
