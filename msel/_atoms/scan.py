"""Finding the atom that adds most to a fit: on a grid of a family, or among given blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msel._atoms.family import AtomFamily, Formula, evaluate
from msel._atoms.fit import Atom, AtomFit, grams
from msel._base.errors import MselError, NotApplicable
from msel._model.design import BlockDesign
from msel._model.problem import Problem
from msel._numerics.arrays import Array, chunks

GRID_STEP = 0.5  # radians between adjacent atoms, so an atom between them loses 6 % of its energy
DIFFERENCE = 1e-6  # the step of a finite difference, in grid cells
# Where along a range the grid's density is measured. Rates and widths need most near the low end.
PROBES = np.r_[np.geomspace(1e-5, 0.05, 9), np.linspace(0.125, 0.99, 8)]
MIN_SMOOTH = 3  # probes with a slope; fewer may just have hit a jump
SHORTLIST = 3  # atoms whose gain is computed exactly after a rough scan
SPIKE = 3.0  # times ln n: the largest of n squared normal values is about 2 ln n
# Caps on effort, in entries of the sampled design.
MAX_WITHOUT_SPECTRUM = 3e6  # beyond this, a family's own spectrum is quicker
MAX_STORED = 2e7
MAX_SCANNED = 5e8
MAX_POINTS = 4_000_000


@dataclass(frozen=True)
class Line:
    """Grid points that differ only in the first parameter, with their reduced atoms' energies."""

    points: Array
    cells: Array
    energies: Array


class Continuum:
    """A family's atoms under a problem's reduction, and a grid on which to scan them."""

    def __init__(self, family: AtomFamily, x: Any, formula: Formula, problem: Problem) -> None:
        self.family, self.x, self.formula, self._problem = family, x, formula, problem
        self.low, self.high = np.array(list(family.ranges.values()), float).T
        middle = (self.low + self.high) / 2
        ends = np.array([[self.low[0], *middle[1:]], [self.high[0], *middle[1:]]])
        first, last = self._unit(ends)[0]
        if first.dtype.kind == "c" and not problem.is_complex:
            raise NotApplicable(
                "These atoms are complex, but the response is real; give its complex samples, or "
                "use atoms made of a cosine and a sine."
            )
        self._entries, self._planned = first.size, 0
        self._smooth = np.zeros(len(middle), int)  # the probes at which each parameter has a slope
        # Where both ends of the range give one atom, the first parameter goes round a circle.
        self.periodic = bool(abs(np.vdot(first, last)) > (1 - 1e-12) * len(first))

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

    def _unit(self, points: Array) -> tuple[Array, Array]:
        """The reduced (K, b, n) atoms with unit columns on average, and the factors applied."""
        raw = evaluate(self.formula, points)
        K, b, N = raw.shape
        rows = self._problem.reduce(raw.reshape(-1, N).T).T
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
        return [Atom(self, *part) for part in zip(points, cells, rows, scale, strict=True)]

    def moved(self, atoms: Sequence[Atom], steps: Array) -> list[Atom]:
        points = np.array([atom.point for atom in atoms]) + steps
        if self.periodic:
            points[:, 0] = self.low[0] + (points[:, 0] - self.low[0]) % (self.high[0] - self.low[0])
        return self.at(points.clip(self.low, self.high), np.array([atom.cell for atom in atoms]))

    def blocked(self, atom: Atom, direction: Array) -> Array:
        result: Array = np.where(direction > 0, atom.point >= self.high, atom.point <= self.low)
        result[0] &= not self.periodic
        return result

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
        return [
            Line(
                np.c_[values, np.tile(later, (count, 1))],
                np.c_[widths, np.tile(cells, (count, 1))],
                np.interp(values, probes, np.where(energies > 0, energies, energies.max() or 1)),
            )
        ]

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
        V = self._problem.reduce_adjoint(R)
        return np.concatenate(
            [
                shortcut(self.x, V, line.points[:, 0], *line.points[0, 1:]) / line.energies
                for line in self.lines
            ]
        )

    def propose(self, fit: AtomFit, unlike: Array | None, count: int) -> list[Atom]:
        if self._stored:
            best = _summits(_allowed(fit.gains(*self._stored), self._stored[0], unlike), count)
            return self.at(self.points[best], self.cells[best]) if len(best) else []
        best = _summits(self.correlations(fit.residual), count + (unlike is not None))
        atoms = self.at(self.points[best], self.cells[best]) if len(best) else []
        return _best(fit, atoms, unlike, count)

    def resembling(self, atom: Atom) -> list[Atom]:
        """The grid's atoms, away from ``atom``, that are about as like it as its neighbours are."""
        likeness = self.correlations(atom.rows[0].T)
        best = _summits(likeness * (likeness > 0.6 * likeness.max()), SHORTLIST)
        best = best[(abs(self.points[best] - atom.point) > 2 * self.cells[best]).any(axis=1)]
        return self.at(self.points[best], self.cells[best]) if len(best) else []


