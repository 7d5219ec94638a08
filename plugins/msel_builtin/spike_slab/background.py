"""The dense background: small effects in every column, which make the rows' covariance I + h M.

M is A Aᴴ for unit columns, scaled so that h is the background's variance over the noise's, in
the mean direction that A reaches.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

import msel
from msel_builtin._arrays import Array, column_energies, squares
from msel_builtin._gram import gram, parts_of

RATIOS = np.append(0.0, 0.02 * 2.5 ** np.arange(26))  # of h; spectra need up to 1e7
# Even odds on no background; otherwise its share h/(1 + h) follows the arcsine law.
_ARCSINE = RATIOS[1:] ** 0.5 / (1 + RATIOS[1:])
LOG_PRIOR = np.log(np.append(1.0, _ARCSINE / _ARCSINE.sum()) / 2)
PROBES = 6  # random vectors, whose quadratic forms estimate ln det (I + h M)


class Spectrum:
    """M = U diag(``values``) Uᴴ, from A Aᴴ or AᴴA, whichever is smaller."""

    def __init__(self, design: msel.BlockDesign, rows: int) -> None:
        self._design, self._rows, self._wide = design, rows, rows <= len(design.scale)
        blocks = np.arange(len(design.sizes))
        if self._wide:
            parts = map(design.columns, parts_of(design, blocks, rows))
            product = sum((part @ part.conj().T for part in parts), np.zeros(()))
        else:
            product = gram(design, blocks, rows)
        values, vectors = np.linalg.eigh(product)
        real = values > 1e-13 * values[-1]
        self._vectors, self._roots = vectors[:, real], np.sqrt(values[real])[:, None]
        self._unit = values[real].mean()
        self.values: Array = values[real] / self._unit

    def turn(self, Y: Array) -> Array:
        """UᴴY."""
        adjoint = self._vectors.conj().T
        turned: Array = adjoint @ (Y if self._wide else self._design.correlate(Y))
        return turned if self._wide else turned / self._roots

    def columns(self, blocks: Array) -> Array:
        """UᴴA_S."""
        if self._wide:
            return self.turn(self._design.columns(blocks))
        return np.asarray(self._roots * self._vectors[self._design.positions(blocks)].conj().T)

    def coefficients(self, dual: Array) -> Array:
        """The X of shape (p, L) in the span of Aᴴ for which A X = M U ``dual``."""
        if self._wide:
            return np.asarray(self._design.correlate(self._vectors @ dual) / self._unit)
        return np.asarray(self._vectors @ (self._roots * dual) / self._unit)


def spectrum_of(problem: msel.Problem, max_work: float) -> Spectrum | None:
    """None if it takes more flops: min(n, p)² · max(n, p), and about ten times min(n, p)³."""
    design, rows = problem.design(), len(problem.Y)
    small, large = sorted((rows, len(design.scale)))
    affordable = design.at_hand and small**2 * (large + 10 * small) <= max_work
    return Spectrum(design, rows) if affordable else None


class Quadrature:
    """The background of R, for a design too large to decompose: ``steps`` of Lanczos' method.

    Attributes
    ----------
    fit : (len(RATIOS), L) array
        The log-likelihood of each response, for R with N degrees of freedom, less that of h = 0.
    """

    def __init__(self, design: msel.BlockDesign, R: Array, N: int, steps: int) -> None:
        self._design, self._R, self._steps = design, R, steps
        live = int(np.count_nonzero(design.scale))
        self._unit, L = live / min(live, N), R.shape[1]
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(R), PROBES))
        _, *bands = zip(*((None, a, b) for _, a, b in self._lanczos(np.c_[R, probes])), strict=True)
        T, at = np.zeros((L + PROBES, steps, steps)), np.arange(steps)
        T[:, at, at], T[:, at[1:], at[:-1]] = np.transpose(bands[0]), np.transpose(bands[1])[:, :-1]
        nodes, vectors = np.linalg.eigh(T)
        gains, weights = 1 + RATIOS[:, None, None] * nodes.clip(0), squares(vectors[:, 0])
        logdet = len(R) * (weights * np.log(gains))[:, L:].sum(axis=2).mean(axis=1, keepdims=True)
        self._gains, self._vectors = gains[:, :L], vectors[:L]
        left = (weights / gains)[:, :L].sum(axis=2)
        self.fit: Array = -(N * np.log(left) + logdet) / (1 if R.dtype.kind == "c" else 2)
        # Beyond this h, so few steps no longer resolve the small eigenvalues.
        self.fit[steps**2 / 4 < RATIOS] = -np.inf

    def _lanczos(self, V: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Each column's next unit vector, and its entries on and below the diagonal of T."""
        before, below = 0 * V, np.zeros(V.shape[1])
        V = V / np.sqrt(column_energies(V) + 1e-300)
        for _ in range(self._steps):
            scores = self._design.correlate(V)
            diagonal = column_energies(scores) / self._unit
            rest = self._design.combine(scores) / self._unit - diagonal * V - below * before
            below = np.sqrt(column_energies(rest))
            below *= below > 1e-9
            yield V, diagonal, below
            before, V = V, rest * (below > 0) / np.maximum(below, 1e-9)

    def coefficients(self) -> Array:
        """The posterior mean of the background's coefficients, (p, L)."""
        weights = softmax(self.fit + LOG_PRIOR[:, None], axis=0) * RATIOS[:, None]
        spectral = (weights[:, :, None] / self._gains).sum(axis=0) * self._vectors[:, 0]
        mix = np.einsum("lij,lj->il", self._vectors, spectral) * np.sqrt(column_energies(self._R))
        # The vectors are made again, since keeping them would take `steps` times the memory.
        pairs = zip(mix, self._lanczos(self._R), strict=True)
        dual = sum((share * V for share, (V, *_) in pairs), np.zeros(()))
        return np.asarray(self._design.correlate(dual) / self._unit)
