"""The errors and warnings that users see, and the parts that their messages are made of."""

import difflib
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_in_shell = ContextVar("in_shell", default=False)
_UNSET = object()


class MselError(ValueError):
    """Bad data or usage. The message names the cause and the remedy."""


class MethodError(MselError):
    """A generator or criterion raised, or returned something invalid."""


class NotApplicable(MselError):
    """A method cannot be used on this problem; ``msel compare`` shows it as skipped."""


class PluginWarning(UserWarning):
    """An installed plugin is broken and was left out."""


class PredictionWarning(UserWarning):
    """New rows had missing values or unseen levels, or lay far outside the data of the fit."""


@dataclass(frozen=True)
class Caveat:
    """A reason to doubt a selection: a stable ``code``, and a ``message`` that says what to do."""

    code: str
    message: str


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, and count those beyond ``most``."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error about an unknown ``word``: the nearest known one, or all of them."""
    by_fold = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(word.casefold(), by_fold, n=1):
        return f"did you mean {by_fold[near[0]]!r}?"
    return f"choose from {listing(by_fold.values())}." if by_fold else "there are none."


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
