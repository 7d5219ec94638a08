"""What a method declares beyond its one function. No other module probes a method."""

from collections.abc import Callable
from typing import Any

from msel._base.errors import NotApplicable
from msel._model.problem import Problem


class Capabilities:
    """The optional members of docs/plugin-api.md, each with its default where a method lacks it."""

    def __init__(self, method: object) -> None:
        # With "likelihood" it can be used for classes and counts, or as a noise model is skipped.
        self.supports = _names(getattr(method, "supports", ()))
        self.specialised = bool(getattr(method, "specialised", False))
        self.is_white = bool(getattr(method, "is_white", False))  # a noise model with no effect
        self.needs_intercept = bool(getattr(method, "needs_intercept", False))
        self.total_blocks: int = getattr(method, "total_blocks", None) or 0  # a criterion's own p_B
        self.refit = _function(method, "refit")
        self.path_length = _function(method, "path_length")
        self.build_jointly = _function(method, "build_jointly")
        self.generate_further = _other_form(method, "generate", "generate_further")
        self.generate_each = _other_form(method, "generate", "generate_each")
        self.choose_each = _other_form(method, "choose", "choose_each")


def _function(method: object, name: str) -> Callable[..., Any] | None:
    return found if callable(found := getattr(method, name, None)) else None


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
    if problem.family and "likelihood" not in Capabilities(method).supports:
        raise NotApplicable(
            f"{getattr(method, 'name', type(method).__name__)} assumes Gaussian noise, so it "
            f"cannot be used for a {problem.family.name} response; name another method."
        )


def needs_fitting(noise_model: object, problem: Problem) -> bool:
    """Whether a noise model has work to do. For classes and counts it has none."""
    if Capabilities(noise_model).is_white:
        return False
    require_family(noise_model, problem)
    return problem.family is None
