"""A family of atoms with continuous parameters, and the grid on which it is scanned."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from msel._atoms.fit import Atom, AtomFit, AtomSource, grams
from msel._base.errors import Caveat, MselError, NotApplicable
from msel._data.columns import Input
from msel._model.problem import Problem
from msel._numerics.arrays import Array, chunks

if TYPE_CHECKING:
    from msel._atoms.dictionary import ParametricDictionary

GRID_STEP = 0.5  # radians between adjacent atoms, so an atom between them loses 6 % of its energy
DIFFERENCE = 1e-6  # the step of a finite difference, in grid cells
# Where along a range the grid's density is measured. Rates and widths need most near the low end.
PROBES = np.r_[np.geomspace(1e-5, 0.05, 9), np.linspace(0.125, 0.99, 8)]
MIN_SMOOTH = 3  # probes with a slope; fewer may just have hit a jump
MAX_ALIASES = 3  # that are tried for an atom
# Caps on effort, in entries of the sampled design.
MAX_WITHOUT_SPECTRUM = 3e6  # beyond this, a family's own spectrum is quicker
MAX_STORED = 2e7
MAX_SCANNED = 5e8
MAX_POINTS = 4_000_000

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


class Line(NamedTuple):
    """Grid points that differ only in the first parameter, with their reduced atoms' energies."""

    points: Array
    cells: Array
    energies: Array


