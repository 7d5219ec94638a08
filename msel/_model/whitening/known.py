"""The whitening that the data calls for before any noise model."""

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data.data import Data
from msel._model.whitening.base import MatrixMap, Whitening
from msel._model.whitening.repeats import copies
from msel._model.whitening.span import row_space
from msel._model.whitening.weights import RowWeights
from msel._numerics.arrays import Array, working_dtype

ROUNDING = 16  # units in the last place of the largest eigenvalue, below which one is zero


def known_whitening(data: Data) -> Whitening:
    """That of the weights and covariance, less the rows that follow exactly from others."""
    W = stated = _stated(data, data.weights)
    if data.duplicates == "keep":
        return W
    used = slice(None) if data.weights is None else np.flatnonzero(data.weights)
    if (repeated := copies(data, used)) is not None:
        weights = np.ones(len(data.Y)) if data.weights is None else data.weights.copy()
        weights[np.arange(len(weights))[used][repeated]] = 0
        W = _stated(data, weights)
    if (basis := row_space(data, W)) is not None:
        W = W.then(basis)
    W.redundant = stated.shape[0] - W.shape[0]
    return W


def _stated(data: Data, weights: Array | None) -> Whitening:
    """With both, the noise has the covariance Cᵢⱼ / √(wᵢwⱼ) on the rows of positive weight."""
    rows = len(data.Y)
    if data.covariance is None:
        return RowWeights(rows, weights)
    weights = np.ones(rows) if weights is None else weights
    used = np.flatnonzero(weights)
    root = inverse_root(data.covariance[np.ix_(used, used)])
    W = np.zeros((len(root), rows), root.dtype)
    W[:, used] = root * np.sqrt(weights[used])
    return MatrixMap(W)


def inverse_root(C: Array) -> Array:
    """W of shape (rank, N), with W C Wᴴ = I and WᴴW the pseudo-inverse of C."""
    precision, C = float(np.finfo(C.dtype).eps), C.astype(working_dtype(C))
    # The rank is judged on correlations, so that rows may be in any units.
    spread = np.sqrt(abs(C.diagonal()))
    spread[spread == 0] = 1
    values, vectors = np.linalg.eigh(C / spread / spread[:, None])
    if values[-1] <= 0 or values[0] < -(precision**0.5) * values[-1]:
        raise MselError(
            f"{argument('covariance')} is not a covariance, since it gives some combination of "
            "the rows a negative variance, or all of them none; check how it was computed."
        )
    # A negative eigenvalue shows how large the errors are.
    live = values > max(ROUNDING * precision * values[-1], -4 * values[0])
    W: Array = (vectors[:, live] / np.sqrt(values[live]) / spread[:, None]).conj().T
    if not live.all():
        null = np.linalg.qr(vectors[:, ~live] / spread[:, None])[0]
        W -= W @ null @ null.conj().T
    return W
