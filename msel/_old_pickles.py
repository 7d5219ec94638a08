"""The modules that pickles made with the release db80e0a name, which have since moved."""

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

# These kept their attributes, or gained only ones with defaults.
_MOVED = {
    "Caveat": "msel._base.errors",
    "Candidate": "msel._model.projection",
    "Fit": "msel._model.fit",
    "ModelPath": "msel._model.path",
    "Selection": "msel._results.selection",
}
_PARTS = ("BlockDesign", "Dense", "Layout", "Reduction", "Sparse")  # read once, by `_Problem`
_MODULES = (
    "design", "errors", "layout", "matrix", "path", "problem", "projection", "reduction",
    "selection",
)  # fmt: skip


class _Problem:
    """Turns into today's `Problem`, built again from the data that the old one held."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        from dataclasses import replace

        import numpy as np

        from msel._data.prepare import prepare
        from msel._model.problem import Problem

        layout, Y = old["_layout"], old["_given"]
        settings: dict[str, Any] = {"block_size": int(layout.sizes[0])}
        if layout._labels is not None and layout._labels is not layout.names:
            settings = {"groups": layout._labels.repeat(layout.sizes)[np.argsort(layout.order)]}
        data = prepare(
            old["_matrix"].array,
            Y[:, 0] if old["_one_response"] else Y,
            weights=old["weights"],
            names=layout.names,
            support=old["support"],
            **settings,
        )
        data = replace(data, kept=old["kept"], coding=old["_coding"])
        vars(self).update(vars(Problem.from_data(data, old["intercept"])))
        object.__setattr__(self, "__class__", Problem)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _MOVED:
            return getattr(import_module(_MOVED[name]), name)
        if name in _PARTS:
            return SimpleNamespace
        if name == "Problem":
            return _Problem
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def install() -> None:
    for name in _MODULES:
        sys.modules[f"msel._{name}"] = _OldModule(f"msel._{name}")
