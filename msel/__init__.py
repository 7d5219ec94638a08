"""Model selection in high-dimensional block-sparse linear regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msel import _old_pickles

if TYPE_CHECKING:
    from msel._atoms.dictionary import Atoms, ParametricDictionary
    from msel._atoms.family import AtomFamily
    from msel._base.errors import (
        Caveat,
        MethodError,
        MselError,
        NotApplicable,
        PluginWarning,
        PredictionWarning,
        argument,
    )
    from msel._data.columns import Input
    from msel._data.matrix import with_norms
    from msel._model.batch import Batch
    from msel._model.choice import Choice, CredibleSet, Criterion
    from msel._model.design import BlockDesign, Normalize
    from msel._model.dictionary import Component, Dictionary, Expansion
    from msel._model.fit import Fit
    from msel._model.held_out import held_out_errors
    from msel._model.noise import NoiseComponent, NoiseModel, NoiseState, Residuals
    from msel._model.path import ModelPath, PathGenerator
    from msel._model.prior import SupportPrior
    from msel._model.problem import Fold, Problem
    from msel._model.progress import report_progress
    from msel._model.projection import Candidate, Projection
    from msel._model.whitening import MatrixMap, Noise, RowWeights, Sphering, Whitening
    from msel._numerics.tails import log_chance, log_choose
    from msel._pipeline.api import analyze, select
    from msel._pipeline.compare import compare
    from msel._pipeline.each import select_each
    from msel._pipeline.generate import generate_path
    from msel._pipeline.posterior import Inclusion, sample_inclusion
    from msel._pipeline.score import score_path
    from msel._pipeline.whiten import alternate_noise, scout
    from msel._plugins.hooks import hookimpl
    from msel._plugins.registry import installed_methods, register
    from msel._results.comparison import Comparison
    from msel._results.model import FittedModel, load_fit
    from msel._results.selection import Selection
    from msel._results.selections import Selections

__version__ = "0.1.0"
__all__ = [
    "AtomFamily", "Atoms", "Batch", "BlockDesign", "Candidate", "Caveat", "Choice", "Comparison",
    "Component", "CredibleSet", "Criterion", "Dictionary", "Expansion", "Fit", "FittedModel",
    "Fold", "Inclusion", "Input", "MatrixMap", "MethodError", "ModelPath", "MselError", "Noise",
    "NoiseComponent", "NoiseModel", "NoiseState", "Normalize", "NotApplicable",
    "ParametricDictionary", "PathGenerator", "PluginWarning", "PredictionWarning", "Problem",
    "Projection", "Residuals", "RowWeights", "Selection", "Selections", "Sphering", "SupportPrior",
    "Whitening", "alternate_noise", "analyze", "argument", "compare", "generate_path",
    "held_out_errors", "hookimpl", "installed_methods", "load_fit", "log_chance", "log_choose",
    "register", "report_progress", "sample_inclusion", "score_path", "scout", "select",
    "select_each", "with_norms",
]  # fmt: skip

# Names load on first use, so that `msel --help` needs no NumPy.
_HOMES = {
    "_atoms.dictionary": ("Atoms", "ParametricDictionary"),
    "_atoms.family": ("AtomFamily",),
    "_base.errors": (
        "Caveat",
        "MethodError",
        "MselError",
        "NotApplicable",
        "PluginWarning",
        "PredictionWarning",
        "argument",
    ),
    "_data.matrix": ("with_norms",),
    "_data.columns": ("Input",),
    "_model.batch": ("Batch",),
    "_model.choice": ("Choice", "CredibleSet", "Criterion"),
    "_model.design": ("BlockDesign", "Normalize"),
    "_model.dictionary": ("Component", "Dictionary", "Expansion"),
    "_model.fit": ("Fit",),
    "_model.held_out": ("held_out_errors",),
    "_model.noise": ("NoiseComponent", "NoiseModel", "NoiseState", "Residuals"),
    "_model.path": ("ModelPath", "PathGenerator"),
    "_pipeline.posterior": ("Inclusion", "sample_inclusion"),
    "_model.prior": ("SupportPrior",),
    "_model.problem": ("Fold", "Problem"),
    "_model.progress": ("report_progress",),
    "_model.projection": ("Candidate", "Projection"),
    "_model.whitening": ("MatrixMap", "Noise", "RowWeights", "Sphering", "Whitening"),
    "_numerics.tails": ("log_chance", "log_choose"),
    "_pipeline.api": ("analyze", "select"),
    "_pipeline.compare": ("compare",),
    "_pipeline.each": ("select_each",),
    "_pipeline.generate": ("generate_path",),
    "_pipeline.score": ("score_path",),
    "_pipeline.whiten": ("alternate_noise", "scout"),
    "_plugins.hooks": ("hookimpl",),
    "_plugins.registry": ("installed_methods", "register"),
    "_results.comparison": ("Comparison",),
    "_results.model": ("FittedModel", "load_fit"),
    "_results.selection": ("Selection",),
    "_results.selections": ("Selections",),
}

_old_pickles.install()


def __getattr__(name: str) -> Any:
    if name in ("io", "sklearn", "study", "testing"):
        return import_module(f"msel.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"msel.{module}"), name))
    raise AttributeError(f"module 'msel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
