"""What to do with a problem."""

from dataclasses import dataclass
from typing import Any

from msel._model.choice import Criterion
from msel._model.path import ModelPath, PathGenerator
from msel._plugins.registry import resolve


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The methods and limits of one selection.

    ``thorough`` is what `msel.analyze` adds. Plans that share a dict ``paths`` compute each path
    once, whatever their criteria.
    """

    generator: PathGenerator
    criterion: Criterion
    max_blocks: int | None
    min_blocks: int
    thorough: bool
    paths: dict[Any, ModelPath] | None = None


def make_plan(
    *,
    path: str | PathGenerator = "bomp",
    criterion: str | Criterion = "ebicr",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    thorough: bool = False,
) -> Plan:
    """Resolve the specs, so that a misspelled one is refused before any data is read."""
    return Plan(
        generator=resolve(path, "path"),
        criterion=resolve(criterion, "criterion"),
        max_blocks=max_blocks,
        min_blocks=min_blocks,
        thorough=thorough,
    )
