"""The warnings that need no statistics. Plugins' checks give the others."""

from collections.abc import Collection

import numpy as np

from msel._base.errors import Caveat, argument, listing
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.projection import Candidate
from msel._numerics.arrays import Array, energy


def diagnose(
    path: ModelPath, chosen: Candidate, residuals: Array, covered: Collection[str]
) -> list[Caveat]:
    """The warnings for ``chosen``, apart from those ``covered``. ``residuals`` is (rows, L)."""
    problem = path.problem
    found = {"degenerate-columns": _degenerate(problem.plain.base)}
    scales, offset = problem.noise.scales, problem.noise.offset
    if offset is not None and problem.intercept:  # the fit that was scored has none
        residuals = residuals + offset
    weighted = problem.whitening.apply(residuals if scales is None else residuals / scales)
    if problem.family is None and energy(weighted) > 1.001 * chosen.rss + 1e-12 * problem.raw_rss:
        found["degenerate-columns"] = (
            "The chosen columns are so nearly dependent that no coefficients reach the fit that "
            "was scored. Use a better conditioned basis, or a stricter criterion."
        )
    if not chosen.exact:
        found |= {"path-end": _path_end(path, chosen), "dependent-rows": _counted_once(problem)}
    return [Caveat(code, text) for code, text in found.items() if text and code not in covered]


def _degenerate(problem: Problem) -> str | None:
    if (design := problem.design()).scale.all():
        return None
    # A column that a free group shares with a kept one is in the model already.
    dead = np.setdiff1d(design.source[design.scale == 0], problem.block_columns(problem.kept))
    if not len(dead):
        return None
    causes = ["zero"] + ["constant"] * problem.intercept
    causes += ["explained by the kept blocks"] * bool(problem.kept)
    names = listing(map(problem.data.layout.name, dead.tolist()), most=5)
    return (
        f"{len(dead)} {'column is' if len(dead) == 1 else 'columns are'} {' or '.join(causes)} "
        f"and can explain nothing ({names}); check how A was built, or drop them."
    )


def _counted_once(problem: Problem) -> str | None:
    if not (count := problem.whitening.redundant):
        return None
    total = count + problem.plain.whitening.shape[0]
    return (
        f"{count} of the {total} rows {'is a copy' if count == 1 else 'are copies'} of other rows, "
        f"or exact combinations of them, so the data counts as {total - count} rows. If every "
        f"row should count, as in a bootstrap, use {argument('duplicates', 'keep')}."
    )


def _path_end(path: ModelPath, chosen: Candidate) -> str | None:
    problem, k = path.problem, len(chosen.blocks)
    if not k or any(len(c.blocks) > k for c in path.candidates):
        return None
    unused = problem.design().live.copy()
    unused[list(chosen.blocks)] = False
    if not unused.any():
        return None
    if chosen.rank + problem.block_sizes[unused].min() >= problem.effective_measurements:
        remedy = "the rows allow no longer one, so use a stricter criterion or more data"
    elif k == path.max_blocks:
        remedy = f"raise {argument('max_blocks')} and see whether the choice stays"
    else:
        return None
    return f"The largest model on the path was chosen, so a larger one may score better; {remedy}."
