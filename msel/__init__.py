"""Model selection in high-dimensional block-sparse linear regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msel._design import BlockDesign, Normalize
    from msel._errors import Caveat, MethodError, MselError, NotApplicable, PluginWarning
    from msel._hooks import hookimpl
    from msel._path import ModelPath
    from msel._problem import Fit, Problem
    from msel._projection import Candidate, Projection
    from msel._protocols import Choice, Criterion, PathGenerator, report_progress
    from msel._registry import register
    from msel._select import generate_path, score_path, select
    from msel._selection import Selection
    from msel._stats import log_chance, log_choose

__version__ = "0.1.0"
__all__ = [
    "BlockDesign", "Candidate", "Caveat", "Choice", "Criterion", "Fit", "MethodError", "ModelPath",
    "MselError", "Normalize", "NotApplicable", "PathGenerator", "PluginWarning", "Problem",
    "Projection", "Selection", "generate_path", "hookimpl", "log_chance", "log_choose", "register",
    "report_progress", "score_path", "select",
]  # fmt: skip

# Names load on first use, from the first of these that has them: `msel --help` needs no NumPy.
_MODULES = (
    "errors", "hooks", "registry", "design", "problem", "projection", "path", "protocols", "stats",
    "select",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("io", "sklearn", "study", "testing"):
        return import_module(f"msel.{name}")
    for module in _MODULES if name in __all__ else ():
        if name in (names := vars(import_module(f"msel._{module}"))):
            return globals().setdefault(name, names[name])
    raise AttributeError(f"module 'msel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
