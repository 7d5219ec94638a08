"""Wall time on one thread. What methods share counts in full for each of them."""

import math

from msel.study import Outcome


class _Time:
    limits = (0, math.inf)
    better = "lower"
    from_store = True


class Seconds(_Time):
    """Mean time from the data to the answer."""

    name = "seconds"
    title = "Seconds"

    def measure(self, outcome: Outcome) -> float | None:
        return outcome.seconds


class PathSeconds(_Time):
    """Mean time of the path generator."""

    name = "path_seconds"
    title = "Seconds for the path"

    def measure(self, outcome: Outcome) -> float | None:
        return outcome.path_seconds


class CriterionSeconds(_Time):
    """Mean time of scoring, refitting and checking a path, and of any noise model."""

    name = "criterion_seconds"
    title = "Seconds for the criterion"

    def measure(self, outcome: Outcome) -> float | None:
        return outcome.criterion_seconds
