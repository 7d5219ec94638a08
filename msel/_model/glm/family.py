"""Families: a link, a variance and a likelihood.

Responses ``y``, linear predictors ``eta`` and means ``mu`` are (rows, m) arrays. For K classes
m = K − 1, since the first class is the reference; for counts m = 1.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, gammaln, xlogy

from msel._numerics.arrays import Array

MAX_LOG_MEAN = 300.0  # beyond it, the square of a mean leaves floating point
DISPERSIONS = (1e-8, 1e3)  # the range that is searched


class Family(ABC):
    """The distribution of a response, given its linear predictor."""

    name: ClassVar[str]
    ratio: ClassVar[str]  # what the exponential of a coefficient is called
    dispersion: float = 0.0

    @abstractmethod
    def link(self, mu: Array) -> Array:
        """The linear predictor of a mean."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The inverse of `link`."""

    @abstractmethod
    def variance(self, mu: Array) -> Array:
        """The variance of the response."""

    @abstractmethod
    def deviance(self, y: Array, eta: Array) -> Array:
        """Twice the log-likelihood that each row lacks of a perfect fit, of shape (rows,)."""

    def score(self, y: Array, mu: Array) -> Array:
        """The derivative of the log-likelihood by the linear predictor."""
        return np.asarray(y - mu)

    def working_weights(self, mu: Array) -> Array:
        """The variance of `score`."""
        return self.variance(mu)

    def information(self, X: Array, mu: Array, weights: Array) -> Array:
        """Fisher's information on the coefficients of X, ordered response by response."""
        root = X * np.sqrt(weights[:, None] * self.working_weights(mu))
        return np.asarray(root.T.dot(root))

    def with_reference(self, values: Array, total: float = 0.0) -> Array:
        """(rows, m) values as the user gets them. Several classes gain a column for the first."""
        return values

    def dispersed(self, y: Array, eta: Array, weights: Array) -> "tuple[Family, float]":
        """This family with its dispersion fitted, if it has one, and a cost that compares fits.

        The cost is −2 ln(likelihood), up to a constant that is the same for every dispersion.
        """
        return self, float(weights @ self.deviance(y, eta))

    def excess_variance(self, y: Array, eta: Array, weights: Array) -> float:
        """Pearson's dispersion, at least 1: by how much more ``y`` varies than this family says."""
        return 1.0


@dataclass(frozen=True)
class Binomial(Family):
    """Two classes, with the logit link. ``y`` is the share of the second."""

    name = "binomial"
    ratio = "odds ratio"

    def link(self, mu: Array) -> Array:
        return np.asarray(np.log(mu / (1 - mu.sum(axis=1, keepdims=True))))

    def mean(self, eta: Array) -> Array:
        return np.asarray(expit(eta))

    def variance(self, mu: Array) -> Array:
        return np.asarray(mu * (1 - mu))

    def deviance(self, y: Array, eta: Array) -> Array:
        softplus = np.maximum(eta, 0) + np.log1p(np.exp(-abs(eta)))
        return np.asarray(2 * (softplus - y * eta)[:, 0])


@dataclass(frozen=True)
class Multinomial(Binomial):
    """Several classes. Each linear predictor is the log-odds of a class against the first."""

    name = "multinomial"

    def mean(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta - self._log_total(eta)[:, None]))

    def deviance(self, y: Array, eta: Array) -> Array:
        return np.asarray(2 * (self._log_total(eta) - np.einsum("ij,ij->i", y, eta)))

    def information(self, X: Array, mu: Array, weights: Array) -> Array:
        # A row's covariance is diag(μ) − μμᵀ.
        root, d = X * np.sqrt(weights)[:, None], X.shape[1]
        Z = (mu[:, :, None] * root[:, None, :]).reshape(len(X), -1)
        H, diagonal = -Z.T.dot(Z), Z.T.dot(root)
        for start in range(0, len(H), max(d, 1)):
            H[start : start + d, start : start + d] += diagonal[start : start + d]
        return np.asarray(H)

    def with_reference(self, values: Array, total: float = 0.0) -> Array:
        return np.column_stack([total - values.sum(axis=1), values])

    def _log_total(self, eta: Array) -> Array:
        """ln(1 + Σ exp η) for each row."""
        by_class = np.ascontiguousarray(eta.T)  # NumPy is slow to reduce a short last axis
        top = by_class.max(axis=0, initial=0)
        return np.asarray(top + np.log(np.exp(-top) + np.exp(by_class - top).sum(axis=0)))


@dataclass(frozen=True)
class Poisson(Family):
    """Counts, with the log link. A ``dispersion`` α > 0 makes them negative binomial."""

    name = "poisson"
    ratio = "rate ratio"
    dispersion: float = 0.0

    def link(self, mu: Array) -> Array:
        return np.asarray(np.log(mu))

    def mean(self, eta: Array) -> Array:
        return np.asarray(np.exp(np.minimum(eta, MAX_LOG_MEAN)))

    def variance(self, mu: Array) -> Array:
        return np.asarray(mu + self.dispersion * mu**2)

    def score(self, y: Array, mu: Array) -> Array:
        return np.asarray((y - mu) / (1 + self.dispersion * mu))

    def working_weights(self, mu: Array) -> Array:
        return np.asarray(mu / (1 + self.dispersion * mu))

    def deviance(self, y: Array, eta: Array) -> Array:
        mu, alpha = self.mean(eta), self.dispersion
        rest = (y + 1 / alpha) * (np.log1p(alpha * y) - np.log1p(alpha * mu)) if alpha else y - mu
        return np.asarray(2 * (xlogy(y, y) - y * np.minimum(eta, MAX_LOG_MEAN) - rest)[:, 0])

    def dispersed(self, y: Array, eta: Array, weights: Array) -> tuple[Family, float]:
        """The negative binomial of greatest likelihood, if BIC prefers it to Poisson's law."""
        from scipy.optimize import minimize_scalar

        mu, counts = self.mean(eta)[:, 0], y[:, 0]
        common = -2 * weights @ (counts * eta[:, 0])
        values, place = np.unique(counts, return_inverse=True)
        totals = np.bincount(place, weights)

        def cost(log_dispersion: float) -> float:
            alpha = math.exp(log_dispersion)
            ways = gammaln(values + 1 / alpha) - math.lgamma(1 / alpha) + values * log_dispersion
            rest = weights @ ((counts + 1 / alpha) * np.log1p(alpha * mu))
            return float(2 * (rest - totals @ ways))

        best = minimize_scalar(cost, bounds=np.log(DISPERSIONS), options={"xatol": 1e-4})
        poisson, charged = 2 * weights @ mu, best.fun + math.log1p(weights.sum())
        family = Poisson(math.exp(best.x) if charged < poisson else 0.0)
        return family, float(common + min(poisson, charged))

    def excess_variance(self, y: Array, eta: Array, weights: Array) -> float:
        mu = self.mean(eta)
        squares = ((y - mu) ** 2 / (self.variance(mu) + 1e-300))[:, 0]
        return max(float(np.average(squares, weights=weights)), 1.0) if self.dispersion else 1.0


FAMILIES: dict[str, Family] = {f.name: f for f in (Binomial(), Multinomial(), Poisson())}
