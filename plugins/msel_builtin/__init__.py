"""The built-in methods. They register like any plugin, and use only msel's public names."""

from importlib import import_module
from typing import Any

import msel

# The classes of each folder. A method's name and its module's are its class's, in lower case.
PATHS = ("Bomp", "Blasso", "Search", "Nnomp", "Bmcp", "Bscad", "Bsp", "Bsbl")
CRITERIA = (
    "EbicR", "Evidence", "Grrt", "Ebic", "Efic", "Mbt", "Cv", "Bic", "Aic", "Oracle", "Fdr",
    "Knockoff", "Covtest", "Stability",
)  # fmt: skip
NOISE_MODELS = ("White", "Auto", "Ar", "Robust", "Spread", "Background", "Clustered")


def _load(folder: str, classes: tuple[str, ...], name: str | None) -> list[type]:
    wanted = (cls for cls in classes if name in (None, cls.lower()))
    return [getattr(import_module(f"{__name__}.{folder}.{cls.lower()}"), cls) for cls in wanted]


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
    from msel_builtin.scenarios import generators

    return generators()


@msel.hookimpl
def msel_estimators() -> list[type]:
    from msel_builtin.estimators import estimators

    return estimators()


@msel.hookimpl
def msel_metrics() -> list[type]:
    from msel_builtin.metrics import metrics

    return metrics()


@msel.hookimpl
def msel_dictionaries() -> list[type]:
    from msel_builtin.dictionaries import dictionaries

    return dictionaries()


@msel.hookimpl
def msel_checks(thorough: bool) -> list[Any]:
    from msel_builtin.checks import checks

    return checks(thorough)
