"""The metrics that a stored result suffices for, so that no method has to run again for them."""

import functools
from typing import Any

from msel._plugins.installed import builtins
from msel._plugins.options import build


@functools.cache
def builtin_metric(key: str) -> Any:
    """The built-in metric with this key in the store, or None."""
    name, _, settings = key.partition(":")
    return next((build(e.cls, settings) for e in builtins("metric") if e.name == name), None)


def from_store(key: str) -> Any:
    """`builtin_metric`, if it needs no data. Only a built-in can be: a folder needs no plugin."""
    metric = builtin_metric(key)
    return metric if getattr(metric, "from_store", False) else None
