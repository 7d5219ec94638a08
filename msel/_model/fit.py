"""What every model has, the intercept and the kept blocks, and the whole fit with them."""

from dataclasses import dataclass

import numpy as np

from msel._base.errors import MselError, argument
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


def has_intercept(data: Data, wanted: bool | None) -> bool:
    """Whether every model has one: as the formula says, else as ``wanted``, else by the data."""
    if wanted is not None and not isinstance(wanted, bool | np.bool_ | int):
        raise MselError(f"intercept must be True or False, not {wanted!r}.")
    if wanted and data.intercept is False:
        raise MselError(
            f"The formula removes the intercept, and {argument('intercept', True)} asks for one; "
            "leave out one of the two."
        )
    if data.intercept is not None:
        return data.intercept
    # Complex signals have no mean, and measured data mostly has one.
    return data.Y.dtype.kind != "c" if wanted is None else bool(wanted)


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