class _Fixed:
    """A source of atoms that have no parameters."""

    def moved(self, atoms: Sequence[Atom], steps: Array) -> list[Atom]:
        return list(atoms)

    def blocked(self, atom: Atom, direction: Array) -> Array:
        return np.zeros(0, bool)


class GivenBlocks(_Fixed):
    """The user's own blocks, which compete with the atoms."""

    def __init__(self, design: BlockDesign, blocks: Array) -> None:
        self._design, self._blocks = design, blocks

    def atom(self, block: int) -> Atom:
        rows = self._design.columns([block]).T[None]
        return Atom(self, np.empty(0), np.empty(0), rows, np.ones(1))

    def log_rivals(self, count: int) -> float:
        return math.log(len(self._blocks))

    def propose(self, fit: AtomFit, unlike: Array | None, count: int) -> list[Atom]:
        design = self._design
        scores = (design.energies(fit.residual) / design.widths)[self._blocks]
        best = self._blocks[np.argsort(-scores)[: max(SHORTLIST, count)]]
        atoms = [self.atom(block) for block in best]
        return _best(fit, atoms, unlike, count)


class Spikes(_Fixed):
    """Single rows. They compete in the search, so that no cluster of atoms imitates an outlier."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def log_rivals(self, count: int) -> float:
        return math.log(len(self._problem.Y))

    def propose(self, fit: AtomFit, unlike: Array | None, count: int) -> list[Atom]:
        problem, n = self._problem, len(fit.residual)
        energies = _energies(problem.reduce_adjoint(fit.residual))
        if (gains := problem.whitening.gains) is not None:
            energies /= np.maximum(gains, 1e-300)
        if energies.max() < SPIKE * math.log(n) * fit.rss / n:
            return []
        rows = problem.reduce(np.eye(problem.shape[0], 1, -int(energies.argmax()))).T[None]
        atom = Atom(self, np.empty(0), np.empty(0), rows / np.linalg.norm(rows), np.ones(1))
        return _best(fit, [atom], unlike, count)


def _energies(rows: Array) -> Array:
    flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
    flat = flat.view(float) if flat.dtype.kind == "c" else flat
    return np.asarray(np.einsum("ij,ij->i", flat, flat))


def _power(rows: Array, R: Array) -> Array:
    """‖aᴴR‖² for each of the (K, b, n) atoms."""
    return _energies((rows.reshape(-1, len(R)) @ R.conj()).reshape(len(rows), -1))


def _allowed(gains: Array, rows: Array, unlike: Array | None) -> Array:
    """The gains, with zero for the atoms that lie more than half in the orthonormal ``unlike``."""
    return gains if unlike is None else gains * (_power(rows, unlike.T) < rows.shape[1] / 2)


def _summits(values: Array, count: int) -> Array:
    """The highest local maxima above zero, the highest first."""
    rises = np.diff(np.r_[0, values, 0]) > 0
    tops = np.flatnonzero(rises[:-1] & ~rises[1:] & (values > 0))
    return tops[np.argsort(-values[tops])[:count]]


def _best(fit: AtomFit, atoms: list[Atom], unlike: Array | None, count: int) -> list[Atom]:
    """The atoms of a shortlist that gain most for each column."""
    if len(atoms) <= count and unlike is None:
        return atoms
    blocks = [atom.rows[:1] for atom in atoms]
    gains = [_allowed(fit.gains(a), a, unlike)[0] / a.shape[1] for a in blocks]
    return [atoms[i] for i in np.argsort(gains)[::-1][:count] if gains[i] > 0]
