"""What a noise model is, the residuals that it is fitted to, and how it combines with others."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from msel._model.order import sorted_by_response
from msel._model.problem import Problem
from msel._model.whitening import Noise, Sphering, Whitening
from msel._numerics.arrays import Array
from msel._numerics.linalg import (
    RANK_TOLERANCE,
    least_squares,
    orthonormalize,
    orthonormalizer,
    project_off,
)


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
    previous : Noise or None
        The noise under which ``blocks`` were selected. None in the first round.
    """

    values: Array
    blocks: tuple[int, ...]
    basis: Array
    responses: Array
    rows: Array | None
    is_sorted: bool = False
    memo: dict[Any, Any] = field(default_factory=dict)
    previous: Noise | None = None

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
        responses, is_sorted = (
            whitening.apply(problem.responses),
            problem.cached(sorted_by_response),
        )
        memo = {} if memo is None else memo
        return cls(values, blocks, basis.T, responses, whitening.rows, is_sorted, memo)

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

    The core fits it to the empty model's residuals, selects, and repeats for a few rounds. A model
    that sets ``joins_auto = True`` also has a method ``propose(state)``, which takes a `NoiseState`
    and returns a `NoiseComponent` or None.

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


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseComponent:
    """One way in which the noise is not white. Give ``weights``, ``aside`` or ``mixing``.

    Components are compared by their likelihood, which is computed from their maps, plus their
    penalties.

    Attributes
    ----------
    penalty : float
        −2 ln of the prior of its parameters. BIC's is ln n for each.
    weights : (n,) array, optional
        Each row's precision, which is positive.
    aside : int array, optional
        Rows to set aside.
    mixing : function, optional
        ``mixing(before, rows)`` returns a square `Whitening` of the rows that are not set aside,
        and ln of its determinant. ``rows`` lists those rows, and ``before`` is the map of the
        components that come first.
    stage : int
        The mixing maps are applied in the order of their stages, after all weights.
    gain : float
        An estimate of what it saves, net of the penalty. The largest is tried first.
    parameters : mapping from str to JSON values
    finding : str
        What was found, in a plain sentence.
    """

    penalty: float
    weights: Array | None = None
    aside: Array | None = None
    mixing: Callable[[Whitening, Array], tuple[Whitening, float]] | None = None
    stage: int = 50
    gain: float = math.inf
    parameters: Mapping[str, Any] = field(default_factory=dict)
    finding: str = ""


class NoiseState(Protocol):
    """A support, fitted under the components that have been chosen so far.

    Attributes
    ----------
    problem : Problem
    residuals : Residuals
        They give the support, and the row of the data that each of the n rows is.
    components : mapping from a model's name to its NoiseComponent
    values : (n, responses) array
        The residuals of least squares under those components.
    weights, kept : (n,) arrays
        Each row's precision, and whether it is not set aside.
    """

    problem: Problem
    residuals: Residuals
    components: dict[str, NoiseComponent]
    values: Array
    weights: Array
    kept: Array

    def before(self, stage: int) -> Whitening:
        """The map from the n rows to the kept ones, of all that comes before ``stage``."""
