"""How the responses may relate: three families of models, each fitted to many supports at once.

A cost is −2 ln p(Y | S) − N·L ln 2π for real data. For complex data it is half of
−2 ln p(Y | S) − 2·N·L ln π. docs/evidence.md derives the formulas.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from msel_builtin._arrays import TINY, Array, adjoint, squares
from msel_builtin.marginal.spectra import Spectra

# Bounds and starting values, set by judgement.
MIN_RATIO = 0.01  # of g: below it a model is the empty one under another name
FREEDOM = 4.0 ** np.arange(6)  # the values of ν − L: from a vague Σ to one that is all but white
FIRST_RATIO = 0.1  # the least g to start from: near 0 the fixed-point steps are tiny
HEAD_START = 100  # on the white model's g: from below, the signal passes for noise and g crawls
ROUNDING = 1e-15  # the share of the RSS below which a part of it has no digits
# Each count of steps brings a cost within 0.1 of its minimum, as tests/search checks.
RIDGE_STEPS = 8  # for g under white noise
WISHART_ROUNDS = 3  # of fitting g to Σ, and then Σ to g
WISHART_STEPS = 4  # for g, in each of these
NEWTON_STEPS = 5  # for τ


class ResponseModels(NamedTuple):
    """m models fitted to each of s supports, whose responses span q dimensions.

    Y @ (basis · scales) has white noise, and a signal in ``ranks`` of its L directions, the first.
    """

    cost: Array  # (s, m)
    g: Array  # (s, m)
    basis: Array  # (s, q, q)
    scales: Array  # (s, m, q)
    ranks: Array  # (m,)


def white(spectra: Spectra, N: int, L: int, ranks: Array) -> ResponseModels:
    """White noise, and a signal in r of the L response directions, for each r of ``ranks``."""
    e, fitted, r = spectra.e, spectra.fitted, ranks
    shrunk = fitted * (e / (1 + e))[:, :, None]
    basis = np.linalg.eigh(adjoint(fitted) @ shrunk)[1][:, :, ::-1]
    leading = 1.0 * (np.arange(basis.shape[1]) < r[:, None])
    energies = squares(fitted @ basis).swapaxes(1, 2)
    inside, outside = leading @ energies, (1 - leading) @ energies
    cost, g, variance = _ridge(e, inside, spectra.rss[:, None] + outside.sum(axis=2), N * L, r)
    # The price of fitting the directions: Laplace's, but never negative where they are vague.
    gains = g[:, :, None] * e[:, None, :]
    contrast = inside / r[:, None] - outside / np.maximum(L - r, 1)[:, None]
    gap = np.maximum((contrast * gains / (1 + gains)).sum(axis=2), 0) / variance
    cost += r * (L - r) * np.log1p(2 * gap / L)
    return ResponseModels(cost, g, basis, np.ones((*g.shape, basis.shape[1])), ranks)


def factors(spectra: Spectra, N: int, L: int, counts: Array) -> ResponseModels:
    """The r noisiest directions have their own variance and g, for each r of ``counts``."""
    basis, r = np.linalg.eigh(spectra.residual)[1][:, :, ::-1], counts
    values = np.einsum("slq,slq->sq", basis.conj(), spectra.residual @ basis).real
    leading = np.arange(basis.shape[1]) < r[:, None]
    groups, sizes = 1.0 * np.vstack([leading, ~leading]), np.append(r, L - r)
    energies = groups @ squares(spectra.fitted @ basis).swapaxes(1, 2)
    rest = np.maximum(values @ groups.T, ROUNDING * spectra.rss[:, None])
    cost, g, variance = (
        a.reshape(-1, 2, len(r)) for a in _ridge(spectra.e, energies, rest, N * sizes, sizes)
    )
    loud, quiet = variance[:, 0], variance[:, 1]
    gap = N * (loud / quiet + quiet / loud - 2)
    # Laplace's price for the directions, as in `white`, and BIC's for the loud σ² and g.
    price = r * (L - r) * np.log1p(math.e * gap / L) + 2 * math.log(N)
    scales = np.where(leading, loud[:, :, None], quiet[:, :, None]) ** -0.5
    return ResponseModels(cost.sum(axis=1) + price, g[:, 1], basis, scales, np.full(len(r), L))


def wishart(spectra: Spectra, N: int, L: int, parts: int, g: Array, floor: float) -> ResponseModels:
    """Noise and coefficients share one covariance Σ ~ inverse Wishart(ν, τI), integrated out.

    ``g``, (s, 1), is the white model's; ``parts`` is 2 for complex data; no RSS is below
    ``floor``.
    """
    e, fitted, each, nu = spectra.e, spectra.fitted, np.arange(len(g)), L + FREEDOM
    halves = (nu[:, None] - np.arange(L)) * parts / 2
    gammas = (gammaln(halves + N * parts / 2) - gammaln(halves)).sum(axis=1)
    constants = -2 * gammas / parts - N * L * math.log(2 / parts)
    g = HEAD_START * g
    for step in range(WISHART_ROUNDS + 1):
        scatter = spectra.residual + adjoint(fitted) @ (fitted / (1 + g * e)[:, :, None])
        values, basis = np.linalg.eigh(scatter)
        values = np.maximum(values, floor / L)[:, None, :]
        tau = _scale(values, N * L / (N + nu))
        costs = (N + nu) * np.log1p(values / tau[:, :, None]).sum(axis=2) + N * L * np.log(tau)
        best = (costs + constants).argmin(axis=1)
        scales = (tau[each, best, None, None] + values) ** -0.5
        if step < WISHART_ROUNDS:
            energies = squares(fitted @ (basis * scales)).sum(axis=2)[:, None, :]
            for _ in range(WISHART_STEPS):
                left = 1 / (1 + g * e)[:, None, :]
                g = _step(g, e[:, None, :] * left, energies * left, L / (N + nu[best, None]))
    cost = costs[each, best] + constants[best] + L * np.log1p(g * e).sum(axis=1)
    return ResponseModels(cost[:, None], g, basis, scales, np.array([L]))


def _scale(values: Array, target: Array) -> Array:
    """The τ at which Σ μ/(τ + μ) meets each ``target``: Newton's method on the reciprocal."""
    count = values.shape[2]
    tau: Array = (count / target - 1) * count / (1 / values).sum(axis=2)
    for _ in range(NEWTON_STEPS):
        share = values / (values + tau[:, :, None])
        total = share.sum(axis=2)
        slope = total - np.einsum("snl,snl->sn", share, share)
        tau *= 1 + total * (total - target) / (target * slope)
    return tau


