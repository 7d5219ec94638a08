"""The fit of any support, by iteratively reweighted least squares (IRLS)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from msel._data.data import Data
from msel._model.fit import Fit
from msel._model.glm.family import Family
from msel._model.reduction import unit_scale
from msel._numerics.arrays import Array, column_energies
from msel._numerics.linalg import orthonormalizer

# IRLS stops once a step would gain less deviance: for comparing supports, and for reporting one.
ROUGH, FINE = 1e-3, 1e-9
MAX_STEPS = 60
# Where no maximum exists, each step moves some row's predictor by about 1, and gains nothing.
DIVERGING = 0.1
INTERCEPT_VARIANCE = 1e4  # all but flat; it keeps the fit finite where a class has no rows
# The prior variance of a standardised coefficient before the data is seen, and the number of
# coefficients that this guess counts for.
GUESS, GUESS_WEIGHT = 1.0, 1.0
MIN_WORKING_WEIGHT = 1e-3  # of the mean; it bounds the working response of a row that is far off


class _Columns(NamedTuple):
    """Centred columns of unit weighted length, which are (raw − centre) · scale."""

    columns: Array
    unit: Array
    centre: Array
    scale: Array
    tolerance: Array
    spread: Array  # how far a unit column moves where its standardised form moves by 1


@dataclass(frozen=True, eq=False)
class GlmFit:
    """A support's maximum of the likelihood, or its posterior mode under a Gaussian prior.

    Attributes
    ----------
    family : Family
    columns : int array
        The user's columns of the support and the kept blocks, sorted.
    rank : int
        That of all columns, with the intercept and the kept blocks.
    eta : (n, m) array
        The linear predictor in the rows of positive weight, with the offset.
    deviance : float
    variance : float
        That of the prior on each standardised coefficient; infinite for maximum likelihood.
    cost : float
        Under a prior, −2 ln p(y | support) by Laplace's approximation, up to a constant.
    diverges : bool
        Whether the likelihood has no maximum. ``deviance`` is then its limit.
    """

    family: Family
    columns: Array
    rank: int
    eta: Array
    deviance: float
    variance: float
    cost: float
    diverges: bool
    # In an orthonormal basis: the coefficients, and the precision of the prior and the posterior.
    _theta: Array
    _prior: Array
    _posterior: Array
    _to_user: Array

    @property
    def coef(self) -> Array:
        """(1 + columns, m), in the user's units: the intercept, and then ``columns``."""
        return np.asarray(self._to_user @ self._theta.reshape(self.eta.shape[1], self.rank).T)

    @property
    def std_error(self) -> Array:
        """The standard errors of `coef`, from the inverse of the information."""
        m, rank = self.eta.shape[1], self.rank
        covariance = np.linalg.inv(self._posterior).reshape(m, rank, m, rank)
        roots = np.linalg.cholesky(np.einsum("iaib->iab", covariance))
        return np.asarray(np.hypot.reduce(self._to_user @ roots, axis=2, initial=0).T)