@dataclass(eq=False)
class Continuum(AtomSource):
    """A dictionary's atoms in the rows ``x``, under a problem's reduction."""

    dictionary: "ParametricDictionary"
    inputs: list[Input]
    family: AtomFamily
    x: Any
    formula: Formula
    problem: Problem

    def __post_init__(self) -> None:
        self.low, self.high = np.array(list(self.family.ranges.values()), float).T
        middle = (self.low + self.high) / 2
        ends = np.array([[self.low[0], *middle[1:]], [self.high[0], *middle[1:]]])
        first, last = self._unit(ends)[0]
        if first.dtype.kind == "c" and not self.problem.is_complex:
            raise NotApplicable(
                "These atoms are complex, but the response is real; give its complex samples, or "
                "use atoms made of a cosine and a sine."
            )
        self._width, self._entries, self._planned = len(first), first.size, 0
        self._smooth = np.zeros(len(middle), int)  # the probes at which each parameter has a slope
        # Where both ends of the range give one atom, the first parameter goes round a circle.
        self.periodic = bool(abs(np.vdot(first, last)) > (1 - 1e-12) * len(first))

    def _unit(self, points: Array) -> tuple[Array, Array]:
        """The reduced (K, b, n) atoms with unit columns on average, and the factors applied."""
        raw = evaluate(self.formula, points)
        K, b, N = raw.shape
        rows = self.problem.reduce(raw.reshape(-1, N).T).T
        rows = np.ascontiguousarray(rows).reshape(K, b, -1)
        left = _energies(rows)
        live = left > 1e-20 * _energies(raw) + 1e-280
        scale = live * np.sqrt(b / np.where(live, left, 1))
        return rows * scale[:, None, None], scale

    def at(self, points: Array, cells: Array) -> list[Atom]:
        """The atoms at (K, q) ``points``, with derivatives by forward differences."""
        K, q = points.shape
        steps = np.maximum(DIFFERENCE * cells, 1e-13 * abs(points))
        steps[points + steps > self.high] *= -1
        near = points[:, None] + steps[:, None] * np.eye(1 + q, q, -1)
        rows, scale = self._unit(near.reshape(-1, q))
        rows, scale = rows.reshape(K, 1 + q, *rows.shape[1:]), scale.reshape(K, 1 + q)
        steps = points + steps - points  # as rounded
        rows[:, 1:] -= rows[:, :1]
        rows[:, 1:] /= steps[:, :, None, None]
        scale[:, 1:] = (scale[:, 1:] - scale[:, :1]) / steps
        bounds = 1 * (points >= self.high) - (points <= self.low)
        bounds[:, 0] *= not self.periodic
        return [Atom(self, *part) for part in zip(points, cells, bounds, rows, scale, strict=True)]

    def moved(self, atoms: Sequence[Atom], steps: Array) -> list[Atom]:
        points = np.array([atom.point for atom in atoms]) + steps
        if self.periodic:
            points[:, 0] = self.low[0] + (points[:, 0] - self.low[0]) % (self.high[0] - self.low[0])
        return self.at(points.clip(self.low, self.high), np.array([atom.cell for atom in atoms]))

    @cached_property
    def lines(self) -> list[Line]:
        lines = self._lines(np.empty(0), np.empty(0))
        if self._smooth.min() < MIN_SMOOTH and self._unit(lines[-1].points[:9])[1].any():
            raise MselError(
                "The atoms' shape does not change smoothly with "
                f"{list(self.family.ranges)[self._smooth.argmin()]}. Round off any jump, as "
                "numpy.tanh does for a step, and leave out a parameter that is a mere factor."
            )
        return lines

    @cached_property
    def points(self) -> Array:
        return np.vstack([line.points for line in self.lines])

    @cached_property
    def cells(self) -> Array:
        return np.vstack([line.cells for line in self.lines])

    def log_rivals(self, count: int) -> float:
        """From Davies's (1987) bound on the largest value of a χ² process along a curve."""
        density = GRID_STEP * math.sqrt(count / (2 * math.pi))
        return math.log1p(len(self.points) * density ** len(self.low))

    def _lines(self, later: Array, cells: Array) -> list[Line]:
        """The grid, given the values and cells of the last parameters.

        Each axis is as dense as the atoms turn fast along it, so a broad peak needs few centres.
        """
        axis = len(self.low) - len(later) - 1
        probes = self.low[axis] + PROBES * (self.high[axis] - self.low[axis])
        speeds, energies = np.zeros((2, len(probes)))
        for share in (0.27, 0.62) if axis else (0.0,):
            earlier = (self.low + share * (self.high - self.low))[:axis]
            points = np.array([[*earlier, value, *later] for value in probes])
            parts = [self._speeds(part, axis) for part in chunks(points, 2 * self._entries)]
            speed, energies = np.hstack(parts)
            speeds = np.maximum(speeds, speed)
        # Between two probes, the faster one sets the pace.
        edges = np.r_[self.low[axis], probes, self.high[axis]]
        speeds = np.maximum(np.r_[0, speeds], np.r_[speeds, 0])
        arc = np.r_[0, np.cumsum(np.diff(edges) * speeds + 1e-3)]
        count = max(math.ceil(arc[-1] / GRID_STEP), 2)
        self._planned += 0 if axis else count
        self._check_size(max(self._planned, count))
        bounds = np.interp(np.linspace(0, arc[-1], count + 1), arc, edges)
        values, widths = (bounds[1:] + bounds[:-1]) / 2, np.diff(bounds)
        if axis:
            pairs = zip(values, widths, strict=True)
            return [x for v, w in pairs for x in self._lines(np.r_[v, later], np.r_[w, cells])]
        points, cells = (np.tile(np.r_[0, rest], (count, 1)) for rest in (later, cells))
        points[:, 0], cells[:, 0] = values, widths
        energies = np.where(energies > 0, energies, energies.max() or 1)
        return [Line(points, cells, np.interp(values, probes, energies))]

    def _speeds(self, points: Array, axis: int) -> Array:
        """How many radians each atom turns per unit of a parameter, and the atom's energy."""
        step = max(1e-8 * (self.high - self.low)[axis], 1e-13 * abs(points[:, axis]).max())
        rows, scale = self._unit(np.vstack([points, points + step * np.eye(len(self.low))[axis]]))
        here, there = np.split(rows, 2)
        change, scale = (there - here) / step, scale[: len(points)]
        self._smooth[axis] += np.count_nonzero(_energies(there - here) > 1e-27)
        gram = grams(here) + 1e-9 * np.eye(here.shape[1])
        inner = here.conj() @ change.swapaxes(1, 2)
        within = (inner.conj() * np.linalg.solve(gram, inner)).real.sum(axis=(1, 2))
        speeds = np.sqrt(np.maximum(_energies(change) - within, 0) / here.shape[1])
        return np.array([speeds, np.where(scale > 0, scale, np.inf) ** -2.0])

    def _check_size(self, count: int) -> None:
        if count > MAX_POINTS or (not self.family.spectrum and count * self._entries > MAX_SCANNED):
            raise MselError(
                f"The ranges of {', '.join(self.family.ranges)} hold at least {count:,} distinct "
                "atoms, which is too many to scan; narrow the ranges, or fix a parameter."
            )

    @cached_property
    def _stored(self) -> tuple[Array, Array] | None:
        """The grid's atoms and their Gram matrices, unless they are too many."""
        most = MAX_WITHOUT_SPECTRUM if self.family.spectrum else MAX_STORED
        if len(self.points) * self._entries > most:
            return None
        rows = np.vstack([self._unit(part)[0] for part in chunks(self.points, self._entries)])
        return rows, grams(rows)

    def correlations(self, R: Array) -> Array:
        """About ‖aᴴR‖² for each unit atom a of the grid."""
        if self._stored:
            return _power(self._stored[0], R)
        if (shortcut := self.family.spectrum) is None:
            parts = chunks(self.points, self._entries)
            return np.concatenate([_power(self._unit(part)[0], R) for part in parts])
        V = self.problem.reduce_adjoint(R)
        spectra = (shortcut(self.x, V, at[:, 0], *at[0, 1:]) / size for at, _, size in self.lines)
        return np.concatenate([*spectra])

    def propose(self, fit: AtomFit, count: int, unlike: Atom | None) -> list[Atom]:
        gains = fit.gains(*self._stored) if self._stored else self.correlations(fit.residual)
        if unlike is not None:  # no more than half of an atom may lie in its span
            gains *= self.correlations(np.linalg.qr(unlike.rows[0].T)[0]) < self._width / 2
        return self._on_grid(_summits(gains, count))

    def resembling(self, atom: Atom) -> list[Atom]:
        """The grid's atoms, away from ``atom``, that are about as like it as its neighbours are."""
        likeness = self.correlations(atom.rows[0].T)
        best = _summits(likeness * (likeness > 0.6 * likeness.max()), MAX_ALIASES)
        away = abs(self.points[best] - atom.point) > 2 * self.cells[best]
        return self._on_grid(best[away.any(axis=1)])

    def _on_grid(self, which: Array) -> list[Atom]:
        return self.at(self.points[which], self.cells[which]) if len(which) else []


def _energies(rows: Array) -> Array:
    flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
    flat = flat.view(float) if flat.dtype.kind == "c" else flat
    return np.asarray(np.einsum("ij,ij->i", flat, flat))


def _power(rows: Array, R: Array) -> Array:
    """‖aᴴR‖² for each of the (K, b, n) atoms."""
    return _energies((rows.reshape(-1, len(R)) @ R.conj()).reshape(len(rows), -1))


def _summits(values: Array, count: int) -> Array:
    """The highest local maxima above zero, the highest first."""
    rises = np.diff(np.r_[0, values, 0]) > 0
    tops = np.flatnonzero(rises[:-1] & ~rises[1:] & (values > 0))
    return tops[np.argsort(-values[tops])[:count]]