def _ridge(
    e: Array, energies: Array, rest: Array, n: Array | int, r: Array
) -> tuple[Array, Array, Array]:
    """Minimise n ln σ² + n + r Σ ln(1 + g·e), where n σ² = rest + Σ energies/(1 + g·e).

    ``e`` is (s, d) and ``energies`` (s, m, d). Returns the minimum, g and σ², each (s, m).
    """
    e = e[:, None, :]
    parameters = r * (e > 0).sum(axis=2)
    excess = energies.sum(axis=2) * np.maximum(n - parameters, 1) / rest - parameters
    g = np.maximum(excess / (r * np.maximum(e.sum(axis=2), 1)), FIRST_RATIO)
    for _ in range(RIDGE_STEPS):
        left = 1 / (1 + g[:, :, None] * e)
        unexplained = energies * left
        g = _step(g, e * left, unexplained, r * (rest + unexplained.sum(axis=2)) / n)
    gains = g[:, :, None] * e
    variance = (rest + (energies / (1 + gains)).sum(axis=2)) / n
    return n * (np.log(variance) + 1) + r * np.log1p(gains).sum(axis=2), g, variance


def _step(g: Array, weights: Array, unexplained: Array, variance: Array) -> Array:
    """One fixed-point step for g: the likelihood is stationary where it changes nothing."""
    mean = np.einsum("smd,smd->sm", weights, unexplained) / (weights.sum(axis=2) + TINY)
    result: Array = np.maximum(g * mean / variance, MIN_RATIO)
    return result
