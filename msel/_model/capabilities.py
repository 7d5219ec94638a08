"""What a method declares beyond its one function. No other module probes a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Capabilities:
    """The optional members of the plugin API, each with its default where a method lacks it.

    Attributes
    ----------
    supports : set of str
        With ``"likelihood"``, a generator or criterion can be used for classes and counts.
    specialised : bool
        It answers another question than "which is the true support".
    is_white : bool
        A noise model that changes nothing, and need not be fitted.
    total_blocks : int
        A criterion's own p_B, or 0.
    refit : a generator's own fit of a support, or None
    path_length : a criterion's function that gives the first length of the path, or None
    batched : mapping from "generate" or "choose" to its form for a `Batch`
    build_jointly : the function that builds a dictionary together with others, or None
    """

    supports: frozenset[str]
    specialised: bool
    is_white: bool
    total_blocks: int
    refit: Callable[..., Any] | None
    path_length: Callable[..., int | None] | None
    batched: dict[str, Callable[..., Any]]
    build_jointly: Callable[..., Any] | None


def capabilities(method: object) -> Capabilities:
    return Capabilities(
        supports=_names(getattr(method, "supports", ())),
        specialised=bool(getattr(method, "specialised", False)),
        is_white=bool(getattr(method, "is_white", False)),
        total_blocks=getattr(method, "total_blocks", None) or 0,
        refit=getattr(method, "refit", None),
        path_length=length if callable(length := getattr(method, "path_length", None)) else None,
        batched={verb: form for verb in ("generate", "choose") if (form := _batched(method, verb))},
        build_jointly=getattr(method, "build_jointly", None),
    )


def _batched(method: object, verb: str) -> Any:
    """``verb_each``, if the class that wrote it also wrote ``verb``, or is the method's own.

    A subclass that has changed only the plain form must not inherit the batched one.
    """
    if (form := getattr(method, f"{verb}_each", None)) is None:
        return None
    same = f"{_full_name(getattr(method, verb, None))}_each" == _full_name(form)
    return form if same or f"{verb}_each" in vars(type(method)) else None


def _full_name(function: object) -> str:
    return f"{getattr(function, '__module__', '')}.{getattr(function, '__qualname__', '')}"


def _names(declared: object) -> frozenset[str]:
    # A released plugin may have a member called `supports` that means something else.
    if not isinstance(declared, set | frozenset | tuple | list):
        return frozenset()
    return frozenset(name for name in declared if isinstance(name, str))
