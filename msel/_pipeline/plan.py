"""What to do with a problem."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from msel._base.errors import MselError, argument, suggest
from msel._model.choice import Criterion
from msel._model.noise import NoiseModel
from msel._model.path import PathGenerator
from msel._plugins.registry import resolve

Estimate: TypeAlias = Literal["refit", "posterior"]

# The arguments of `msel.select` that make its plan. The others make its problem.
PLAN_OPTIONS = ("path", "criterion", "noise", "max_blocks", "min_blocks", "estimate")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The methods and limits of one selection. ``thorough`` is what `msel.analyze` adds."""

    generator: PathGenerator
    criterion: Criterion
    noise: NoiseModel
    max_blocks: int | None
    min_blocks: int
    estimate: Estimate
    thorough: bool


def make_plan(
    *,
    path: str | PathGenerator = "bomp",
    criterion: str | Criterion = "ebicr",
    noise: str | NoiseModel = "white",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    estimate: Estimate = "refit",
    thorough: bool = False,
) -> Plan:
    """Resolve the specs, so that a misspelled one is refused before any data is read."""
    if estimate not in (known := get_args(Estimate)):
        raise MselError(
            f"{argument('estimate')} cannot be {estimate!r}; {suggest(str(estimate), known)}"
        )
    return Plan(
        generator=resolve(path, "path"),
        criterion=resolve(criterion, "criterion"),
        noise=resolve(noise, "noise"),
        max_blocks=max_blocks,
        min_blocks=min_blocks,
        estimate=estimate,
        thorough=thorough,
    )


def take_plan(options: dict[str, Any], thorough: bool = False) -> Plan:
    """Remove from ``options`` those that make a plan, and make it."""
    given = {key: options.pop(key) for key in PLAN_OPTIONS if key in options}
    return make_plan(thorough=thorough, **given)
