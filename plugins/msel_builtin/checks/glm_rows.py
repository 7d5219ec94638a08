"""Whether the rows of classes or counts are independent, and free of wild values.

No noise model allows for either there, so the user must be told.
"""

from collections.abc import Iterator

import msel
from msel_builtin._arrays import squares
from msel_builtin.checks.nonlinear import least_squares_problem
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise.ar import Ar
from msel_builtin.noise.clustered import Clustered

MIN_GAIN = 8.0  # beyond BIC's penalty: twice `auto`'s margin, since these residuals are not normal
WILD = 0.75  # of Pearson's statistic in one row, which lognormal rates seldom reach
MIN_ROWS = 20  # in fewer, one row can hold that share by chance


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    if problem.family is None or problem.effective_measurements - chosen.rank < MIN_ROWS:
        return
    working = least_squares_problem(selection)
    fit = NoiseFit(working, msel.Residuals.of(working, chosen.blocks), {})
    energies = squares(fit.values).sum(axis=1)
    if not selection.classes and energies.max() > WILD * energies.sum():
        yield msel.Caveat(
            "outliers",
            f"The count in row {fit.user_rows(energies.argmax(keepdims=True))[0]} (counting from "
            "0) fits far worse than the rest, which can hide true blocks. Check that value.",
        )
    if not fit.freedom:
        return
    if (groups := Clustered().propose(fit)) and groups.gain > MIN_GAIN:
        yield _dependent(f"Rows with the same {groups.parameters['by']!r}", "one row of each group")
        return
    # Real tables are so often arranged by class that the order of classes says nothing of time.
    is_sorted = selection.classes or msel.Residuals.of(problem).is_sorted or fit.residuals.is_sorted
    if not is_sorted and (series := Ar().propose(fit)) and series.gain > MIN_GAIN:
        yield _dependent("Neighbouring rows", "rows that lie further apart")


check.supports = frozenset({"likelihood"})  # type: ignore[attr-defined]


def _dependent(rows: str, subset: str) -> msel.Caveat:
    return msel.Caveat(
        "dependent-rows",
        f"{rows} have similar residuals, which makes unrelated blocks look real, and classes and "
        f"counts have no model for that. See whether the answer holds for {subset}.",
    )
