"""The marginal likelihood of many supports at once. docs/evidence.md derives it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

import msel
from msel_builtin.criteria._spectra import (
    Array,
    Factors,
    Spectra,
    Support,
    adjoint,
    spectra_of,
    squares,
)

LEAST_RATIO = 0.01  # of g: below it a model is the empty one under another name
MOST_RANK = 8  # of the low-rank signals
LEAST_STRENGTH = 1e-12  # of a block's prior variance, relative to the largest
NON_EMPTY = 3.0  # −2 ln of a factor on the prior of every support but the empty one
UNEQUAL = 4.0  # −2 ln of the prior odds that blocks differ in strength
FREEDOM = 4.0 ** np.arange(6)  # the values of ν − L


def prior_cost(size: int, total: int) -> float:
    """−2 ln of the prior odds of a support of ``size`` out of ``total`` blocks against none."""
    return 2 * size * math.log(total) - math.lgamma(size + 1) + NON_EMPTY if size else 0.0


@dataclass(frozen=True)
class Lens:
    """A fitted model as a ridge regression of Z, which ranks nearby supports cheaply.

    The cost is ``count · ln(rest + tr Zᴴ K⁻¹ Z) + weight · ln det K``, with K = I + g A_S A_Sᴴ.
    """

    Z: Array
    g: float
    count: float
    weight: float
    rest: float = 0.0


class Marginal:
    """−2 ln p(Y | S), up to a constant, for Y of unit norm.

    Complex data is worked as it is, and each cost then doubled.
    """

    def __init__(self, problem: msel.Problem) -> None:
        self.design, self.N = problem.design(), problem.effective_measurements
        self.floor = problem.rss_floor / problem.null_rss
        self.parts = 2 if problem.is_complex else 1
        left, values, _ = np.linalg.svd(problem.Y / problem.null_rss**0.5, full_matrices=False)
        rank = min(max(1, int((values**2 > self.floor).sum())), self.N)
        self.Y: Array = left[:, :rank] * values[:rank]
        # A response that is a combination of the others is no new evidence.
        self.L = rank if rank < self.N else problem.Y.shape[1]
        self.ranks = np.append(np.arange(1, min(rank, MOST_RANK + 1)), self.L)
        self.nu = self.L + FREEDOM
        halves = (self.nu[:, None] - np.arange(self.L)) * self.parts / 2
        gammas = (gammaln(halves + self.N * self.parts / 2) - gammaln(halves)).sum(axis=1)
        self._constant = -2 * gammas / self.parts - self.N * self.L * math.log(2 / self.parts)

    def spectra(self, supports: Sequence[Support]) -> Iterator[Factors]:
        return spectra_of(self.design, self.Y, supports, self.floor)

    def costs(self, supports: Iterable[Support]) -> dict[Support, float]:
        """The cost of each support, with the response models averaged."""
        ordered = sorted(set(supports), key=lambda support: (len(support), support))
        costs: list[float] = []
        for spectra in self.spectra(ordered):
            models, g, _, _ = self.fit(spectra)
            cost = _average(models)
            variances, gain, price = self._strengths(spectra, g[:, len(self.ranks) - 1, None])
            if len(which := np.flatnonzero(gain > price)):
                unequal = _average(self.fit(spectra.rescaled(which, variances))[0]) + price[which]
                cost[which] = np.minimum(cost[which], unequal)
            costs += cost.tolist()
        return dict(zip(ordered, costs, strict=True))

    def _strengths(self, spectra: Factors, g: Array) -> tuple[Array, Array, Array]:
        """A prior variance for each block, from the posterior under the common ``g``, (s, 1).

        Returns each column's, relative to the largest; about what they would gain; their price.
        """
        e, V, owners = spectra.e, spectra.axes, spectra.owners
        coef = V @ (spectra.fitted * (g * np.sqrt(e) / (1 + g * e))[:, :, None])
        freedom = (squares(V) @ (g * e / (1 + g * e))[:, :, None])[:, :, 0]
        count, slots = len(e), owners.max() + 2  # the first slot of each support takes the padding
        at = owners + 1 + slots * np.arange(count)[:, None]
        energy, freedom = (
            np.bincount(at.ravel(), values.ravel(), count * slots).reshape(count, slots)
            for values in (squares(coef).sum(axis=2), freedom)
        )
        used = freedom > 1e-9
        strength = np.where(used, energy, 0) / np.maximum(freedom, 1e-9) + 1e-300
        strength = np.maximum(strength / strength.max(axis=1, keepdims=True), LEAST_STRENGTH)
        counts = self.parts * self.L * freedom * used
        mean = (counts * strength).sum(axis=1, keepdims=True) / (counts.sum(axis=1)[:, None] + 1e-9)
        mean = np.maximum(mean, LEAST_STRENGTH)
        gain = (counts * np.log(mean / strength)).sum(axis=1)
        # Each ln g is uniform from the noise level to the largest, and known to ±√(2/count).
        prices = 2 * np.log1p(np.log(np.e + g / mean) * np.sqrt(counts / (4 * np.pi)))
        price = prices.sum(axis=1) * (1 - 1 / np.maximum(used.sum(axis=1), 1)) + UNEQUAL
        return strength.ravel()[at], gain, price

    def fit(self, spectra: Spectra) -> tuple[Array, Array, Array, Array]:
        """Fit every response model: one per signal rank, and last the correlated noise.

        Returns their costs and their g, both (s, models), the signal's directions, strongest
        first, and the whitener of the correlated noise, both (s, responses, responses).
        """
        costs, g, directions = self._white(spectra)
        whitener = directions
        if self.L > 1:
            cost, ratio, whitener = self._correlated(spectra, g[:, -1:])
            costs, g = np.hstack([costs, cost]), np.hstack([g, ratio])
        return self.parts * costs + self._charges(), g, directions, whitener

    def _charges(self) -> Array:
        """−2 ln of each response model's prior probability."""
        odds = np.append(0.5 ** self.ranks[:-1] / 2, [1.0, 0.25][: self.L])
        result: Array = -2 * np.log(odds / odds.sum())
        return result

    def lens(self, support: Support) -> Lens:
        """The most probable response model of ``support``, frozen at its fitted values."""
        costs, ratios, directions, whitener = (a[0] for a in self.fit(*self.spectra([support])))
        best = int(costs.argmin())
        g, count = float(ratios[best]), self.parts * self.N * self.L
        if best == len(self.ranks):
            return Lens(self.Y @ whitener, g, count, self.parts * self.L)
        Z, rank = self.Y @ directions, int(self.ranks[best])
        return Lens(Z[:, :rank], g, count, self.parts * rank, squares(Z[:, rank:]).sum())

    def _white(self, spectra: Spectra) -> tuple[Array, Array, Array]:
        """White noise, and a signal in r of the L response directions, for each r of ``ranks``."""
        L, n, r = self.L, self.N * self.L, self.ranks
        e, fitted = spectra.e[:, None, :], spectra.fitted
        shrunk = fitted * (spectra.e / (1 + spectra.e))[:, :, None]
        directions = np.linalg.eigh(adjoint(fitted) @ shrunk)[1][:, :, ::-1]
        energies = squares(fitted @ directions).swapaxes(1, 2)
        leading = np.arange(energies.shape[1]) < r[:, None]
        inside, outside = (leading * 1.0) @ energies, (~leading * 1.0) @ energies
        rest = spectra.rss[:, None] + outside.sum(axis=2)

        parameters = r * np.minimum((e > 0).sum(axis=2), self.N - 1)
        excess = inside.sum(axis=2) * (n - parameters) / rest - parameters
        g = np.maximum(excess / (r * np.maximum(e.sum(axis=2), 1)), 0.1)
        for _ in range(8):
            left = 1 / (1 + g[:, :, None] * e)
            unexplained = inside * left
            variance = (rest + unexplained.sum(axis=2)) / n
            g = _improved(g, e * left, unexplained, r * variance)
        gains = g[:, :, None] * e
        variance = (rest + (inside / (1 + gains)).sum(axis=2)) / n
        cost = n * (np.log(variance) + 1) + r * np.log1p(gains).sum(axis=2)

        # The price of fitting the directions: Laplace's, but never negative where they are vague.
        contrast = inside / r[:, None] - outside / np.maximum(L - r, 1)[:, None]
        gap = np.maximum((contrast * gains / (1 + gains)).sum(axis=2), 0) / variance
        return cost + r * (L - r) * np.log1p(2 * gap / L), g, directions

    def _correlated(self, spectra: Spectra, g: Array) -> tuple[Array, Array, Array]:
        """Noise and coefficients with one covariance Σ ~ inverse Wishart(ν, τI), integrated out."""
        e, fitted, each = spectra.e, spectra.fitted, np.arange(len(g))
        g = 100 * g  # from below, the signal passes for noise and the iteration crawls
        for step in range(4):
            scatter = spectra.residual + adjoint(fitted) @ (fitted / (1 + g * e)[:, :, None])
            values, vectors = np.linalg.eigh(scatter)
            values = np.maximum(values, self.floor / self.L)
            costs, scales = self._wishart(values)
            best = costs.argmin(axis=1)
            whitener = vectors / np.sqrt(scales[each, best, None] + values)[:, None, :]
            if step < 3:
                energies = squares(fitted @ whitener).sum(axis=2)[:, None, :]
                variance = self.L / (self.N + self.nu[best, None])
                for _ in range(4):
                    left = 1 / (1 + g * e)[:, None, :]
                    g = _improved(g, e[:, None, :] * left, energies * left, variance)
        return (costs[each, best] + self.L * np.log1p(g * e).sum(axis=1))[:, None], g, whitener

    def _wishart(self, values: Array) -> tuple[Array, Array]:
        """The cost and the best τ for each ν, given the eigenvalues of YᴴK⁻¹Y."""
        n, power, count = self.N * self.L, self.N + self.nu, values.shape[1]
        values = values[:, None, :]
        # τ solves Σ μ/(τ + μ) = n/(N + ν). In τ this converges from the harmonic mean upwards.
        target = n / power
        scale = (count / target - 1) * count / (1 / values).sum(axis=2)
        for _ in range(5):
            share = values / (values + scale[:, :, None])
            total = share.sum(axis=2)
            slope = total - np.einsum("snl,snl->sn", share, share)
            scale *= 1 + total * (total - target) / (target * slope)
        cost = power * np.log1p(values / scale[:, :, None]).sum(axis=2) + n * np.log(scale)
        return cost + self._constant, scale


def _average(costs: Array) -> Array:
    result: Array = -2 * np.logaddexp.reduce(-costs / 2, axis=1)
    return result


def _improved(g: Array, weights: Array, unexplained: Array, variance: Array) -> Array:
    """One fixed-point step for g: the likelihood is stationary where the factor is 1."""
    factor = np.einsum("smd,smd->sm", weights, unexplained) / (weights.sum(axis=2) + 1e-300)
    result: Array = np.maximum(g * factor / variance, LEAST_RATIO)
    return result
