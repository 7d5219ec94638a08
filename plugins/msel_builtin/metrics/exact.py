"""Shares of trials. One that failed counts against a method."""

from dataclasses import dataclass

from msel.study import Outcome
from msel_builtin._fields import check, option


class _Share:
    limits = (0, 1)
    better = "higher"
    from_store = True


class Pcms(_Share):
    """Probability of correct model selection: the share of trials with exactly the true blocks."""

    name = "pcms"
    title = "Probability of correct selection"

    def measure(self, outcome: Outcome) -> bool:
        return not outcome.failed and outcome.blocks == outcome.truth


class Underfit(_Share):
    """The share of trials that miss a true block."""

    name = "underfit"
    title = "Share missing a true block"
    better = "lower"

    def measure(self, outcome: Outcome) -> bool:
        return not outcome.failed and not outcome.blocks >= outcome.truth


class Overfit(_Share):
    """The share of trials with all true blocks, and more."""

    name = "overfit"
    title = "Share with only extra blocks"
    better = "lower"

    def measure(self, outcome: Outcome) -> bool:
        return not outcome.failed and outcome.blocks > outcome.truth


class OnPath(_Share):
    """The share of trials in which the path generator proposed the true support."""

    name = "on_path"
    title = "Share with the truth on the path"

    def measure(self, outcome: Outcome) -> bool | None:
        return outcome.on_path


@dataclass(frozen=True)
class Near(_Share):
    """The share of trials with one block next to each true one, and no other: for grids."""

    name = "near"
    title = "Share with every block near a true one"
    within: int = option(1, "The most that a block's number may be off.")

    def __post_init__(self) -> None:
        check(self.within >= 0, "within must be 0 or more")

    def measure(self, outcome: Outcome) -> bool:
        if outcome.failed or len(outcome.blocks) != len(outcome.truth):
            return False
        pairs = zip(sorted(outcome.blocks), sorted(outcome.truth), strict=True)
        return all(abs(block - true) <= self.within for block, true in pairs)


class Silent(_Share):
    """The share of msel's answers that are wrong and come with no warning."""

    name = "silent"
    title = "Share wrong with no warning"
    better = "lower"

    def measure(self, outcome: Outcome) -> bool | None:
        if outcome.warnings is None:
            return None
        return outcome.blocks != outcome.truth and not outcome.warnings


class White:
    """The share of msel's answers for which the noise was taken as white."""

    name = "white"
    title = "Share under white noise"
    limits = (0, 1)

    def measure(self, outcome: Outcome) -> bool | None:
        return None if outcome.selection is None else outcome.selection.noise.name == "white"


@dataclass(frozen=True)
class Warned(_Share):
    """The share of msel's answers that came with a warning."""

    name = "warned"
    better = ""
    code: str = option("any", "The warning to count, such as no-signal.")

    @property
    def title(self) -> str:
        return "Share with a warning" if self.code == "any" else f"Share warned of {self.code}"

    def measure(self, outcome: Outcome) -> bool | None:
        if outcome.warnings is None:
            return None
        return bool(outcome.warnings) if self.code == "any" else self.code in outcome.warnings
