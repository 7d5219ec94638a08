"""Runs of adjacent columns, whose edges are found from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.runs.fit import RunsFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_PROBABILITY = 0.1  # from which neighbours are taken to share one coefficient's probability


@dataclass(frozen=True)
class Runs:
    """Runs of adjacent columns, of any lengths. This is what ``block_size="auto"`` uses.

    The support is a Markov chain along the columns, and each run has a variance of its own.
    Expectation propagation gives each column's probability, and learns how clustered the support
    is. The stretches of columns with a probability above ½ are the blocks that the generator and
    the criterion then choose from.

    Examples
    --------
    >>> import numpy as np, msel
    >>> A = np.random.default_rng(0).standard_normal((40, 100))
    >>> found = msel.select(A, A[:, 30:37] @ np.arange(1, 8), block_size="auto")
    >>> dict(found.components[0].parameters)
    {'start': 30, 'stop': 37}
    """

    name = "runs"

    def build(self, problem: msel.Problem) -> msel.Expansion:
        if (problem.block_sizes > 1).any():
            wide = problem.label(problem.free.item(problem.block_sizes.argmax()))
            raise msel.NotApplicable(
                f"runs are made of single columns, and {wide!r} has several; keep that block, "
                "or leave it out."
            )
        design, blocks = problem.design(), problem.free.tolist()
        if not design.live.any() or problem.null_rss <= problem.rss_floor:
            return msel.Expansion((), groups=(), replaces=blocks)
        fit = problem.cached(RunsFit)
        runs = _runs(fit.probabilities, design.source, problem.effective_measurements - 1)
        pool = msel.Expansion(
            [_component(problem, run) for run in runs],
            groups=[design.source[run] for run in runs],
            replaces=blocks,
            total_blocks=len(blocks),
            max_blocks=len(runs),
            warnings=[] if fit.converged else [_NOT_CONVERGED],
        )
        return replace(pool, finish=partial(_finish, problem, pool))

    def columns(self, component: msel.Component, inputs: Sequence[Any]) -> Array:
        return np.column_stack([given.values for given in inputs])


_NOT_CONVERGED = msel.Caveat(
    "not-converged",
    "The search for runs did not settle, as happens where neighbouring columns are nearly "
    "collinear, so their edges may be wrong. Thin out the columns, or give the blocks.",
)


def _runs(probabilities: Array, columns: Array, max_columns: int) -> list[Array]:
    """The positions of each run. A run does not cross a kept column, which ``columns`` lacks."""

    def stretches(mask: Array) -> list[Array]:
        at = np.flatnonzero(mask)
        return np.split(at, np.flatnonzero(np.diff(columns[at]) != 1) + 1) if len(at) else []

    offered = probabilities > 0.5
    # Collinear neighbours share a probability, so that none may reach ½.
    for stretch in stretches(probabilities > MIN_PROBABILITY):
        offered[stretch[probabilities[stretch].argmax()]] = probabilities[stretch].sum() > 0.5
    offered[np.argsort(-probabilities, kind="stable")[max_columns:]] = False
    return stretches(offered)


def _component(problem: msel.Problem, run: Array) -> msel.Component:
    names = [problem.label(block) for block in problem.user_blocks(run)]
    start, last = problem.design().source[run[[0, -1]]].tolist()
    label = names[0] if len(run) == 1 else f"{names[0]}…{names[-1]}"
    return msel.Component("run", tuple(names), {"start": start, "stop": last + 1}, label=label)


def _finish(
    problem: msel.Problem, pool: msel.Expansion, selection: msel.Selection
) -> msel.Expansion:
    """Add the columns' probabilities and their panel, and the posterior mean if it is wanted."""
    probabilities, source = problem.cached(RunsFit).probabilities, problem.design().source
    coef, notes = None, []
    chosen = selection.path.candidates[selection.index]
    if selection.estimate == "posterior" and not chosen.exact:
        # A noise model's background is signal here, so it must not be whitened away.
        if (noise := problem.noise.without_background) is not None:
            problem = problem.under(noise)
        coef = problem.fit(range(problem.n_blocks), problem.cached(RunsFit).posterior_mean()).coef
    elif 2 * chosen.rank > problem.effective_measurements and not chosen.exact:
        notes.append(
            "The runs hold more columns than half the rows, which makes least squares noisy. "
            f"For better coefficients, use {msel.argument('estimate', 'posterior')}."
        )
    names = map(problem.label, problem.free.tolist())
    return replace(
        pool,
        coef=coef,
        notes=notes,
        warnings=(),
        input_inclusion=dict(zip(names, probabilities.tolist(), strict=True)),
        panels=[partial(draw_probabilities, source, probabilities)],
    )


def draw_probabilities(
    columns: Array, probabilities: Array, axes: "Axes", selection: msel.Selection
) -> None:
    """Each column's probability along the axis, over the chosen runs."""
    along = np.full(columns.max() + 1, np.nan)
    along[columns] = probabilities
    axes.stairs(along, np.arange(len(along) + 1) - 0.5, baseline=None, label="probability")
    spans = [(c.parameters["start"] - 0.5, len(c.inputs)) for c in selection.components]
    axes.broken_barh(spans, (0, 1.05), color="C1", alpha=0.3, linewidth=0, label="selected runs")
    axes.set(title="Probability that a column is in a run", xlabel="column", ylabel="probability")
    axes.set(ylim=(0, 1.25), yticks=[0, 0.5, 1])
    axes.legend(ncols=2, loc="upper center", frameon=False)
