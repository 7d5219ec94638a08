"""What a noise model is, and the residuals that it is fitted to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from msel._model.order import sorted_by_response
from msel._model.problem import Problem
from msel._model.projection import Projection
from msel._model.whitening import Noise, Sphering, Whitening
from msel._numerics.arrays import Array, column_energies
from msel._numerics.linalg import (
    RANK_TOLERANCE,
    least_squares,
    orthonormalize,
    orthonormalizer,
    project_off,
)
from msel._numerics.tails import log_chance, log_choose

PATIENCE = 4  # greedy steps that may fail to improve before the scout gives up
REACH = 40  # the most blocks that the scout takes
TALL = 20  # rows for each column, from which fitting them all costs the residuals little
MOST_ENTRIES = 60_000_000  # of a dense copy of all the columns


@dataclass(frozen=True, eq=False, repr=False)
class Residuals:
    """What a support leaves of the responses, in the n rows of ``problem.Y``.

    Those rows carry the user's weights or covariance, and nothing of the noise model.

    Attributes
    ----------
    values : (n, responses) array
        Real or complex. The fit behind them is least squares under the noise last fitted.
    blocks : tuple of int
        The free blocks that were fitted: none in the first round.
    basis : (n, d) array
        Orthonormal columns that span those blocks, the intercept and the kept blocks.
    responses : (n, responses) array
        ``responses - values`` are the fitted values.
    rows : (n,) int array, or None
        The row of the data that each row is, rising. None under a covariance, which mixes them.
    is_sorted : bool
        Whether the rows were sorted by a response, so that their order is no time.
    memo : dict
        Shared by the rounds on one problem, for what is costly to compute again.
    """

    values: Array
    blocks: tuple[int, ...]
    basis: Array
    responses: Array
    rows: Array | None
    is_sorted: bool = False
    memo: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, problem: Problem, blocks: Iterable[int] = (), memo: dict[Any, Any] | None = None
    ) -> "Residuals":
        """The residuals of least squares on the free ``blocks``."""
        blocks, design, whitening = tuple(blocks), problem.design(), problem.whitening
        basis, values = problem.reduction.basis, problem.Y
        if blocks:
            columns, tolerance = design.columns(blocks), design.tolerance(blocks)
            if (small := problem.fitting(blocks)) is problem:
                more = orthonormalize(columns, tolerance, basis[:0])
            else:
                more = (columns @ orthonormalizer(small.design().columns(blocks), tolerance)[0]).T
            basis, values = np.vstack([basis, more]), project_off(more, values)
        responses, memo = whitening.apply(problem.data.Y), {} if memo is None else memo
        if "sorted" not in memo:
            memo["sorted"] = sorted_by_response(problem.data.Y)
        return cls(values, blocks, basis.T, responses, whitening.rows, memo["sorted"], memo)

    def sphering(self, white: Array, floor: Array | float = 0.0) -> Sphering:
        """What puts the responses on one footing, given ``values`` under some whitening."""
        return Sphering(white, len(white) - self.basis.shape[1], floor)

    def refitted(self, whitening: Whitening | None) -> "Residuals":
        """The same support, fitted by least squares under a map of shape (m, n)."""
        if whitening is None or not self.basis.shape[1]:
            return self
        columns = whitening.apply(self.basis)
        size = np.linalg.norm(columns, axis=0).max() or 1.0
        step = least_squares(columns / size, whitening.apply(self.values), RANK_TOLERANCE) / size
        return replace(self, values=self.values - self.basis @ step)


@runtime_checkable
class NoiseModel(Protocol):
    """Learns from residuals how to make the noise white. Its dataclass fields are its options.

    The core fits it to the empty model's residuals, selects, and repeats until the support stands
    still.

    Examples
    --------
    >>> import msel
    >>> class Halves:
    ...     name = "halves"
    ...     def fit(self, problem, residuals):
    ...         parts = np.array_split(abs(residuals.values) ** 2, 2)
    ...         weights = np.concatenate([np.full(len(part), 1 / part.mean()) for part in parts])
    ...         return msel.Noise(msel.RowWeights(len(weights), weights))
    >>> isinstance(Halves(), NoiseModel)
    True
    """

    @property
    def name(self) -> str: ...

    def fit(self, problem: Problem, residuals: Residuals) -> Noise:
        """The noise that ``residuals`` show. Raise `NotApplicable` where it cannot be fitted."""


def scout(problem: Problem) -> tuple[int, ...]:
    """A quick guess at the free blocks that matter, good enough to fit a noise model to.

    It adds blocks greedily, and keeps the size that is least likely to fit pure noise so well.
    Where there are many rows for each column, it takes all the blocks.
    """
    N, total, design = problem.effective_measurements, problem.n_blocks, problem.design()
    p = len(design.scale)
    if TALL * p <= N and N * p <= MOST_ENTRIES and design.at_hand:
        return tuple(range(total))
    problem = problem.compact()
    design = problem.design()
    fit, unused = Projection(problem), design.live.copy()
    floor = problem.rss_floor / problem.null_rss * column_energies(problem.Y)
    first = sphering = Sphering(problem.Y, N, floor)
    best, least = 0, 0.0
    unused &= problem.null_rss > problem.rss_floor
    while unused.any() and len(fit.blocks) < min(best + PATIENCE, REACH):
        scores = design.energies(sphering(fit.residual)) / design.widths
        unused[block := int(np.where(unused, scores, -1).argmax())] = False
        if not fit.add(block, if_useful=True) or 2 * fit.rank > N:
            break
        k, sphering = len(fit.blocks), Sphering(fit.residual, N, floor)
        if not sphering.freedom:
            return tuple(sorted(fit.blocks))
        ratio, L = math.exp(min(sphering.log_variance - first.log_variance, 0)), sphering.freedom
        chance = log_chance(ratio, round((N - fit.rank) * L), round(fit.rank * L))
        if (cost := chance + log_choose(total, k) + math.lgamma(k + 1)) < least:
            best, least = k, float(cost)
    return tuple(sorted(fit.blocks[:best]))
