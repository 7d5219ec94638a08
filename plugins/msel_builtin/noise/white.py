"""No model at all."""

from dataclasses import dataclass

import msel
from msel_builtin._fields import ALL


@dataclass(frozen=True)
class White:
    """Independent rows of equal noise, once any weights or covariance are applied."""

    name = "white"
    invariances = ALL
    is_white = True  # so the core need not call `fit`

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        return msel.Noise()
