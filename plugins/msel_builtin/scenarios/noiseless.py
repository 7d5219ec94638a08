"""No noise at all."""

from dataclasses import dataclass, replace

import numpy as np

from msel.study import Sample
from msel_builtin.scenarios._shared import Sparse


@dataclass(frozen=True, kw_only=True)
class Noiseless(Sparse):
    """Y = A X exactly, as in compressed sensing's phase diagrams."""

    name = "noiseless"

    def draw(self, rng: np.random.Generator) -> Sample:
        sample = self.clean().sample(rng)
        return replace(sample, Y=sample.A @ sample.X, noise_variance=0.0)
