"""The option of the generators whose path depends on how the columns are scaled."""

from dataclasses import dataclass, field

import msel
from msel_builtin._fields import ALL


@dataclass(frozen=True)
class Normalized:
    normalize: msel.Normalize = field(
        default="columns", metadata={"help": "Unit columns, orthonormal blocks, or A as it is."}
    )

    @property
    def invariances(self) -> frozenset[str]:
        return ALL - {"column-scale"} if self.normalize == "none" else ALL
