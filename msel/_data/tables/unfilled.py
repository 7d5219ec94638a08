"""What a design keeps of the columns as they were before any was filled in or left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from msel._data.columns import Columns
from msel._data.imputation import Regression
from msel._data.tables.table import Table
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Unfilled:
    """What a design no longer shows of the user's columns ``names``, in the design's rows.

    The columns that were ``left_out`` are in the table ``spare``, and are read on demand.
    ``regressions`` are those that predicted missing numbers.
    """

    names: list[str]
    columns: Columns
    regressions: Mapping[str, Regression]
    left_out: Mapping[str, str] = field(default_factory=dict)
    spare: Table | None = None

    def in_rows(self, rows: Array) -> "Unfilled":
        used = np.isin(np.arange(self.columns.numbers.shape[0]), rows)
        spare = None if self.spare is None else self.spare.part(self.spare.names, used)
        return replace(self, columns=self.columns.in_rows(used), spare=spare)
