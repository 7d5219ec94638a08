"""What the tables, summaries and plots read of a `Selection`, which in turn calls them."""

from dataclasses import dataclass
from typing import Protocol

from msel._base.errors import Caveat
from msel._model.choice import CredibleSet, Criterion
from msel._model.path import ModelPath
from msel._model.problem import Fit, Problem
from msel._model.whitening import Noise
from msel._numerics.arrays import Array


@dataclass(frozen=True)
class Result(Protocol):
    """The attributes of `msel.Selection`, read-only."""

    blocks: tuple[int, ...]
    labels: tuple[str, ...]
    columns: Array
    kept: tuple[int, ...]
    refit: Fit
    estimate: str
    explained: float
    problem: Problem
    path: ModelPath
    criterion: Criterion
    min_blocks: int
    scores: tuple[float | None, ...]
    index: int
    inclusion: dict[int, float] | None
    sets: tuple[CredibleSet, ...] | None
    noise: Noise
    warnings: tuple[Caveat, ...]
    notes: tuple[str, ...]
