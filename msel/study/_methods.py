"""The methods that a study compares: msel's own, with any options, and rival estimators."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from msel._base.errors import MselError, suggest
from msel._pipeline.plan import Plan, take_plan
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import as_text
from msel.study._checks import known_keys, several, whole
from msel.study._keys import key_of
from msel.study._parts import Part, configured, identify, template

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
    if key in CHOICES and value not in CHOICES[key]:
        raise MselError(f"{key} cannot be {value!r}; {suggest(str(value), CHOICES[key])}")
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
    return Method(label or part.label, key, part.label, [part])


def _is_sklearn(given: Any) -> bool:
    """Whether this is a scikit-learn estimator, its class, or the dotted name of its class."""
    if isinstance(given, str):
        *modules, name = given.split(".")
        return bool(modules) and name[:1].isupper() and all(map(str.isidentifier, [*modules, name]))
    return hasattr(given, "get_params") and not KINDS["estimator"].fits(given)
