"""From the coefficients of some columns to a whole fit in the user's units."""

from dataclasses import dataclass

import numpy as np

from msel._data.data import Data
from msel._model.reduction import Reduction
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares fit in the user's units, over all of the user's rows.

    ``coef`` is (p, L), ``intercept`` is (L,), and ``residuals`` is (N, L) and not weighted.
    """

    coef: Array
    intercept: Array
    residuals: Array


def complete_fit(
    data: Data, reduction: Reduction, coef: Array, rest: Array, offset: Array | None
) -> Fit:
    """Fit the intercept and the kept blocks to ``rest``, which is Y − A ``coef``.

    Both arrays are changed. ``offset`` is what a noise model adds to the intercept.
    """
    intercept, kept_coef = reduction.fit(rest)
    if offset is not None:
        intercept = intercept + offset
    if data.kept:
        kept = data.layout.columns(data.kept)
        coef[kept] = kept_coef
        rest -= data.matrix.take(kept) @ kept_coef
    return Fit(coef, np.asarray(intercept), rest - intercept)
