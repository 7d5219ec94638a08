"""What a study knows of its metrics, and the columns that they have in its tables."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from msel._base.errors import MselError
from msel._plugins.installed import builtins
from msel._plugins.options import build
from msel._plugins.registry import BUILTIN
from msel.study._parts import Part

# Every summary has these metrics, in this order, and the first four have intervals.
SHARES = ("pcms", "underfit", "overfit", "on_path")
ALWAYS = (*SHARES, "precision", "recall", "size", "coef_error", "path_seconds", "criterion_seconds")
ENDS = ("", "_se", "_low", "_high")
OF_GAPS = ("difference", "difference_low", "difference_high", "p_value")
OF_PAIRS = ("trials", "wins", "losses", *OF_GAPS)
OF_TRIALS = (
    "trial", "correct", "truth", "blocks", "on_path", "coef_error", "path_seconds",
    "criterion_seconds", "warnings", "error",
)  # fmt: skip
OF_METHODS = ("path", "criterion", "method")


class About(NamedTuple):
    """What the report needs of a metric, whose plugin may be gone by then."""

    label: str
    key: str
    title: str
    limits: list[float] | None
    better: str

    @classmethod
    def of(cls, metric: Any, label: str, key: str) -> "About":
        title, better = getattr(metric, "title", label), getattr(metric, "better", "")
        limits = getattr(metric, "limits", None)
        return cls(label, key, str(title), limits and list(map(float, limits)), str(better))


def check_names(keys: Sequence[str], metrics: Sequence[Part]) -> None:
    """Refuse scenario keys and metrics that would share a column."""
    taken = {*OF_PAIRS, *OF_TRIALS, *OF_METHODS, "failed", "seconds"}
    taken |= {f"versus_{name}" for name in OF_METHODS}
    taken |= {name + end for name in ALWAYS for end in ENDS}
    for metric in metrics:
        columns = {metric.label + end for end in ENDS}
        if metric.provider != BUILTIN and columns & taken:
            raise MselError(f"The tables already have a column {metric.label}; rename that metric.")
        taken |= columns
    for key in taken.intersection(keys):
        raise MselError(f"The tables already have a column {key}; rename that key of the scenario.")


@functools.cache
def builtin_metric(key: str) -> Any:
    """The built-in metric with this key in the store, or None."""
    name, _, settings = key.partition(":")
    return next((build(e.cls, settings) for e in builtins("metric") if e.name == name), None)


def from_store(key: str) -> Any:
    """`builtin_metric`, if it needs no data. Only a built-in can be: a folder needs no plugin."""
    metric = builtin_metric(key)
    return metric if getattr(metric, "from_store", False) else None
