"""What the pickles of the releases db80e0a and 8a7069b name, and has since moved or changed."""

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
# Of these only the attributes are read, by `_Problem` and by the `Family` of `select_each`.
_PARTS = ("BlockDesign", "Dense", "Layout", "Paths", "Reduction", "Sparse")
_MODULES = (
    "design", "errors", "layout", "matrix", "path", "problem", "projection", "reduction",
    "selection", "pipeline.each_batch",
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


def selector_state(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a `BlockSelector`, whose coefficients now stand in a `FittedModel`."""
    import numpy as np

    from msel._data.predictors import Predictors
    from msel._results.model import FittedModel, used_columns

    if "coef_" not in old:
        return old
    state, labels = dict(old), tuple(old.get("feature_names_in_", ()))
    coef, coding = state.pop("coef_").T, state.pop("_coding")
    used, names = used_columns(coef), coding.names if coding else labels or None
    predictors = Predictors.from_names(None if coding else names, used, len(coef))
    sizes = np.sqrt(np.square(coef).reshape(len(coef), -1).mean(axis=1))
    if coding:
        predictors, labels = predictors.coded(coding), coding.columns
        sizes = np.bincount(coding.sources, sizes)
    found = old.get("selection_")
    chosen: dict[str, Any] = {key: getattr(found, key, ()) for key in ("blocks", "labels", "kept")}
    state["model_"] = FittedModel(
        coef=coef,
        intercept=state.pop("intercept_"),
        columns=getattr(found, "columns", used),
        names=None if names is None else np.array(names),
        response_names=(),
        predictors=predictors,
        **chosen,
    )
    # Without the data there are no effects, so the coefficients' sizes stand in for them.
    return state | {"_labels": labels, "_recoded": bool(coding), "feature_importances_": sizes}


def install() -> None:
    for name in _MODULES:
        sys.modules[f"msel._{name}"] = _OldModule(f"msel._{name}")
