"""The prior along the columns: a Markov chain whose state is a coefficient's variance."""

from dataclasses import dataclass, replace

import numpy as np

from msel_builtin._arrays import Array

MIN_TRANSITION = 1e-12  # no move is impossible, so no product of these matrices underflows
# The weights of the priors on a run's strength and on its drift, in observations. They are small
# because a few runs must be enough to show that all are alike.
STRENGTH_COUNT, DRIFT_COUNT = 0.1, 0.01


@dataclass(frozen=True, eq=False)
class Chain:
    """State 0 is a zero coefficient, and state k ≥ 1 one of variance ``variances[k − 1]``.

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
        states = (
            filtered * _prefix_products(np.ones(len(T)), likelihoods[::-1, :, None] * T.T)[::-1]
        )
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
