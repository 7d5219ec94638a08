"""A data frame as a design matrix, in one call and with no options."""

from dataclasses import dataclass
from typing import Any

from msel._data.tables.coding import Coding as Coding
from msel._data.tables.encode import Roles, encode
from msel._data.tables.table import as_table


@dataclass(frozen=True, eq=False)
class Encoded:
    """An N × p ``matrix``, p ``names``, p ``groups`` (None without factors), and the coding."""

    matrix: Any
    names: tuple[str, ...]
    groups: tuple[str, ...] | None
    coding: Coding


def encode_frame(frame: Any) -> Encoded:
    """Code a frame: numbers and booleans as they are, text and categoricals as dummies."""
    design = encode(as_table(frame), Roles())
    return Encoded(design.matrix, design.coding.names, design.groups, design.coding)
