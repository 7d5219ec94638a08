"""Declaring and checking the options of what studies use."""

from dataclasses import field
from typing import TypeVar

T = TypeVar("T")


def option(default: T, help: str) -> T:
    """A dataclass field, with its line for ``msel plugins show``."""
    return field(default=default, metadata={"help": help})


def check(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)
