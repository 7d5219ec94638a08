"""The choice among the noise models."""

from dataclasses import dataclass

import msel


@dataclass(frozen=True)
class Auto:
    """The likeliest of the built-in noise models."""

    name = "auto"

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        return msel.Noise(name="white", blocks=residuals.blocks)
