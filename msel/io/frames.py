"""A data frame as a design matrix, in one call. Pickles of earlier releases name this module."""

from dataclasses import dataclass
from typing import Any

from msel._data.tables.coding import Coding
from msel._data.tables.design import Roles
from msel._data.tables.encode import encode
from msel._data.tables.table import as_table

__all__ = ["Coding", "Encoded", "encode_frame"]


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
    assert design.coding is not None
    return Encoded(design.A, design.coding.names, design.groups, design.coding)
