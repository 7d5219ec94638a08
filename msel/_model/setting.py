"""What a `Problem` is made from, and how its design and its responses are reduced."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.errors import MselError
from msel._data.data import Data
from msel._model.design import BlockDesign
from msel._model.dictionary import Expansion
from msel._model.fit import has_intercept
from msel._model.reduction import Reduction, raw_energies
from msel._model.response import with_family
from msel._model.whitening import WHITE, Noise, Whitening, known_whitening
from msel._numerics.arrays import Array, energy
from msel._numerics.linalg import EPS, project_off

if TYPE_CHECKING:
    from msel._model.glm.family import Family
    from msel._model.problem import Problem

MIN_SIZE, MAX_SIZE = 1e-130, 1e140  # of Y's largest entry: its sums of squares stay representable


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """What a problem is made from. Each problem derived from it changes one or two of these."""

    data: Data
    intercept: bool
    whitening: Whitening
    noise: Noise = WHITE
    plain: "Problem | None" = None
    refit_noise: "Callable[[Problem], Problem] | None" = None
    expansion: Expansion | None = None
    previous: Expansion | None = None
    base: "Problem | None" = None
    noise_model: Any = None
    dictionaries: tuple[Any, ...] = ()
    family: "Family | None" = None


@dataclass(frozen=True, eq=False)
class ReducedDesign:
    """The work on A, which problems that differ only in Y share."""

    reduction: Reduction
    free: Array
    source: Array
    designs: dict[str, BlockDesign]  # each normalisation is added when it is first asked for

    @classmethod
    def of(cls, setting: Setting) -> "ReducedDesign":
        data, whitening = setting.data, setting.whitening
        matrix, layout = data.matrix, data.layout
        free = np.arange(len(layout.sizes))
        if data.kept:
            free = np.delete(free, data.kept)
        raw = raw_energies(matrix, whitening.gains)
        kept = matrix.take(layout.columns(data.kept)) if data.kept else data.Y[:, :0].real
        reduction = Reduction(whitening, setting.intercept, kept)
        if whitening.shape[0] <= len(reduction.basis):
            raise MselError(
                f"The intercept and kept blocks use up all {whitening.shape[0]} sample(s); "
                "keep fewer blocks or add rows."
            )
        scale, tolerance = reduction.measure(matrix, raw)
        source = layout.source(free) if data.kept else layout.order
        unit = BlockDesign(
            matrix, reduction, source, layout.sizes[free], scale[source], tolerance[source]
        )
        return cls(reduction, free, source, {"columns": unit})


def first_setting(
    data: Data,
    intercept: bool | None,
    whitening: Whitening | None,
    noise: Any,
    dictionaries: tuple[Any, ...],
) -> Setting:
    data, family = with_family(data)
    return Setting(
        data=data,
        family=family,
        whitening=whitening or known_whitening(data),
        intercept=has_intercept(data, intercept),
        noise_model=None if noise == "white" else noise,
        dictionaries=dictionaries,
    )


def reduced_responses(setting: Setting, reduction: Reduction) -> tuple[Array, float, float, float]:
    """The reduced Y, with its ``null_rss``, ``raw_rss`` and ``rss_floor``."""
    given, scales = setting.data.Y, setting.noise.scales
    given = given if scales is None else given / scales
    whitened = setting.whitening.apply(given)
    if (largest := abs(whitened).max()) and not MIN_SIZE < largest < MAX_SIZE:
        raise MselError(
            f"Y is of size {largest:.0e}, which floating point cannot square; "
            f"rescale it to between {MIN_SIZE:.0e} and {MAX_SIZE:.0e}."
        )
    Y = project_off(reduction.basis, whitened)
    Y.flags.writeable = False
    raw_rss, null_rss = energy(whitened), energy(Y)
    gross = raw_rss if setting.whitening.is_diagonal else float(reduction.gross(given).sum())
    floor = max(1e-24 * null_rss + (8 * EPS) ** 2 * gross, 1e-300)
    return Y, max(null_rss, floor), max(raw_rss, floor), floor
