"""Declaring and checking a method's options."""

from dataclasses import field
from typing import TypeVar

import msel

T = TypeVar("T")


def option(default: T, help: str) -> T:
    """A dataclass field, with its line for ``msel plugins show``."""
    return field(default=default, metadata={"help": help})


def check(holds: bool, rule: str) -> None:
    """Refuse an option's value."""
    if not holds:
        raise msel.MselError(rule)
