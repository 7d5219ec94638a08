"""The errors and warnings that users see."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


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
