"""What a method declares: its options, and the invariances that `msel.testing` verifies."""

from dataclasses import field
from typing import TypeVar

import msel

T = TypeVar("T")
SCALES = frozenset({"response-scale", "column-scale"})
ALL = SCALES | {"response-rotation", "row-order", "block-order", "complex-embedding"}


def option(default: T, help: str) -> T:
    """A dataclass field, with its line for ``msel plugins show``."""
    return field(default=default, metadata={"help": help})


def check(holds: bool, rule: str) -> None:
    """Refuse an option's value."""
    if not holds:
        raise msel.MselError(rule)
