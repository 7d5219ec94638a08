"""Runs of adjacent columns, whose edges are found from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.runs.gaussian import dense_model
from msel_builtin.runs.propagation import COMPRESSIBLE, CROWDED, SPARSE, ChainPosterior, propagate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_PROBABILITY = 0.1  # from which neighbours are taken to share one coefficient's probability
DECISIVE = 5.0  # the log Bayes factor by which a second start must win, since both were fitted
MAX_CONDITION = 2.0  # of the responses' noise deviations; sampling alone gives about 1.5
SMOOTHNESS = 0.98  # between neighbours, as in the samples of an ECG or the pixels of a photograph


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
        return msel.Expansion(
            [_component(problem, run) for run in runs],
            groups=[design.source[run] for run in runs],
            replaces=blocks,
            total_blocks=len(blocks),
            max_blocks=len(runs),
            warnings=[] if fit.converged else [_NOT_CONVERGED],
            finish=partial(_finish, problem),
        )

    def columns(self, component: msel.Component, inputs: Sequence[Any]) -> Array:
        return np.column_stack([given.values for given in inputs])


_NOT_CONVERGED = msel.Caveat(
    "not-converged",
    "The search for runs did not settle, as happens where neighbouring columns are nearly "
    "collinear, so their edges may be wrong. Thin out the columns, or give the blocks.",
)


class RunsFit:
    """The posterior of runs among a problem's free columns.

    Attributes
    ----------
    probabilities : (p,) array
    converged : bool
    """

    def __init__(self, problem: msel.Problem) -> None:
        self._problem, self._N = problem, problem.effective_measurements
        self._A, given = dense_model(problem)
        self._given = given / problem.null_rss**0.5
        lengths = np.linalg.norm(self._given, axis=0)
        live = lengths**2 > problem.rss_floor / problem.null_rss / len(lengths)
        self._fit(self._given[:, live] / lengths[live])
        # Responses whose noise is unequal or correlated would be counted as more than they are.
        T = msel.Sphering(self._sparse.cavities.model.whitened_Y, self._N).matrix
        if T.size and (T.shape[1] < len(T) or np.linalg.cond(T) > MAX_CONDITION):
            self._fit(self._Y @ T)
        self.probabilities = self._sparse.probabilities * self._A.any(axis=0)

    def _fit(self, Y: Array) -> None:
        self._Y = Y * (Y.shape[1] ** 0.5 / np.linalg.norm(Y))
        self._sparse, self.converged = propagate(self._A, self._Y, self._N, SPARSE)
        if self._A.shape[1] > self._N and self._sparse.cavities.noise * self._N > CROWDED.max_noise:
            other, converged = propagate(self._A, self._Y, self._N, CROWDED)
            if converged and other.log_evidence > self._sparse.log_evidence + DECISIVE:
                self._sparse, self.converged = other, True

    def posterior_mean(self) -> Array:
        """The (p, L) mean of the unit columns' coefficients, in the most probable regime."""
        fading = propagate(self._A, self._Y, self._N, COMPRESSIBLE)[0]
        best = max(self._sparse, fading, key=lambda posterior: posterior.log_evidence)
        X = best.mean
        # A third fit is worth its time only if neighbours agree.
        if best is fading and np.vdot(X[1:], X[:-1]).real > np.vdot(X, X).real / 4:
            smooth, smooth_X = self._smooth()
            X = smooth_X if smooth.log_evidence > best.log_evidence else X
        back = np.linalg.lstsq(self._Y, self._given, rcond=None)[0]
        return np.asarray(X @ back * self._problem.null_rss**0.5)

    def _smooth(self) -> tuple[ChainPosterior, Array]:
        """The posterior of x_j − SMOOTHNESS · x_{j−1}, in the user's units, and the mean of X."""
        lengths = self._problem.design("none").scale / self._problem.design().scale.clip(1e-300)
        B = _autoregression((self._A * lengths).T[::-1])[::-1].T
        scale = 1 / np.linalg.norm(B, axis=0).clip(1e-100)
        posterior = propagate(B * scale, self._Y, self._N, COMPRESSIBLE)[0]
        return posterior, _autoregression(posterior.mean * scale[:, None]) * lengths[:, None]


def _autoregression(innovations: Array) -> Array:
    series = innovations.copy()
    for j in range(1, len(series)):
        series[j] += SMOOTHNESS * series[j - 1]
    return series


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


def _finish(problem: msel.Problem, selection: msel.Selection) -> msel.Expansion:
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
        selection.problem.expansion or msel.Expansion(()),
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
