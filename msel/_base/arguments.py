"""Naming an option as its reader would write it: an argument in Python, a flag in a shell."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_shell = ContextVar("in_shell", default=False)
_UNSET = object()


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make messages name flags, for as long as a command runs."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def in_shell() -> bool:
    return _in_shell.get()


def argument(name: str, value: object = _UNSET) -> str:
    """An option of `msel.select`, spelled for a message: as a flag when a command is running.

    Parameters
    ----------
    name : str
        The argument's name in Python.
    value : optional
        The value to suggest. A list stands for a flag that is repeated.

    Examples
    --------
    >>> argument("max_blocks"), argument("noise", "ar")  # in a shell: --max-blocks, --noise ar
    ('max_blocks', "noise='ar'")
    """
    if not in_shell():
        return name if value is _UNSET else f"{name}={value!r}"
    flag = name.replace("_", "-")
    if value is _UNSET or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    values = value if isinstance(value, list | tuple) else [value]
    return " ".join(f"--{flag} {shlex.quote(str(item))}" for item in values)


def command(name: str) -> str:
    """``msel.analyze`` in Python, and ``msel analyze`` in a shell."""
    return f"msel {name}" if in_shell() else f"msel.{name}"
