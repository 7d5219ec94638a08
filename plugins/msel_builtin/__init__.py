"""The built-in methods. They register like any plugin, and use only msel's public names."""

import re
from importlib import import_module
from typing import Any

import msel

# The classes of each folder. A class such as LassoCv stands in the module lasso_cv.
PATHS = ("Bomp", "Blasso", "Search", "Nnomp", "Bmcp", "Bscad", "Bsp", "Bsbl")
CRITERIA = (
    "EbicR", "Evidence", "Grrt", "Ebic", "Efic", "Mbt", "Cv", "Bic", "Aic", "Oracle", "Fdr",
    "Knockoff", "Covtest", "Stability",
)  # fmt: skip
NOISE_MODELS = ("White", "Auto", "Ar", "Robust", "Spread", "Background", "Clustered")
DICTIONARIES = ("Sinusoids", "Directions", "Delays", "Peaks", "Decays", "Grid", "Terms", "Runs")
SCENARIOS = (
    "Gaussian", "DependentRows", "Outliers", "UnequalNoise", "HiddenFactors", "SensorArray",
    "Planted", "Noiseless", "BestSubset", "Varied", "OffGrid", "Runs",
)  # fmt: skip
ESTIMATORS = ("LassoCv", "RelaxedLasso", "RidgeCv", "OmpCv", "Abess", "Sklearn")


def _load(folder: str, classes: tuple[str, ...], name: str | None = None) -> list[type]:
    modules = {re.sub(r"\B([A-Z][a-z])", r"_\1", cls).lower(): cls for cls in classes}
    return [
        getattr(import_module(f"{__name__}.{folder}.{module}"), cls)
        for module, cls in modules.items()
        if name in (None, module)
    ]


@msel.hookimpl
def msel_path_generators(name: str | None) -> list[type]:
    return _load("paths", PATHS, name)


@msel.hookimpl
def msel_criteria(name: str | None) -> list[type]:
    return _load("criteria", CRITERIA, name)


@msel.hookimpl
def msel_noise_models(name: str | None) -> list[type]:
    return _load("noise", NOISE_MODELS, name)


@msel.hookimpl
def msel_scenarios() -> list[type]:
    return _load("scenarios", SCENARIOS)


@msel.hookimpl
def msel_estimators() -> list[type]:
    return _load("estimators", ESTIMATORS)


@msel.hookimpl
def msel_metrics() -> list[type]:
    from msel_builtin.metrics import metrics

    return metrics()


@msel.hookimpl
def msel_dictionaries() -> list[type]:
    return _load("dictionaries", DICTIONARIES)


@msel.hookimpl
def msel_checks(thorough: bool) -> list[Any]:
    from msel_builtin.checks import checks

    return checks(thorough)
