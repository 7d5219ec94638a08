"""The plugins of a study, as the store recognises them, and the methods made of them."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from msel._base.errors import MselError
from msel._pipeline.attribution import attributed_to
from msel._pipeline.plan import Plan, take_plan
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import Option, as_text, name_of, options_of
from msel._plugins.registry import BUILTIN, LOCAL, find, provider_of, resolve
from msel.study._values import among, key_of, known_keys, real, several, source_of, spec_of, whole

# The defaults of `msel.select` and `msel.analyze`. A method's key in the store holds only what
# differs from the first, so that options can be added later.
SELECT: dict[str, Any] = {
    "path": "bomp",
    "criterion": "ebicr",
    "noise": "white",
    "dictionary": None,
    "intercept": False,
    "estimate": "refit",
    "max_blocks": None,
    "min_blocks": 0,
    "block_size": None,
    "family": None,
    "duplicates": "merge",
}
ANALYZE = {"path": "search", "criterion": "evidence", "noise": "auto", "intercept": None}
CHOICES = {
    "family": ("gaussian", "binomial", "multinomial", "poisson"),
    "duplicates": ("merge", "keep"),
}
PARTS: tuple[Kind, ...] = ("path", "criterion", "noise")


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
    short, spec = spec_of(instance, full=False), spec_of(instance, full=True)
    label = given if isinstance(given, str) else short
    # A built-in keeps its defaults but may gain options; any other plugin may change both.
    key = short if provider == BUILTIN else f"{provider}/{spec}"
    source = source_of(type(instance), spec)
    return Part(kind, label, key, spec, source, provider, version, instance)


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
        among(key, options, f"{name} has no key {key!r}")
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


@dataclass(frozen=True)
class Method:
    """One row of a study's tables: an estimator, or a ``plan`` with its problem's ``options``."""

    label: str
    key: str  # its identity in the store
    spec: str  # what it is, whatever its label
    parts: list[Part]  # an estimator, or else the path, the criterion and any others
    plan: Plan | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        labels = {part.kind: part.label for part in self.parts}
        return {"label": self.label, "key": self.key, "spec": self.spec} | labels


def describe_method(entry: Any, limits: dict[str, Any]) -> Method:
    """An entry of ``methods``. ``limits`` holds the study's ``max_blocks`` and ``min_blocks``."""
    if not isinstance(entry, Mapping):
        kinds: list[Kind] = ["criterion", "path"]
        entry = {next((kind for kind in kinds if KINDS[kind].fits(entry)), "estimator"): entry}
    given = dict(entry)
    label = given.pop("label", None)
    if label is not None and not (isinstance(label, str) and label.strip()):
        raise MselError(f"A method's label must be text, not {label!r}.")
    if "estimator" in given:
        return _rival(given.pop("estimator"), given, label)
    known_keys(given, (*SELECT, "analyze", "estimator", "label"), "the method")
    return _pipeline(given, limits, label)


def _checked(key: str, value: Any) -> Any:
    """An option's value, with a plugin as its `Part` and the dictionaries as a list of them."""
    if value is None and key in SELECT and SELECT[key] is None:
        return None
    if key in PARTS:
        return value if isinstance(value, Part) else identify(key, value)
    if key == "dictionary":
        return [identify("dictionary", each) for each in several(key, value)]
    if key in ("analyze", "intercept") and not isinstance(value, bool):
        raise MselError(f"{key} must be true or false, not {value!r}.")
    if key in CHOICES:
        among(value, CHOICES[key], f"{key} cannot be {value!r}")
    if key in ("max_blocks", "min_blocks", "block_size") and (key, value) != ("block_size", "auto"):
        return whole(key, value, int(key != "min_blocks"))
    return value


def _each_part(value: Any, attribute: str) -> Any:
    """``value``, with that attribute in place of each `Part`."""
    if isinstance(value, list):
        return [_each_part(item, attribute) for item in value]
    return getattr(value, attribute) if isinstance(value, Part) else value


def _pipeline(given: dict[str, Any], limits: dict[str, Any], label: str | None) -> Method:
    given = {key: _checked(key, value) for key, value in given.items()}
    thorough, plain = given.pop("analyze", False), SELECT | limits
    settings: dict[str, Any] = plain | (ANALYZE if thorough else {}) | given
    settings |= {kind: _checked(kind, settings[kind]) for kind in PARTS}
    if settings["min_blocks"] > (settings["max_blocks"] or settings["min_blocks"]):
        raise MselError(
            f"min_blocks = {settings['min_blocks']} is too many for max_blocks = "
            f"{settings['max_blocks']}; lower it."
        )
    content = {key: _each_part(value, "key") for key, value in settings.items()}
    content = {k: v for k, v in content.items() if k in ("path", "criterion") or v != plain[k]}
    parts = [settings[kind] for kind in PARTS if kind in content] + (given.get("dictionary") or [])
    if thorough:
        content["analyze"], name = True, "analyze"
    else:
        name = f"{settings['path'].label} + {settings['criterion'].label}"
        given = {key: value for key, value in given.items() if key not in ("path", "criterion")}
    spelled = {k: several(k, _each_part(value, "label")) for k, value in given.items()}
    spec = ", ".join([name, *(f"{k}={'+'.join(map(as_text, v))}" for k, v in spelled.items())])
    options = {key: _each_part(value, "instance") for key, value in settings.items()}
    plan = take_plan(options, thorough)
    options = {key: value for key, value in options.items() if key in content}
    return Method(label or spec, key_of(content), spec, parts, plan, options)


def _rival(given: Any, options: dict[str, Any], label: str | None) -> Method:
    if _is_sklearn(given):
        wrapper = template("sklearn", "estimator")
        part = identify("estimator", wrapper(wrapper.build(given, options)))
        name = type(part.instance.model).__name__
        spelled = ":" * bool(options) + ",".join(f"{k}={as_text(v)}" for k, v in options.items())
        made = isinstance(given, str | type)
        part = part._replace(label=name + spelled if made else " ".join(repr(given).split()))
    else:
        for key in options.keys() & {*PARTS, "analyze"}:
            raise MselError(f"A method has an estimator or a {key}, not both; make it two methods.")
        if options:
            given = configured(template(given, "estimator"), "estimator", options)
        part = identify("estimator", given)
    return Method(label or part.label, key_of({"estimator": part.key}), part.label, [part])


def _is_sklearn(given: Any) -> bool:
    """Whether this is a scikit-learn estimator, its class, or the dotted name of its class."""
    if isinstance(given, str):
        *modules, name = given.split(".")
        return bool(modules) and name[:1].isupper() and all(map(str.isidentifier, [*modules, name]))
    return hasattr(given, "get_params") and not KINDS["estimator"].fits(given)