class Likelihood:
    """The likelihood of classes or counts, as a function of the support. See `Problem.likelihood`.

    Attributes
    ----------
    family : Family
    rows : (n,) int array
        The rows of positive weight. The other arrays have only these.
    y : (n, m) array
        The counts, or an indicator of each class but the first.
    weights : (n,) array
        How many observations each row counts for.
    count : float
        Their sum.
    offset : (n, 1) array
    null : GlmFit
        The fit of the intercept and the kept blocks alone.
    """

    def __init__(self, family: Family, data: Data, intercept: bool, free: Array) -> None:
        self.family, self._data, self._intercept, self._free = family, data, intercept, free
        weights = np.ones(len(data.Y)) if data.weights is None else data.weights
        self._all_y = (
            data.Y
            if data.classes is None
            else np.eye(len(data.classes))[:, 1:][data.Y[:, 0].astype(int)]
        )
        self._all_offset = (np.zeros(len(weights)) if data.offset is None else data.offset)[:, None]
        self.rows = rows = np.flatnonzero(weights)
        self.y, self.weights, self.offset = self._all_y[rows], weights[rows], self._all_offset[rows]
        self.count = float(self.weights.sum())
        # A start for IRLS, which gives every row about the mean response.
        mean = (self.weights @ self.y + 1 / (self.y.shape[1] + 1)) / (self.count + 1)
        self._flat = self.offset - self.weights @ self.offset / self.count + family.link(mean[None])
        self._kept = self._standardise(data.kept)
        self._blocks: dict[int, _Columns] = {}
        self._estimates: dict[tuple[int, ...], GlmFit] = {}
        self.null = self.fit((), tolerance=FINE)

    def fit(
        self,
        blocks: Sequence[int],
        variance: float = math.inf,
        start: GlmFit | None = None,
        tolerance: float = ROUGH,
    ) -> GlmFit:
        """Maximise the likelihood of the free ``blocks``, times a prior if ``variance`` is finite.

        The prior is N(0, ``variance``) on each standardised coefficient; for several classes, on
        the difference between any two. The fit of a similar support as ``start`` saves steps.
        """
        U, columns, to_user, penalty = self._basis(blocks)
        m, rank = self.y.shape[1], U.shape[1]
        prior = np.zeros((m * rank, m * rank))
        if variance < math.inf:
            prior = penalty / variance
            if self._intercept:
                prior[0, 0] = 1 / (INTERCEPT_VARIANCE * self.count)
            if m > 1:
                prior = np.kron(2 * (np.eye(m) - 1 / (m + 1)), prior)
        starts = [self._flat] if start is None else [self._flat, start.eta]
        thetas = [((eta - self.offset).T * self.weights).dot(U).ravel() for eta in starts]
        theta, eta, value, factor, step = self._irls(U, prior, thetas, tolerance)
        deviance, cost = max(value - theta @ prior @ theta, 0.0), math.nan
        if variance < math.inf:
            cost = value + 2 * np.log(factor.diagonal()).sum() - np.linalg.slogdet(prior)[1]
        diverges = bool(abs(U @ step.reshape(m, rank).T).max() > DIVERGING)
        parts = theta, prior, factor.T @ factor, to_user
        return GlmFit(
            self.family, columns, rank, eta, float(deviance), variance, cost, diverges, *parts
        )

    def _irls(
        self, U: Array, prior: Array, starts: list[Array], tolerance: float
    ) -> tuple[Array, Array, float, Array, Array]:
        """Fisher scoring from the best of ``starts``, with steps halved until they gain.

        Returns the coefficients, the linear predictor, the penalised deviance, the Cholesky factor
        of its curvature, and the step that would come next.
        """
        family, y, weights = self.family, self.y, self.weights

        def evaluate(theta: Array) -> tuple[float, Array, Array]:
            eta = self.offset + U.dot(theta.reshape(y.shape[1], -1).T)
            return weights.dot(family.deviance(y, eta)) + theta.dot(prior).dot(theta), theta, eta

        value, theta, eta = min(map(evaluate, starts), key=lambda found: found[0])
        for _ in range(MAX_STEPS):
            mu = family.mean(eta)
            gradient = (family.score(y, mu).T * weights).dot(U).ravel() - prior.dot(theta)
            factor, step = _solve(family.information(U, mu, weights) + prior, gradient)
            length, gain = 1.0, gradient.dot(step)
            while length * gain > tolerance and (new := evaluate(theta + length * step))[0] > value:
                length /= 2
            if not length * gain > tolerance:
                break
            value, theta, eta = new
        return theta, eta, float(value), factor, step

    def shrunk(self, blocks: Sequence[int], tolerance: float = ROUGH) -> GlmFit:
        """`fit` under the prior variance that the data favours, by MacKay's fixed point."""
        fit, fixed = self.fit(blocks, GUESS, None, tolerance), self.y.shape[1] * self._intercept
        for _ in range(MAX_STEPS):
            freedom = len(fit._theta) - fixed - np.linalg.solve(fit._posterior, fit._prior).trace()
            squares = fit.variance * (fit._theta @ fit._prior @ fit._theta)
            variance = (squares + GUESS_WEIGHT * GUESS) / (max(freedom, 0) + GUESS_WEIGHT)
            if abs(math.log(variance / fit.variance)) < 0.1:
                break
            fit = self.fit(blocks, variance, fit, tolerance)
        return fit

    def estimate(self, blocks: Sequence[int]) -> GlmFit:
        """The fit to report, with its own dispersion. It is `shrunk` where no maximum exists."""
        if (key := tuple(sorted(blocks))) not in self._estimates:
            likelihood, fit, moved = self, self.fit(key, tolerance=FINE), math.inf
            for _ in range(MAX_STEPS):
                family = self.family.dispersed(self.y, fit.eta, self.weights)[0]
                if family == fit.family or moved < ROUGH:
                    break
                likelihood, before = (
                    Likelihood(family, self._data, self._intercept, self._free),
                    fit,
                )
                fit = likelihood.fit(key, start=fit, tolerance=FINE)
                moved = abs(fit.eta - before.eta).max()
            self._estimates[key] = likelihood.shrunk(key, FINE) if fit.diverges else fit
        return self._estimates[key]

    def in_all_rows(self, fit: GlmFit) -> tuple[Fit, Array]:
        """A fit as the user gets it, and its unweighted deviance in each of the user's rows."""
        coef, family, y = fit.coef, self.family, self._all_y
        eta = self._all_offset + coef[0] + self._data.matrix.take(fit.columns) @ coef[1:]
        full = np.zeros((self._data.matrix.shape[1], y.shape[1]))
        full[fit.columns] = coef[1:]
        residuals = family.with_reference(y - family.mean(eta))
        zero = np.zeros((len(full), residuals.shape[1] - y.shape[1]))
        whole = Fit(np.hstack([zero, full]), np.append(zero[0], coef[0]), residuals)
        return whole, family.deviance(y, eta)

    def working(self, eta: Array) -> tuple[Array, Array, Array]:
        """The least-squares problem that approximates the likelihood near ``eta``.

        Returns the working response times R, the rows' weights, and R. Several classes must share
        the weights, so the (m, m) matrix R whitens them by their mean covariance.
        """
        family, mu, m = self.family, self.family.mean(eta), self.y.shape[1]
        shares = family.working_weights(mu).sum(axis=1)
        shares = np.maximum(shares / (self.weights @ shares / self.count), MIN_WORKING_WEIGHT)
        mean = family.information(np.ones((len(mu), 1)), mu, self.weights) / self.count
        R = np.linalg.cholesky(mean + 1e-9 * mean.trace() * np.eye(m))
        residuals = np.linalg.solve(R, family.score(self.y, mu).T).T / shares[:, None]
        return (eta - self.offset) @ R + residuals, shares * self.weights, R

    def working_data(self, eta: Array) -> Data:
        """The data with the response and the weights of `working`."""
        Y, weights = np.zeros(self._all_y.shape), np.zeros(len(self._all_y))
        Y[self.rows], weights[self.rows], _ = self.working(eta)
        gone: dict[str, Any] = {"family": None, "classes": None, "offset": None}
        return replace(self._data, Y=Y, weights=weights, one_response=Y.shape[1] == 1, **gone)

    def residuals(self, fit: GlmFit) -> Array:
        """The (n, m) scores of the rows, whitened on average, times the roots of their weights."""
        z, weights, R = self.working(fit.eta)
        return np.asarray(
            (z - (fit.eta - self.offset) @ R) * (weights / self.weights**0.5)[:, None]
        )

    def _standardise(self, blocks: Sequence[int]) -> _Columns:
        columns = self._data.layout.columns(blocks)
        raw = self._data.matrix.take(columns)[self.rows]
        centre = self.weights @ raw / self.count * self._intercept
        centred = raw - centre
        scale, tolerance = unit_scale(*(column_energies(M, self.weights) for M in (centred, raw)))
        unit, spread = centred * scale, np.full(len(scale), self.count**-0.5)
        # An indicator is standardised as if it were balanced: a rare level has no larger effect.
        low, high = unit.min(axis=0), unit.max(axis=0)
        binary = ((unit == low) | (unit == high)).all(axis=0) & (low < high)
        spread = np.where(binary, (high - low) / 2, spread)
        return _Columns(columns, unit, centre, scale, tolerance, spread)

    def _basis(self, blocks: Sequence[int]) -> tuple[Array, Array, Array, Array]:
        """A basis U of the model, orthonormal under the weights, with the intercept first.

        Also the user's columns, the map from U's coefficients to theirs, and the quadratic form in
        U's coefficients that gives the sum of the squared standardised ones.
        """
        known = self._blocks
        known |= {b: self._standardise([self._free.item(b)]) for b in blocks if b not in known}
        parts = zip(self._kept, *map(known.__getitem__, blocks), strict=True)
        whole = [np.concatenate(part, axis=-1) for part in parts]
        once = np.unique(whole[0], return_index=True)[1]  # groups may overlap
        columns, unit, centre, scale, tolerance, spread = (part[..., once] for part in whole)
        T, first = np.empty((0, 0)), int(self._intercept)
        if len(scale):
            T = orthonormalizer(unit * np.sqrt(self.weights)[:, None], tolerance.max())[0]
        U = np.full((len(unit), first + T.shape[1]), self.count**-0.5)
        U[:, first:] = unit.dot(T)
        to_user, penalty = np.zeros((1 + len(T), U.shape[1])), np.zeros((U.shape[1],) * 2)
        to_user[1:, first:] = T * scale[:, None]
        to_user[0] = -centre @ to_user[1:]
        to_user[0, :first] = self.count**-0.5
        penalty[first:, first:] = (T.T * spread**2).dot(T)
        return U, columns, to_user, penalty


def _solve(H: Array, gradient: Array) -> tuple[Array, Array]:
    """The Cholesky factor of H, and H⁻¹ gradient. Separated classes leave H all but singular."""
    if not len(H):
        return H, gradient
    H.flat[:: len(H) + 1] += 1e-13 * H.diagonal().max() + 1e-300
    factor, step, failed = lapack.dposv(H, gradient)
    return (np.eye(len(H)), np.zeros_like(gradient)) if failed else (np.triu(factor), step)
