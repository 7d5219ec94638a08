"""From a problem to each column's probability of being in a run, and to the posterior mean."""

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.runs.gaussian import dense_model
from msel_builtin.runs.propagation import COMPRESSIBLE, CROWDED, SPARSE, Posterior, propagate

DECISIVE = 5.0  # the log Bayes factor by which a second start must win, since both were fitted
MAX_CONDITION = 2.0  # of the responses' noise deviations; sampling alone gives about 1.5
SMOOTHNESS = 0.98  # between neighbours, as in the samples of an ECG or the pixels of a photograph


class RunsFit:
    """The posterior of runs among a problem's free columns.

    Attributes
    ----------
    probabilities : (p,) array
    converged : bool
    """

    def __init__(self, problem: msel.Problem) -> None:
        self._problem, self._N = problem, problem.effective_measurements
        self._A, given = dense_model(problem)
        self._given = given / problem.null_rss**0.5
        lengths = np.linalg.norm(self._given, axis=0)
        live = lengths**2 > problem.rss_floor / problem.null_rss / len(lengths)
        self._fit(self._given[:, live] / lengths[live])
        # Responses whose noise is unequal or correlated would be counted as more than they are.
        T = msel.Sphering(self._sparse.cavities.model.whitened_Y, self._N).matrix
        if T.size and (T.shape[1] < len(T) or np.linalg.cond(T) > MAX_CONDITION):
            self._fit(self._Y @ T)
        self.probabilities = self._sparse.probabilities * self._A.any(axis=0)

    def _fit(self, Y: Array) -> None:
        self._Y = Y * (Y.shape[1] ** 0.5 / np.linalg.norm(Y))
        self._sparse, self.converged = propagate(self._A, self._Y, self._N, SPARSE)
        if self._A.shape[1] > self._N and self._sparse.cavities.noise * self._N > CROWDED.max_noise:
            other, converged = propagate(self._A, self._Y, self._N, CROWDED)
            if converged and other.log_evidence > self._sparse.log_evidence + DECISIVE:
                self._sparse, self.converged = other, True

    def posterior_mean(self) -> Array:
        """The (p, L) mean of the unit columns' coefficients, in the most probable regime."""
        best, X = self._sparse, self._sparse.mean
        fading = propagate(self._A, self._Y, self._N, COMPRESSIBLE)[0]
        if fading.log_evidence > best.log_evidence:
            best, X = fading, fading.mean
            if _neighbours_agree(X):
                smooth, smooth_X = self._smooth()
                X = smooth_X if smooth.log_evidence > best.log_evidence else X
        back = np.linalg.lstsq(self._Y, self._given, rcond=None)[0]
        return np.asarray(X @ back * self._problem.null_rss**0.5)

    def _smooth(self) -> tuple[Posterior, Array]:
        """The posterior of x_j − SMOOTHNESS · x_{j−1}, in the user's units, and the mean of X."""
        lengths = self._problem.design("none").scale / self._problem.design().scale.clip(1e-300)
        B = _autoregression((self._A * lengths).T[::-1])[::-1].T
        scale = 1 / np.linalg.norm(B, axis=0).clip(1e-100)
        posterior = propagate(B * scale, self._Y, self._N, COMPRESSIBLE)[0]
        return posterior, _autoregression(posterior.mean * scale[:, None]) * lengths[:, None]


def _neighbours_agree(X: Array) -> bool:
    """Whether X is smooth enough for a third fit to be worth its time."""
    return bool(np.vdot(X[1:], X[:-1]).real > np.vdot(X, X).real / 4)


def _autoregression(innovations: Array) -> Array:
    series = innovations.copy()
    for j in range(1, len(series)):
        series[j] += SMOOTHNESS * series[j - 1]
    return series
