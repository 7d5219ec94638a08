"""The built-in methods. They register like any plugin, and use only msel's public names."""

import msel
from msel_builtin.criteria.ebic import Ebic
from msel_builtin.criteria.ebicr import EbicR
from msel_builtin.criteria.grrt import Grrt
from msel_builtin.criteria.oracle import Oracle
from msel_builtin.paths.blasso import Blasso
from msel_builtin.paths.bomp import Bomp


@msel.hookimpl
def msel_path_generators() -> list[type]:
    return [Bomp, Blasso]


@msel.hookimpl
def msel_criteria() -> list[type]:
    return [EbicR, Grrt, Ebic, Oracle]
