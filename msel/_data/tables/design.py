"""What goes into coding a table, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msel._data.missing import Unfilled
from msel._data.tables.coding import Coding
from msel._numerics.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Roles:
    """What the user says of a table's columns."""

    responses: Sequence[str] = ()
    weights: str | None = None
    offset: str | None = None
    drop: Sequence[str] = ()
    factor: Sequence[str] = ()
    keep: Sequence[str] = ()
    readmit: Sequence[str] = ()
    na: Sequence[str] = ()  # further spellings of a missing value, each TEXT or COLUMN=TEXT
    formula: str | None = None
    missing: str = "refuse"
    screen: bool = False
    dates: bool = False  # whether dates are in the design, as numbers of days
    separate: bool = False  # each response is a problem of its own, and keeps its NaN


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """A coded table, or an array without missing values. `msel.io.Dataset` has the details."""

    A: Any
    Y: Any = None
    groups: tuple[Any, ...] | None = None
    names: tuple[str, ...] | None = None
    weights: Array | None = None
    response_names: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    missing: str = "refuse"
    rows: Array | None = None
    intercept: bool | None = None
    header: tuple[str, ...] = ()
    classes: tuple[Any, ...] | None = None
    offset: Array | None = None
    offset_name: str | None = None
    coding: Coding | None = None
    unfilled: Unfilled | None = None
