"""What a method declares beyond its one function. No other module probes a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msel._base.errors import NotApplicable
from msel._model.problem import Problem


@dataclass(frozen=True)
class Capabilities:
    """The optional members of the plugin API, each with its default where a method lacks it.

    Attributes
    ----------
    supports : set of str
        With ``"likelihood"``, a criterion or a check can be used for classes and counts, and a
        noise model is skipped for them and not refused.
    specialised : bool
        It answers another question than "which is the true support".
    is_white : bool
        A noise model that changes nothing, and need not be fitted.
    needs_intercept : bool
        A dictionary whose blocks are centred, so that the model always gets an intercept.
    total_blocks : int
        A criterion's own p_B, or 0.
    refit : a generator's own fit of a support, or None
    path_length : a criterion's function that gives the first length of the path, or None
    extend : a generator's function that goes on from a shorter path, or None
    batched : mapping from "generate" or "choose" to its form for a `Batch`
    build_jointly : the function that builds a dictionary together with others, or None
    """

    supports: frozenset[str]
    specialised: bool
    is_white: bool
    needs_intercept: bool
    total_blocks: int
    refit: Callable[..., Any] | None
    path_length: Callable[..., int | None] | None
    extend: Callable[..., Any] | None
    batched: dict[str, Callable[..., Any]]
    build_jointly: Callable[..., Any] | None


def capabilities(method: object) -> Capabilities:
    return Capabilities(
        supports=_names(getattr(method, "supports", ())),
        specialised=bool(getattr(method, "specialised", False)),
        is_white=bool(getattr(method, "is_white", False)),
        needs_intercept=bool(getattr(method, "needs_intercept", False)),
        total_blocks=getattr(method, "total_blocks", None) or 0,
        refit=getattr(method, "refit", None),
        path_length=length if callable(length := getattr(method, "path_length", None)) else None,
        extend=_other_form(method, "generate", "generate_further"),
        batched={
            verb: form
            for verb in ("generate", "choose")
            if (form := _other_form(method, verb, f"{verb}_each"))
        },
        build_jointly=getattr(method, "build_jointly", None),
    )


def _other_form(method: object, verb: str, name: str) -> Any:
    """The function ``name``, if its class also wrote ``verb`` or is the method's own.

    A subclass that has changed only ``verb`` must not inherit another form of the old one.
    """
    if (form := getattr(method, name, None)) is None:
        return None
    same = _author(getattr(method, verb, None)) == _author(form)
    return form if same or name in vars(type(method)) else None


def _author(function: object) -> tuple[str, str]:
    owner = getattr(function, "__qualname__", "").rpartition(".")[0]
    return getattr(function, "__module__", ""), owner


def _names(declared: object) -> frozenset[str]:
    # A released plugin may have a member called `supports` that means something else.
    if not isinstance(declared, set | frozenset | tuple | list):
        return frozenset()
    return frozenset(name for name in declared if isinstance(name, str))


def require_family(method: object, problem: Problem) -> None:
    """Refuse a method that knows only least squares, if the problem is of classes or counts."""
    if problem.family and "likelihood" not in capabilities(method).supports:
        raise NotApplicable(
            f"{getattr(method, 'name', type(method).__name__)} assumes Gaussian noise, so it "
            f"cannot be used for a {problem.family.name} response; name another method."
        )


def needs_fitting(noise_model: object, problem: Problem) -> bool:
    """Whether a noise model has work to do. For classes and counts it has none."""
    if capabilities(noise_model).is_white:
        return False
    require_family(noise_model, problem)
    return problem.family is None
