"""The covariance test for the LASSO."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

import msel
from msel_builtin._fields import ALL, check, option
from msel_builtin._pursuit import first_best

SPARE_ROWS = 10  # beyond the columns, from which the full model gives the noise level
MAX_COLUMNS = 1000  # in that full model
# Two true columns that enter almost together give the first a large p-value. So a later step
# overrules it, if it comes soon and is so significant that it adds next to no false alarms.
LOOK_AHEAD, CONVINCING = 10, 0.1
ROUNDING = 1e-10  # a correlation this small, relative to Y, is zero


@dataclass(frozen=True)
class Covtest:
    """The steps of the LASSO path that are significant by the covariance test.

    The test is that of Lockhart, Taylor, Tibshirani and Tibshirani (2014). For the column that
    enters at the knot λ_k it asks whether those before it already hold all that matter:

    T_k = ω_k² λ_k (λ_k − λ_{k+1}) / σ²

    where ω_k is the change in the slope of the LASSO's fit. T_k is compared with F(2, the degrees
    of freedom of σ's estimate). The criterion traces the LASSO path itself, and each candidate's
    score is the p-value of its newest column.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((100, 20))
    >>> y = A[:, 3] + 0.5 * A[:, 8] + rng.standard_normal(100)
    >>> result = msel.select(A, y, criterion="covtest")
    >>> result.blocks, [p < 0.05 for p in result.scores[1:4]]
    ((3, 8), [True, True, False])
    """

    name = "covtest"
    specialised = True
    invariances = ALL - {"complex-embedding"}
    alpha: float = option(0.05, "The level of each step's test.")

    def __post_init__(self) -> None:
        check(0 < self.alpha < 1, "alpha must lie between 0 and 1")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        _refuse_beyond_theory(problem)
        if path.candidates[0].exact or not problem.design().live.any():
            return msel.Choice(support=())
        limit = problem.n_blocks if path.max_blocks is None else path.max_blocks
        entries = list(_entries(problem.compact(), limit))
        if not entries:
            return msel.Choice(support=())
        p_values, source = _p_values(problem, entries)

        last = 0
        for step, p_value in enumerate(p_values, 1):
            level = self.alpha * (1 if step == last + 1 else CONVINCING)
            if p_value <= level and step <= last + LOOK_AHEAD:
                last = step
        lasso = replace(path, candidates=[e.candidate for e in entries], details={}, too_long=0)
        # A support that the path comes back to keeps its first p-value.
        scores = {e.candidate.blocks: p for e, p in zip(entries[::-1], p_values[::-1], strict=True)}
        chosen = entries[last - 1].candidate.blocks if last else ()
        return msel.Choice(
            [scores.get(c.blocks) for c in lasso.candidates],
            path=lasso,
            support=chosen,
            preferred=range(len(lasso.candidates)),
            notes=[f"covtest traced the LASSO path, and took the noise level from {source}."],
        )


class Entry(NamedTuple):
    """A column's entry into the LASSO."""

    block: int
    candidate: msel.Candidate
    drop: float  # T σ², as a share of RSS₀


def _refuse_beyond_theory(problem: msel.Problem) -> None:
    for beyond, what in (
        (problem.is_complex, "complex data"),
        (problem.Y.shape[1] > 1, "several responses"),
        (problem.block_sizes.max() > 1, "blocks of several columns"),
    ):
        if beyond:
            raise msel.NotApplicable(
                f"the covariance test has no theory for {what}; use the fdr, knockoff or grrt "
                "criterion."
            )


def _p_values(problem: msel.Problem, entries: list[Entry]) -> tuple[list[float], str]:
    """Each entry's p-value, and where the noise level came from."""
    design, N = problem.design(), problem.effective_measurements
    live = np.flatnonzero(design.live).tolist()
    full = len(live) <= min(N - SPARE_ROWS, MAX_COLUMNS) and design.at_hand
    blocks = set(live if full else msel.scout(problem))
    fit, p_values = msel.Projection(problem.compact()), []
    for entry in entries:
        # A chosen column took the noise's largest part with it, so its own test leaves it out.
        fit.move_to(blocks if full else blocks - {entry.block})
        variance = fit.candidate().rss / problem.null_rss / (N - fit.rank)
        p_values.append(float(fdtrc(2, N - fit.rank, entry.drop / variance)))
    return p_values, "the fit of all columns" if full else "a greedy fit, which is approximate"


def _entries(problem: msel.Problem, limit: int) -> Iterator[Entry]:
    """Follow the LASSO from knot to knot, for at most ``limit`` active columns.

    Between knots its residual is r + λ d, where r is that of least squares on the active columns
    B, and d is the shortest vector with Bᵀd = their signs.
    """
    design, fit, unit = problem.design(), msel.Projection(problem), problem.null_rss**0.5
    signs, barred = dict[int, float](), ~design.live
    B, lam, before = problem.Y[:, :0], math.inf, np.zeros(len(problem.Y))
    entered = False
    for _ in range(10 * limit + 10):  # columns may leave and come back
        Q, active = fit.basis, np.array([signs[block] for block in fit.blocks])
        inverse = np.linalg.inv(Q.T @ B)
        d = Q @ (half := inverse.T @ active)
        coef, slope = inverse @ (Q.T @ problem.Y[:, 0]) / unit, inverse @ half
        correlation, derivative = design.correlate(np.c_[fit.residual / unit, d]).T

        free = ~barred & (abs(correlation) > ROUNDING)
        enters = abs(correlation) * free / np.maximum(1 - np.sign(correlation) * derivative, 1e-300)
        enters[fit.blocks] = 0
        shrinking = (active * slope < 0) & (active * coef < 0)
        leaves = np.divide(coef, slope, out=np.zeros(len(coef)), where=shrinking)
        following = min(lam, max(enters.max(), leaves.max(initial=0)))
        if entered:
            drop = ((d - before) ** 2).sum() * lam * (lam - following)
            yield Entry(fit.blocks[-1], fit.candidate(), float(drop))
        lam, before, entered = following, d, enters.max() > leaves.max(initial=0)
        if lam <= 0 or (entered and len(fit.blocks) >= limit):
            return
        if not entered:
            fit.move_to(set(fit.blocks) - {fit.blocks[leaves.argmax()]})
            B = design.columns(fit.blocks)
        elif entered := fit.add(block := first_best(enters), if_useful=True):
            signs[block], B = np.sign(correlation[block]), np.hstack([B, design.columns([block])])
        elif fit.rank + 1 >= problem.effective_measurements:
            return
        else:
            barred[block] = True
