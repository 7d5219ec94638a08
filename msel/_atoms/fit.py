"""Fitting a set of atoms by variable projection (Golub and Pereyra, 1973)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msel._model.problem import Problem
from msel._numerics.arrays import Array, energy

# The prior variance of a unit column's coefficients, over the energy of Y. It is so wide that it
# only stops two atoms from merging into a derivative, with huge coefficients of opposite sign.
PRIOR_VARIANCE = 4.0
MIN_EIGENVALUE = 1e-13  # of the Gram matrix of unit columns; a smaller one is rounding error
MAX_ITERATIONS = 60  # the hardest of NIST's sums of exponentials takes about 25
TOLERANCE = 0.05  # the gain in −2 ln(likelihood) below which a search stops refining


@dataclass(frozen=True, eq=False)
class Atom:
    """One block, reduced and scaled to columns of unit length on average.

    ``rows`` is (1 + q, b, n): the block's b columns, then their derivatives in each of the q
    parameters. ``scale`` is (1 + q,): the factor that they were given, and its derivatives.
    ``cell`` is the change in each parameter that turns the atom by one grid step, and ``bound`` is
    −1 or 1 where a parameter is at an end of its range.
    """

    source: "AtomSource"
    point: Array
    cell: Array
    bound: Array
    rows: Array
    scale: Array

    @classmethod
    def fixed(cls, source: "AtomSource", columns: Array) -> "Atom":
        """The atom of (n, b) ``columns`` that have no parameters."""
        return cls(source, np.empty(0), np.empty(0), np.empty(0), columns.T[None], np.ones(1))


class AtomSource(ABC):
    """Where atoms come from: a family, the user's own blocks, or single rows."""

    @abstractmethod
    def log_rivals(self, count: int) -> float:
        """ln of the number of independent chances that an atom of ``count`` coefficients had."""

    @abstractmethod
    def propose(self, fit: "AtomFit", count: int, unlike: Atom | None) -> list[Atom]:
        """Up to ``count`` atoms that add most to ``fit``. A family avoids those like ``unlike``."""

    def moved(self, atoms: Sequence[Atom], steps: Array) -> list[Atom]:
        """The atoms after a step in their parameters, within bounds."""
        return list(atoms)


class Target:
    """The reduced responses, (n, L), with their degrees of freedom and the RSS of rounding."""

    def __init__(self, problem: Problem, Y: Array | None = None, floor: float = 0.0) -> None:
        self.Y, self.floor = problem.Y if Y is None else Y, floor or problem.rss_floor
        self.energy = max(energy(self.Y), self.floor)
        # The real numbers in one row of Y, and in all.
        self.responses: int = self.Y.shape[1] * (2 if self.Y.dtype.kind == "c" else 1)
        self.count = problem.effective_measurements * self.responses


