"""Expectation propagation for a spike-and-slab prior whose states form a Markov chain.

Each column's prior is replaced by a Gaussian, its site. One Gaussian solve then tells what the
data and the other sites say of each coefficient, its cavity. The chain combines the cavities
exactly, and each site moves to match the mean and variance that result. Between these steps, EM
refits the chain and the noise. A has unit columns, and each response has unit energy on average.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._arrays import Array, squares
from msel_builtin.runs.gaussian import MIN_NOISE, GaussianModel

# These were set on simulated runs of equal and unequal strengths, with independent and correlated
# designs, and on pure noise.
DAMPING, HALF_LIFE = 0.6, 60  # the share of a site's update that is made; the steps that halve it
NOISE_DAMPING = 0.6  # relative to that: undamped, the noise collapses before the support is found
MAX_WIDENING = 4.0  # a site's variance over the posterior's; matching it may need a negative one
STEP = 3.0  # between successive variances of the chain
MIN_CONTRAST = 3.0  # a run's variance over the cavities': smaller ones would only model the noise
TOLERANCE = 1e-3  # the squared change of the mean, over the posterior variance, that ends the loop
NOISE_TOLERANCE = 0.05  # the relative change of the noise that it then allows
SETTLED = 0.05  # the same, above which the last step is reported as not converged
MAX_STEPS = 80
MIN_TRANSITION = 1e-12  # no move is impossible, so no product of these matrices underflows
# The weights of the priors on a run's strength and on its drift, in observations. They are small
# because a few runs must be enough to show that all are alike.
STRENGTH_COUNT, DRIFT_COUNT = 0.1, 0.01


@dataclass(frozen=True)
class Regime:
    """A kind of signal: whether it has exact zeros, and where the iteration starts."""

    sparse: bool
    noise: float  # its share of Y
    columns: float  # the number that are in runs, over N
    length: float  # of a run
    drift: float
    max_noise: float = math.inf  # the share of Y at which this start is given up


SPARSE = Regime(True, noise=0.5, columns=0.3, length=8, drift=0.05)
# Where the runs take up more than half the rows, a noisy start can end with most of them as noise.
CROWDED = Regime(True, noise=0.02, columns=0.5, length=12, drift=0.05, max_noise=0.1)
# The coefficients of a real signal fade into the noise, and never become zero.
COMPRESSIBLE = Regime(False, noise=0.01, columns=1, length=30, drift=0.1)


@dataclass(frozen=True, eq=False)
class Chain:
    """The prior: state 0 is a zero coefficient, and state k one of variance ``variances[k − 1]``.

    Attributes
    ----------
    variances : (K,) array, descending
    weights : (K,) array
        The odds of each variance at the start of a run.
    start, stop : float
        The probability that a run begins after a zero, and that it ends after any of its columns.
    drift : float
        The probability that a run moves on to the next larger or smaller variance.
    """

    variances: Array
    weights: Array
    start: float
    stop: float
    drift: float

    def above(self, floor: float) -> "Chain":
        """The chain without the variances below ``floor``."""
        count = max(1, int((self.variances >= floor).sum()))
        return replace(self, variances=self.variances[:count], weights=self.weights[:count])

    def transitions(self) -> Array:
        """The (K + 1, K + 1) probabilities of going from a row's state to a column's."""
        K = len(self.variances)
        within = self.drift / 2 * (np.eye(K, k=1) + np.eye(K, k=-1))
        within += np.diag(1 - within.sum(axis=1))
        T = np.empty((K + 1, K + 1))
        T[0] = 1 - self.start, *(self.start * self.weights / self.weights.sum())
        T[1:, 0], T[1:, 1:] = self.stop, (1 - self.stop) * within
        return T + MIN_TRANSITION

    def posterior(self, log_likelihoods: Array) -> tuple[Array, Array, float]:
        """The forward-backward pass, from the (p, K + 1) log-likelihoods of each column's states.

        Returns the states' probabilities, (p, K + 1); the expected count of each transition; and
        the log-likelihood of all columns. The state before the first column is 0.
        """
        T, peaks = self.transitions(), log_likelihoods.max(axis=1, keepdims=True)
        likelihoods = np.exp(log_likelihoods - peaks)
        predicted = _prefix_products(T[0], likelihoods[:, :, None] * T)
        totals = (predicted * likelihoods).sum(axis=1, keepdims=True)
        filtered = predicted * likelihoods / totals
        backward = _prefix_products(np.ones(len(T)), likelihoods[::-1, :, None] * T.T)[::-1]
        states = filtered * backward
        states /= states.sum(axis=1, keepdims=True)
        counts = T * (filtered[:-1].T @ (states / predicted)[1:])
        counts[0] += states[0]
        return states, counts, float((np.log(totals) + peaks).sum())

    def refitted(self, counts: Array) -> "Chain":
        """The EM update, from the transition counts of this chain or of one `above` a floor."""
        starts, within = counts[0, 1:], counts[1:, 1:]
        weights = np.full(len(self.weights), STRENGTH_COUNT / len(starts))
        weights[: len(starts)] += starts
        return replace(
            self,
            weights=weights,
            start=(starts.sum() + 0.5) / (counts[0].sum() + 1),
            stop=(counts[1:, 0].sum() + 0.5) / (counts[1:].sum() + 1),
            drift=(within.sum() - within.trace() + DRIFT_COUNT) / (within.sum() + 2),
        )


def _prefix_products(first: Array, matrices: Array) -> Array:
    """The rows ``first`` · M₀ ⋯ M_{j−1} for each j, all but the first scaled to a sum of 1.

    Multiplying the matrices in pairs takes log p calls to NumPy, where the plain loop takes p.
    """
    if len(matrices) == 1:
        return first[None]
    left = matrices[:-1:2]
    pairs = left @ matrices[1::2]
    pairs /= pairs.sum(axis=(1, 2), keepdims=True)
    rows = np.empty(matrices.shape[:2])
    rows[::2] = _prefix_products(first, np.concatenate([pairs, matrices[2 * len(left) :]]))
    odd = (rows[:-1:2, None] @ left)[:, 0]
    rows[1::2] = odd / odd.sum(axis=1, keepdims=True)
    return rows


@dataclass(frozen=True, eq=False)
class Sites:
    """A Gaussian for each row of X: ``means`` of shape (p, L), and ``variances`` of shape (p,)."""

    means: Array
    variances: Array


class Cavities:
    """What the data say of each row of X, under the sites of all the others."""

    def __init__(self, A: Array, Y: Array, N: int, sites: Sites, noise: float) -> None:
        self.noise = noise
        self.model = model = GaussianModel(A, Y - A @ sites.means, sites.variances, noise, N)
        precisions = model.precisions.clip(MIN_NOISE)  # the data say nothing of a zero column
        self.means: Array = sites.means + model.correlations / precisions[:, None]
        self.variances: Array = np.maximum(1 / precisions - sites.variances, noise)
        # The sites' own part in the model's cost, which the chain's likelihood replaces.
        own = squares(model.correlations).sum(axis=1) / precisions - Y.shape[1] * np.log(precisions)
        self.cost = model.cost - float(own.sum())


class ChainPosterior:
    """The cavities combined with the chain.

    Attributes
    ----------
    probabilities : (p,) array
        That each row of X is not zero.
    mean, variances : (p, L) and (p,) arrays
    log_evidence : float
        The approximation of ln p(Y), up to a constant.
    """

    def __init__(self, cavities: Cavities, chain: Chain) -> None:
        half = 1.0 if cavities.means.dtype.kind == "c" else 0.5
        energies, slabs = squares(cavities.means).mean(axis=1), np.append(0, chain.variances)
        totals = cavities.variances[:, None] + slabs
        log_likelihoods = np.log(totals) + energies[:, None] / totals
        log_likelihoods *= -half * cavities.means.shape[1]
        states, self.counts, log_likelihood = chain.posterior(log_likelihoods)
        gains = slabs / totals
        gain = (states * gains).sum(axis=1)
        doubt = (states * (gains - gain[:, None]) ** 2).sum(axis=1)
        self.probabilities: Array = states[:, 1:].sum(axis=1).clip(0, 1)
        self.mean: Array = gain[:, None] * cavities.means
        self.variances: Array = gain * cavities.variances + doubt * energies + 1e-100
        self.log_evidence = log_likelihood - half * cavities.cost
        self.cavities = cavities

    def updated(self, sites: Sites, damping: float) -> Sites:
        """``sites``, moved toward those that would give this mean and variance."""
        cavities, precisions = self.cavities, 1 / self.variances
        variances = 1 / np.maximum(precisions - 1 / cavities.variances, precisions / MAX_WIDENING)
        means = self.mean + (variances / cavities.variances)[:, None] * (self.mean - cavities.means)
        return Sites(
            sites.means + damping * (means - sites.means),
            sites.variances + damping * (variances - sites.variances),
        )


def propagate(A: Array, Y: Array, N: int, regime: Regime) -> tuple[ChainPosterior, bool]:
    """The posterior under a fitted chain and noise, and whether the iteration converged."""
    p, L = A.shape[1], Y.shape[1]
    chain, noise, live = _first_chain(p, N, regime), regime.noise / N, A.any(axis=0)
    sites = Sites(np.zeros((p, L), Y.dtype), np.full(p, (1 - regime.noise) / p))
    mean = sites.means
    for step in range(MAX_STEPS):
        cavities = Cavities(A, Y, N, sites, noise)
        # Correlated columns have wide cavities, so Y's own variance limits the floor.
        typical = min(float(np.median(cavities.variances[live])), 0.999 / N)
        floor = MIN_CONTRAST * typical if regime.sparse else noise
        posterior = ChainPosterior(cavities, chain.above(floor))
        change = squares(posterior.mean - mean).sum() / (L * posterior.variances[live].sum())
        wanted = max(cavities.model.rss / max(N - cavities.model.freedom, 1e-3), MIN_NOISE)
        # While the noise moves, weak runs may yet come or go.
        moving = regime.sparse and abs(math.log(wanted / noise)) > NOISE_TOLERANCE
        if change < TOLERANCE and step > 3 and not moving:
            break
        damping = DAMPING / (1 + step / HALF_LIFE)
        sites = posterior.updated(sites, damping)
        chain, mean = chain.refitted(posterior.counts), posterior.mean
        noise *= (wanted / noise) ** (NOISE_DAMPING * damping)
        if noise * N > regime.max_noise:
            return posterior, False
        msel.report_progress(step + 1, MAX_STEPS)
    return posterior, bool(change < SETTLED)


def _first_chain(p: int, N: int, regime: Regime) -> Chain:
    """Its variances run from the whole of Y down to the smallest noise, through the first floor."""
    above = max(0, math.floor(math.log(N / MIN_CONTRAST, STEP)))
    below = math.floor(math.log(MIN_CONTRAST / N / MIN_NOISE, STEP))
    variances = MIN_CONTRAST / N * STEP ** np.arange(above, -below - 1, -1)
    columns = min(regime.columns * N, p / 2)
    start = columns / regime.length / (p - columns)
    return Chain(variances, np.ones(len(variances)), start, 1 / regime.length, regime.drift)
