"""Whether a chosen block rests on one row, where its effect cannot be told from an outlier."""

from collections.abc import Iterator

import msel
from msel_builtin.noise._statistics import squares

SHARE = 0.9  # of a block's energy, from which one row decides its coefficients


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem, chosen = selection.problem.plain, selection.path.candidates[selection.index]
    design, labels = problem.design(), []
    for block in () if chosen.exact else chosen.blocks:
        energies = squares(design.columns([block])).sum(axis=1)
        if energies.max() > SHARE * energies.sum():
            labels.append(repr(problem.label(problem.user_blocks([block])[0])))
    if labels:
        named = ", ".join(labels[:5]) + ", …" * (len(labels) > 5)
        yield msel.Caveat(
            "single-row",
            f"The effect of {named} rests on a single row{' each' * (len(labels) > 1)}, so the "
            "data cannot tell it from an outlier. Check that row, or collect more like it.",
        )