class AtomFit:
    """The coefficients of some atoms, and what they leave.

    ``misfit`` is −2 ln(likelihood × prior of the coefficients), up to a constant. With ``prior``
    false, this is plain least squares.
    """

    def __init__(self, target: Target, atoms: Sequence[Atom], prior: bool = True) -> None:
        self.target, self.atoms, self.prior = target, list(atoms), prior
        Y, self.count = target.Y, target.count
        self.rows = B = np.concatenate([atom.rows[0] for atom in atoms] or [Y.T[:0]])
        self.edges = np.cumsum([0, *(atom.rows.shape[1] for atom in atoms)])
        self.parameters = sum(len(atom.point) for atom in atoms)
        self.spare = self.count - len(B) * target.responses - self.parameters
        values, vectors = np.linalg.eigh(B.conj() @ B.T)
        values, vectors = values[values > MIN_EIGENVALUE], vectors[:, values > MIN_EIGENVALUE]
        inner = vectors.conj().T @ (B.conj() @ Y)
        rss = max(target.energy - energy(inner / np.sqrt(values)[:, None]), 0)
        precision = prior * target.responses / (PRIOR_VARIANCE * target.energy)
        self.ridge = precision * rss / self.count
        # With this map T, the columns Bᵀ T are orthonormal, but for the ridge.
        self.whitener = T = vectors / np.sqrt(values + self.ridge)
        self.coef = T @ (inner / np.sqrt(values + self.ridge)[:, None])
        self.residual = Y - B.T @ self.coef
        if rss < 1e-6 * target.energy:  # iterative refinement wins back the Gram matrix's digits
            self.coef += T @ (T.conj().T @ (B.conj() @ self.residual - self.ridge * self.coef))
            self.residual = Y - B.T @ self.coef
        self.rss = max(energy(self.residual), target.floor)
        self.exact = self.rss <= target.floor
        self.misfit = self.count * math.log(self.rss) + precision * energy(self.coef)

    def block(self, index: int) -> slice:
        """Where an atom's columns stand in ``rows`` and ``coef``."""
        return slice(self.edges[index], self.edges[index + 1])

    def without(self, index: int) -> "AtomFit":
        return AtomFit(self.target, self.atoms[:index] + self.atoms[index + 1 :])

    def gain(self, atom: Atom) -> float:
        return float(self.gains(atom.rows[:1], grams(atom.rows[:1]))[0])

    def gains(self, candidates: Array, gram: Array) -> Array:
        """By how much each of the (G, b, n) candidates, of (G, b, b) ``gram``, lowers the RSS."""
        G, b, n = candidates.shape
        both = np.hstack([self.residual, self.rows.T @ self.whitener]).conj()
        products = (candidates.reshape(-1, n) @ both).reshape(G, b, -1).conj()
        inner, inside = np.split(products, [self.residual.shape[1]], axis=2)
        outside = gram - inside @ inside.conj().swapaxes(1, 2) + (self.ridge + 1e-10) * np.eye(b)
        solved = inner / outside if b == 1 else np.linalg.solve(outside, inner)
        return np.asarray((inner.conj() * solved).real.sum(axis=(1, 2)))

    def linearized(self) -> tuple[Array, Array, Array]:
        """The Gauss–Newton system H Δ = g of the parameters, with Kaufman's (1975) Jacobian.

        The third array holds the coordinates of the derivatives' columns in the basis Bᵀ T.
        """
        D = np.concatenate([atom.rows[1:].reshape(-1, len(self.residual)) for atom in self.atoms])
        C, starts = self._moving_coef()
        inside = self.whitener.conj().T @ (self.rows.conj() @ D.T)
        products = ((D.conj() @ D.T - inside.conj().T @ inside) * (C.conj() @ C.T)).real
        slopes = ((D.conj() @ self.residual) * C.conj()).real.sum(axis=1)
        H = np.add.reduceat(np.add.reduceat(products, starts), starts, axis=1)
        return H, np.add.reduceat(slopes, starts), inside

    def _moving_coef(self) -> tuple[Array, Array]:
        """The coefficients of the derivatives' columns, and where each parameter's start."""
        parts = [self.coef[self.block(i)] for i, atom in enumerate(self.atoms) for _ in atom.point]
        return np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])

    def uncertainty(self) -> tuple[Array, Array]:
        """A root S of the parameters' covariance S Sᵀ, and the derivatives of ``coef`` in them."""
        H, _, inside = self.linearized()
        C, starts = self._moving_coef()
        slopes = -np.add.reduceat((self.whitener @ inside)[:, None] * C.T, starts, axis=2)
        unit = 1 / np.sqrt(np.maximum(H.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(H * unit * unit[:, None])
        spread = np.sqrt(self.variance / np.maximum(values, MIN_EIGENVALUE))
        return unit[:, None] * vectors * spread, slopes

    @property
    def variance(self) -> float:
        """The estimated noise variance of one real number."""
        return self.rss / max(self.spare, 1)


def grams(rows: Array) -> Array:
    """The (K, b, b) Gram matrices of (K, b, n) atoms."""
    return np.asarray(rows.conj() @ rows.swapaxes(1, 2))


def refine(fit: AtomFit, tolerance: float = TOLERANCE) -> AtomFit:
    """Move all parameters together to the nearest best fit, by Levenberg–Marquardt.

    The trust region is measured in grid cells, so that it means the same for every parameter.
    """
    radius = 2.0
    for _ in range(MAX_ITERATIONS if fit.parameters else 0):
        if fit.exact:
            break
        H, g, _ = fit.linearized()
        cells = np.concatenate([atom.cell for atom in fit.atoms])
        cells[np.concatenate([atom.bound for atom in fit.atoms]) * g > 0] = 0
        variance = fit.rss / fit.count
        H, g = H * np.outer(cells, cells / variance), g * cells / variance
        values, vectors = np.linalg.eigh(H)
        values = np.maximum(values, 1e-14 * values[-1] + 1e-300)
        while True:
            step = vectors @ _within(values, vectors.T @ g, radius)
            if not (expected := 2 * g @ step - step @ H @ step) > tolerance:
                return fit
            # An atom that would hardly move stays, which saves evaluating it.
            step[step**2 * H.diagonal() < 0.01 * tolerance / len(step)] = 0
            trial = AtomFit(fit.target, _moved(fit.atoms, step * cells), fit.prior)
            gain, length = fit.misfit - trial.misfit, math.sqrt(step @ step)
            promised = -fit.count * math.log(max(1 - expected / fit.count, 0.1))
            if gain < 0.25 * promised:
                radius = length / 3
            elif gain > 0.6 * promised:
                radius = max(radius, 2.5 * length)
            if gain > 0:
                fit = trial
                break
            if radius < 1e-12:
                return fit
    return fit


def _within(values: Array, g: Array, radius: float) -> Array:
    """The damped step g / (values + μ) that is about as long as ``radius``, or shorter."""
    damping = max(float((abs(g) / radius - values).max()), 0.0)
    while True:
        step: Array = g / (values + damping)
        if not (length := math.sqrt(step @ step)) > 1.2 * radius:
            return step
        damping += (length / radius - 1) * length**2 / float(step @ (step / (values + damping)))


def _moved(atoms: list[Atom], step: Array) -> list[Atom]:
    """The atoms after a step in all parameters. Those of one source are evaluated together."""
    parts = np.split(step, np.cumsum([len(atom.point) for atom in atoms])[:-1])
    steps = {atom: part for atom, part in zip(atoms, parts, strict=True) if part.any()}
    new: dict[Atom, Atom] = {}
    for source in {atom.source for atom in steps}:
        own = [atom for atom in steps if atom.source is source]
        new.update(zip(own, source.moved(own, np.array([steps[a] for a in own])), strict=True))
    return [new.get(atom, atom) for atom in atoms]
