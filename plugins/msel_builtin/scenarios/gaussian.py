"""The default scenario."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from msel.study import Sample, Scenario
from msel_builtin._fields import option
from msel_builtin.scenarios._shared import Noisy


@dataclass(frozen=True, kw_only=True)
class Gaussian(Noisy):
    """A Gaussian design, or one from a file, with white Gaussian noise. The default.

    The noise variance is ‖AX‖²_F / (NL) / 10^(snr_db / 10). In a study this is
    `msel.study.Scenario`, for which measurements, columns, true_blocks and snr_db must be given.
    """

    name = "gaussian"
    noise_correlation: float = option(0.0, "ρ between any two responses' noise.")
    design_file: str | None = option(None, "A data file, which gives A and its blocks.")

    def __post_init__(self) -> None:
        Scenario(**self.keys())

    def keys(self) -> dict[str, Any]:
        """The arguments of `Scenario`. A design file overrules the sizes left at their defaults."""
        keys = asdict(self)
        for key in ("measurements", "columns", "block_size", "complex") if self.design_file else ():
            if keys[key] == getattr(Gaussian, key):
                del keys[key]
        return keys

    def draw(self, rng: np.random.Generator) -> Sample:
        return Scenario(**self.keys()).sample(rng)
