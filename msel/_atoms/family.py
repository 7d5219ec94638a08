"""What a dictionary says about its atoms, apart from their formula."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

import numpy as np

from msel._base.errors import Caveat, MselError
from msel._numerics.arrays import Array

Formula: TypeAlias = Callable[..., Array]


@dataclass(frozen=True, eq=False)
class AtomFamily:
    """Where a `ParametricDictionary` looks for atoms in given data. An atom is one block.

    Attributes
    ----------
    ranges : mapping from name to (low, high)
        The parameters, in the order of the formula's arguments.
    origin : float
        What is subtracted from x before the formula sees it. Amplitudes and phases refer to it.
    settings : mapping of JSON values
        Further arguments of `ParametricDictionary.formula`. They are saved with a fit.
    oscillates : bool
        Whether each column has an amplitude and a phase. Real atoms must then be cosines,
        followed by as many sines.
    spectrum : callable, optional
        A shortcut for large problems. ``spectrum(x, V, values, *others)`` returns about ‖aᴴV‖²
        for V of shape (rows, L), where the atom a has each of the rising ``values`` as its first
        parameter, and ``others`` as the rest.
    reported : callable, optional
        From an array whose last axis holds the formula's parameters to the values that the user
        sees, where they differ: the formula may take a sine, and the user its angle.
    doubts : callable, optional
        ``doubts(points, strengths)`` returns warnings about the chosen atoms, given their
        (K, parameters) values and each one's energy over the noise variance.
    """

    ranges: Mapping[str, tuple[float, float]]
    _: KW_ONLY
    origin: float = 0.0
    settings: Mapping[str, Any] = field(default_factory=dict)
    oscillates: bool = False
    spectrum: Callable[..., Array] | None = None
    reported: Callable[[Array], Array] | None = None
    doubts: Callable[[Array, Array], Iterable[Caveat]] | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in self.ranges.items():
            if not -math.inf < low < high < math.inf:
                raise MselError(
                    f"The range of {name}, from {low:g} to {high:g}, is empty or infinite; give "
                    "a finite lower bound below a finite upper one."
                )

    def shown(self, points: Array) -> Array:
        """The values that the user sees for the formula's parameters."""
        return points if self.reported is None else self.reported(points)


def atom_at(formula: Formula, point: Any) -> Array:
    """The (rows, b) columns of one atom."""
    return np.asarray(evaluate(formula, np.array([point]))[0].T)


def evaluate(formula: Formula, points: Array) -> Array:
    """The (K, b, rows) atoms at ``points``, of shape (K, parameters)."""
    values = formula(*points.T[:, :, None])
    return values[:, None] if values.ndim == 2 else values
