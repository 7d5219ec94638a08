"""Metrics of the selected blocks, and of the wall time on one thread.

A trial that failed counts against a method in the shares of trials, and is left out of the rest.
Work that methods share counts in full for each of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from msel.study import Outcome
from msel_builtin._fields import check, option

Measure = Callable[[Outcome], object]
Limits = tuple[float, float]
UNBOUNDED = (0, math.inf)


def _metric(title: str, better: str, limits: Limits = (0, 1)) -> Callable[[Measure], type]:
    """Turn a function into a metric of that name, which has no options and is ``from_store``."""

    def as_class(measure: Measure) -> type:
        about = {"name": measure.__name__, "title": title, "better": better, "limits": limits}
        members = {"measure": staticmethod(measure), "from_store": True, "__doc__": measure.__doc__}
        return type(measure.__name__, (), about | members)

    return as_class


@_metric("Probability of correct selection", "higher")
def pcms(outcome: Outcome) -> bool:
    """Probability of correct model selection: the share of trials with exactly the true blocks."""
    return not outcome.failed and outcome.blocks == outcome.truth


@_metric("Share missing a true block", "lower")
def underfit(outcome: Outcome) -> bool:
    """The share of trials that miss a true block."""
    return not outcome.failed and not outcome.blocks >= outcome.truth


@_metric("Share with only extra blocks", "lower")
def overfit(outcome: Outcome) -> bool:
    """The share of trials with all true blocks, and more."""
    return not outcome.failed and outcome.blocks > outcome.truth


@_metric("Share with the truth on the path", "higher")
def on_path(outcome: Outcome) -> bool | None:
    """The share of trials in which the path generator proposed the true support."""
    return outcome.on_path


@_metric("Share wrong with no warning", "lower")
def silent(outcome: Outcome) -> bool | None:
    """The share of msel's answers that are wrong and come with no warning."""
    if outcome.warnings is None:
        return None
    return outcome.blocks != outcome.truth and not outcome.warnings


@_metric("False discovery rate", "lower")
def fdr(outcome: Outcome) -> float | None:
    """False discovery rate: the mean share of selected blocks that are false; 0 with none."""
    false = len(outcome.blocks - outcome.truth)
    return None if outcome.failed else false / max(len(outcome.blocks), 1)


@_metric("Power", "higher")
def power(outcome: Outcome) -> float | None:
    """The mean share of true blocks that are selected."""
    return None if outcome.failed or not outcome.truth else _hits(outcome) / len(outcome.truth)


@_metric("F1 score", "higher")
def f1(outcome: Outcome) -> float | None:
    """The mean of 2 · hits / (selected + true blocks); 1 where there are neither."""
    if outcome.failed:
        return None
    total = len(outcome.blocks) + len(outcome.truth)
    return 2 * _hits(outcome) / total if total else 1.0


@_metric("Precision", "higher")
def precision(outcome: Outcome) -> tuple[int, int] | None:
    """True blocks selected over all blocks selected, pooled over the trials."""
    return None if outcome.failed else (_hits(outcome), len(outcome.blocks))


@_metric("Recall", "higher")
def recall(outcome: Outcome) -> tuple[int, int] | None:
    """True blocks selected over all true blocks, pooled over the trials."""
    return None if outcome.failed else (_hits(outcome), len(outcome.truth))


@_metric("Blocks selected", "", UNBOUNDED)
def size(outcome: Outcome) -> float | None:
    """The mean number of blocks selected."""
    return None if outcome.failed else float(len(outcome.blocks))


@_metric("Seconds", "lower", UNBOUNDED)
def seconds(outcome: Outcome) -> float | None:
    """Mean time from the data to the answer."""
    return outcome.seconds


@_metric("Seconds for the path", "lower", UNBOUNDED)
def path_seconds(outcome: Outcome) -> float | None:
    """Mean time of the path generator."""
    return outcome.path_seconds


@_metric("Seconds for the criterion", "lower", UNBOUNDED)
def criterion_seconds(outcome: Outcome) -> float | None:
    """Mean time of scoring, refitting and checking a path, and of any noise model."""
    return outcome.criterion_seconds


def _hits(outcome: Outcome) -> int:
    return len(outcome.blocks & outcome.truth)


@dataclass(frozen=True)
class Near:
    """The share of trials with one block next to each true one, and no other: for grids."""

    name = "near"
    title = "Share with every block near a true one"
    better, limits, from_store = "higher", (0, 1), True
    within: int = option(1, "The most that a block's number may be off.")

    def __post_init__(self) -> None:
        check(self.within >= 0, "within must be 0 or more")

    def measure(self, outcome: Outcome) -> bool:
        if outcome.failed or len(outcome.blocks) != len(outcome.truth):
            return False
        pairs = zip(sorted(outcome.blocks), sorted(outcome.truth), strict=True)
        return all(abs(block - true) <= self.within for block, true in pairs)


@dataclass(frozen=True)
class Warned:
    """The share of msel's answers that came with a warning."""

    name = "warned"
    limits, from_store = (0, 1), True
    code: str = option("any", "The warning to count, such as no-signal.")

    @property
    def title(self) -> str:
        return "Share with a warning" if self.code == "any" else f"Share warned of {self.code}"

    def measure(self, outcome: Outcome) -> bool | None:
        if outcome.warnings is None:
            return None
        return bool(outcome.warnings) if self.code == "any" else self.code in outcome.warnings


class White:
    """The share of msel's answers for which the noise was taken as white."""

    name = "white"
    title = "Share under white noise"
    limits = (0, 1)

    def measure(self, outcome: Outcome) -> bool | None:
        return None if outcome.selection is None else outcome.selection.noise.name == "white"
