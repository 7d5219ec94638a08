"""Error attribution: saying which method went wrong."""

from collections.abc import Iterator
from contextlib import contextmanager

from msel._base.errors import MethodError, MselError, NotApplicable
from msel._plugins.options import name_of
from msel._plugins.registry import BUILTIN, NOUNS, Kind, provider_of


@contextmanager
def attributed_to(method: object, kind: Kind) -> Iterator[None]:
    """Turn whatever goes wrong inside a method into an error that names it and its plugin."""
    try:
        yield
    except MemoryError:
        raise  # the machine is too small, which is not the method's fault
    except (Exception, SystemExit) as error:
        entry = provider_of(method)
        who = f"The {NOUNS[kind]} {name_of(method)!r}"
        who += f" (from {entry.provider})" if entry and entry.provider != BUILTIN else ""
        if isinstance(error, NotApplicable):
            raise NotApplicable(f"{who} cannot be used here: {error}") from error
        if isinstance(error, MethodError):
            raise MethodError(f"{who} failed: {error}") from error
        if isinstance(error, MselError):
            raise MselError(f"{who} refused its input: {error}") from error
        raise MethodError(
            f"{who} failed with {type(error).__name__}: {str(error).rstrip('.')}; "
            "try another method, and report this to its author."
        ) from error
