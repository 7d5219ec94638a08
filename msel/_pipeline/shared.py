"""Work that several plans on one problem have in common."""

from collections.abc import Callable
from typing import Any, TypeVar

from msel._base.errors import MselError

T = TypeVar("T")


class Shared:
    """Makes each call once: a path, a fitted noise, a dictionary's blocks. It changes no answer."""

    def __init__(self) -> None:
        self._outcomes: dict[Any, tuple[Any, MselError | None, Any]] = {}

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """``function(*arguments)``, or what it returned or raised for these very arguments."""
        key = (function, *(a if isinstance(a, int) else (id(a),) for a in arguments))
        if key not in self._outcomes:
            try:  # the arguments are kept, so that no other object takes their ids
                self._outcomes[key] = self.compute(key, function, *arguments), None, arguments
            except MselError as error:
                self._outcomes[key] = None, error, arguments
        result, refusal, _ = self._outcomes[key]
        self.used(key, result)
        if refusal is not None:
            raise refusal
        return result  # type: ignore[no-any-return]

    def compute(self, key: Any, function: Callable[..., T], *arguments: Any) -> T:
        """Make a call that is new. A study overrides this and `used`, to time its methods."""
        return function(*arguments)

    def used(self, key: Any, result: Any) -> None:
        """Be told of every call, new or not."""
