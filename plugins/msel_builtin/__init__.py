"""The built-in methods. They register like any plugin, and use only msel's public names."""

from typing import Any

import msel
from msel_builtin.criteria.aic import Aic
from msel_builtin.criteria.bic import Bic
from msel_builtin.criteria.covtest import Covtest
from msel_builtin.criteria.cv import Cv
from msel_builtin.criteria.ebic import Ebic
from msel_builtin.criteria.ebicr import EbicR
from msel_builtin.criteria.efic import Efic
from msel_builtin.criteria.evidence import Evidence
from msel_builtin.criteria.fdr import Fdr
from msel_builtin.criteria.grrt import Grrt
from msel_builtin.criteria.knockoff import Knockoff
from msel_builtin.criteria.mbt import Mbt
from msel_builtin.criteria.oracle import Oracle
from msel_builtin.paths.blasso import Blasso
from msel_builtin.paths.bomp import Bomp
from msel_builtin.paths.nnomp import Nnomp
from msel_builtin.paths.search import Search


@msel.hookimpl
def msel_path_generators() -> list[type]:
    return [Bomp, Blasso, Search, Nnomp]


@msel.hookimpl
def msel_criteria() -> list[type]:
    return [EbicR, Evidence, Grrt, Ebic, Efic, Mbt, Cv, Bic, Aic, Oracle, Fdr, Knockoff, Covtest]


@msel.hookimpl
def msel_noise_models() -> list[type]:
    from msel_builtin.noise import models

    return models()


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
