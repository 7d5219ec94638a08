"""The names of the columns of a study's tables."""

from collections.abc import Sequence

from msel._base.errors import MselError
from msel._plugins.registry import BUILTIN
from msel.study._parts import Part

# Every summary has these metrics, in this order, and the first four have intervals.
SHARES = ("pcms", "underfit", "overfit", "on_path")
ALWAYS = (*SHARES, "precision", "recall", "size", "coef_error", "path_seconds", "criterion_seconds")
ENDS = ("", "_se", "_low", "_high")
OF_PAIRS = (
    "trials",
    "wins",
    "losses",
    "difference",
    "difference_low",
    "difference_high",
    "p_value",
)
OF_TRIALS = (
    "trial", "correct", "truth", "blocks", "on_path", "coef_error", "path_seconds",
    "criterion_seconds", "warnings", "error",
)  # fmt: skip
OF_METHODS = ("path", "criterion", "method")


def check_names(keys: Sequence[str], metrics: Sequence[Part]) -> None:
    """Refuse scenario keys and metrics that would share a column."""
    taken = {*OF_PAIRS, *OF_TRIALS, *OF_METHODS, "failed", "seconds"}
    taken |= {f"versus_{name}" for name in OF_METHODS}
    taken |= {name + end for name in ALWAYS for end in ENDS}
    for metric in metrics:
        columns = {metric.label + end for end in ENDS}
        if metric.provider != BUILTIN and columns & taken:
            raise MselError(f"The tables already have a column {metric.label}; rename that metric.")
        taken |= columns
    for key in taken.intersection(keys):
        raise MselError(f"The tables already have a column {key}; rename that key of the scenario.")
