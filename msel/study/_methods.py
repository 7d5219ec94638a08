"""The methods that a study compares: msel's own, with any options, and rival estimators."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from msel._base.errors import MselError
from msel._pipeline.api import analyze, select
from msel._pipeline.plan import Plan, make_plan
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import as_text
from msel.study._checks import known_keys, whole
from msel.study._json import key_of
from msel.study._options import configured, template
from msel.study._parts import Part, identify

PARTS: tuple[Kind, ...] = ("path", "criterion", "noise")
OPTIONS = ("intercept", "estimate", "max_blocks", "min_blocks")
KEYS = (*PARTS, *OPTIONS, "analyze", "estimator", "label")


@dataclass(frozen=True)
class Method:
    """One row of a study's tables: an estimator, or a ``plan`` with an ``intercept``."""

    label: str
    key: str  # its identity in the store
    spec: str  # what it is, whatever its label
    parts: dict[Kind, Part]
    plan: Plan | None = None
    intercept: bool | None = False

    def to_dict(self) -> dict[str, Any]:
        labels = {kind: part.label for kind, part in self.parts.items()}
        return {"label": self.label, "key": self.key, "spec": self.spec} | labels


def describe_method(entry: Any, limits: dict[str, Any]) -> Method:
    """An entry of ``methods``. ``limits`` holds the study's ``max_blocks`` and ``min_blocks``."""
    if not isinstance(entry, Mapping):
        if KINDS["criterion"].fits(entry) or KINDS["path"].fits(entry):
            kind = "criterion" if KINDS["criterion"].fits(entry) else "path"
            return describe_method({kind: entry}, limits)
        entry = {"estimator": entry}
    given = dict(entry)
    label = given.pop("label", None)
    if label is not None and not (isinstance(label, str) and label.strip()):
        raise MselError(f"A method's label must be text, not {label!r}.")
    if "estimator" in given:
        return _rival(given.pop("estimator"), given, label)
    known_keys(given, KEYS, "the method")
    return _pipeline(given, limits, label)


def product(paths: Iterable[Part], criteria: list[Part], limits: dict[str, Any]) -> list[Method]:
    """Every path with every criterion."""
    return [
        _pipeline({"path": path, "criterion": criterion}, limits, None)
        for path in paths
        for criterion in criteria
    ]


def _defaults(door: Any) -> dict[str, Any]:
    parameters = inspect.signature(door).parameters
    return {key: parameters[key].default for key in (*PARTS, *OPTIONS) if key in parameters}


def _pipeline(given: dict[str, Any], limits: dict[str, Any], label: str | None) -> Method:
    for key in given.keys() & {"analyze", "intercept"}:
        if not isinstance(given[key], bool):
            raise MselError(f"{key} must be true or false, not {given[key]!r}.")
    for key in given.keys() & limits.keys():
        given[key] = whole(key, given[key], int(key == "max_blocks"))
    thorough, plain = given.pop("analyze", False), _defaults(select) | limits
    settings = _defaults(analyze if thorough else select) | limits | given
    parts = {
        kind: value if isinstance(value := settings[kind], Part) else identify(kind, value)
        for kind in PARTS
        if kind in settings
    }
    if settings["min_blocks"] > (settings["max_blocks"] or settings["min_blocks"]):
        raise MselError(
            f"min_blocks = {settings['min_blocks']} is too many for max_blocks = "
            f"{settings['max_blocks']}; lower it."
        )
    arguments = settings | {kind: part.instance for kind, part in parts.items()}
    intercept = arguments.pop("intercept")
    plan = make_plan(**arguments, thorough=thorough)
    # What is at select's default stays out of the key, so that options can be added later.
    if "noise" in parts and parts["noise"].key == plain["noise"]:
        del parts["noise"]
    content: dict[str, Any] = {kind: part.key for kind, part in parts.items()}
    content |= {k: settings[k] for k in OPTIONS if k in settings and settings[k] != plain[k]}
    if thorough:
        content["analyze"] = True
    spelled = given | {kind: part.label for kind, part in parts.items() if kind in given}
    if thorough:
        words = ["analyze"]
    else:
        words = [f"{parts['path'].label} + {parts['criterion'].label}"]
        spelled = {key: v for key, v in spelled.items() if key not in ("path", "criterion")}
    words += [f"{key}={as_text(value)}" for key, value in spelled.items()]
    spec = ", ".join(words)
    return Method(label or spec, key_of(content), spec, parts, plan, intercept)


def _rival(given: Any, options: dict[str, Any], label: str | None) -> Method:
    for key in options.keys() & {*PARTS, "analyze"}:
        if not _is_sklearn(given):  # whose trees have a criterion
            raise MselError(f"A method has an estimator or a {key}, not both; make it two methods.")
    if _is_sklearn(given):
        wrapper = template("sklearn", "estimator")
        part = identify("estimator", wrapper(wrapper.build(given, options)))
        name = type(part.instance.model).__name__
        spelled = ":" * bool(options) + ",".join(f"{k}={as_text(v)}" for k, v in options.items())
        made = isinstance(given, str | type)
        part = part._replace(label=name + spelled if made else " ".join(repr(given).split()))
    elif options:
        part = identify("estimator", configured(template(given, "estimator"), "estimator", options))
    else:
        part = identify("estimator", given)
    key = key_of({"estimator": part.key})
    return Method(label or part.label, key, part.label, {"estimator": part})


def _is_sklearn(given: Any) -> bool:
    """Whether this is a scikit-learn estimator, its class, or the dotted name of its class."""
    if isinstance(given, str):
        *modules, name = given.split(".")
        return bool(modules) and name[:1].isupper() and all(map(str.isidentifier, [*modules, name]))
    return hasattr(given, "get_params") and not KINDS["estimator"].fits(given)
