"""The kinds of plugin. Hooks, registry, listing, completion and scaffold all read this table.

A new kind needs a record here, a folder in ``scaffold``, and a subject in `msel.testing`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal[
    "path", "criterion", "noise", "dictionary", "scenario", "estimator", "metric"
]


@dataclass(frozen=True)
class Role:
    """One kind: what it is called, the hook that offers it, and the method that makes a class one.

    A class with the attribute ``unless`` means something else by the verb. A ``primary`` kind wins
    where a name or a class fits several: a criterion may have a helper called ``fit``.
    """

    noun: str
    hook: str
    verb: str
    primary: bool = False
    unless: str = ""

    @property
    def a_noun(self) -> str:
        return _one(self.noun)

    @property
    def a_method(self) -> str:
        return _one(f"{self.verb} method") + (f" and no {self.unless}" if self.unless else "")

    def fits(self, method: object) -> bool:
        """Whether a class or an instance can serve in this role."""
        return callable(getattr(method, self.verb, None)) and not hasattr(method, self.unless)


KINDS: dict[Kind, Role] = {
    "path": Role("path generator", "msel_path_generators", "generate", primary=True),
    "criterion": Role("criterion", "msel_criteria", "choose", primary=True),
    # A scikit-learn estimator has a fit too.
    "noise": Role("noise model", "msel_noise_models", "fit", unless="get_params"),
    "dictionary": Role("dictionary", "msel_dictionaries", "build"),
    "scenario": Role("scenario", "msel_scenarios", "draw"),
    "estimator": Role("estimator", "msel_estimators", "estimate"),
    "metric": Role("metric", "msel_metrics", "measure"),
}


def foremost(kinds: Iterable[Kind]) -> list[Kind]:
    """The primary kinds among ``kinds``, or all if there is none."""
    kinds = list(kinds)
    return [kind for kind in kinds if KINDS[kind].primary] or kinds


def _one(thing: str) -> str:
    return f"{'an' if thing[0] in 'aeiou' else 'a'} {thing}"
