"""Making several responses independent, so that each counts as evidence once."""

import numpy as np

from msel_builtin._arrays import TINY, Array, adjoint, column_energies, energy

NOISE_FLOOR = 1e-10  # of ‖Y‖², added to every residual: inner products resolve little more


def response_whitener(R: Array, freedom: float) -> Array:
    """T that gives the responses uncorrelated noise of variance 1, going by the residual R.

    The correlations are shrunk by the share of their squares that chance alone would give.
    """
    L, scale = R.shape[1], (column_energies(R) + NOISE_FLOOR) ** -0.5
    correlation, freedom = adjoint(R * scale) @ (R * scale), max(freedom, 1)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    chance = L * (L - 1) / freedom
    values += (1 - values) * chance / max(energy(correlation) - L, chance, TINY)
    return np.asarray(scale[:, None] * vectors * np.sqrt(freedom / values.clip(NOISE_FLOOR)))
