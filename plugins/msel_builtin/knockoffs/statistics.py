"""By how much each block beats its knockoff, in one spike-and-slab fit of them all.

The fit is by expectation propagation, which stands a Gaussian in for each column's prior. It
reads only inner products, and updates all columns at once. So swapping a block with its knockoff
flips the sign of its margin exactly, converged or not, and that is all the guarantee needs.
"""

import numpy as np
from scipy.special import expit, logit

from msel_builtin._arrays import Array
from msel_builtin._responses import response_whitener
from msel_builtin.knockoffs.blocks import block_sums, orthonormal
from msel_builtin.knockoffs.construction import Knockoffs

STEPS = 10  # more bring no power
DAMPING = 0.65  # the share of each update that is made; correlated columns would oscillate
WIDEST = 0.5  # of the slab's variance: a doubtful column's Gaussian would otherwise be unbounded
WEAKEST = 8.0  # a slab's variance over the noise's, below which it would look like the spike


def w_statistics(copies: Knockoffs, sizes: Array, N: int) -> Array:
    """W: each block's probability less its knockoff's. N is the degrees of freedom of Y."""
    from scipy.linalg import solve_triangular

    sizes = np.tile(sizes, 2)
    Z, Y = orthonormal(np.hstack([copies.A, copies.knockoffs]), sizes), copies.Y
    L, half = Y.shape[1], 1.0 if Y.dtype.kind == "c" else 0.5
    weakest = WEAKEST / np.sqrt(sizes.mean() * L * 2 * half)
    # At first the blocks explain half of each response, with a tenth of the rows or columns.
    share = 0.1 * min(1, N / Z.shape[1])
    slab = max(weakest, N / (share * Z.shape[1]))
    variances, means = np.full((Z.shape[1], 1), share * slab), np.zeros((Z.shape[1], L), Y.dtype)
    white = np.eye(L) * np.sqrt(2 * N)
    for _ in range(STEPS):
        # What the data say of each column, under the others' Gaussians, is its cavity.
        spread = Z * np.sqrt(variances.T)
        root = np.linalg.cholesky(np.eye(len(Z)) + spread @ spread.conj().T)
        B = solve_triangular(root, np.hstack([Z, (Y - Z @ means) @ white]), lower=True)
        B, correlations = B[:, :-L], B[:, :-L].conj().T @ B[:, -L:]
        precision = (abs(B) ** 2).sum(axis=0)[:, None]
        cavity_var, cavity_mean = (
            np.maximum(1 / precision - variances, 1),
            means @ white + correlations / precision,
        )
        back = np.linalg.inv(white)
        residual = np.vstack([Y - Z @ (means + variances * correlations @ back), copies.outside])
        freedom = max(N - (variances * precision).sum(), 1)

        # Its posterior under the true prior.
        gain, strength = (
            slab / (slab + cavity_var),
            (abs(cavity_mean) ** 2).mean(axis=1, keepdims=True),
        )
        evidence = half * L * (gain * strength / cavity_var - np.log1p(slab / cavity_var))
        probabilities = expit(logit(share) + block_sums(evidence[:, 0], sizes))
        P = probabilities.repeat(sizes)[:, None]
        mean = P * gain * cavity_mean
        variance = P * gain * (cavity_var + (1 - P) * gain * strength) + 1e-12

        # The Gaussian that gives the same posterior mean and variance.
        fitting = 1 / np.maximum(1 / variance - 1 / cavity_var, 1 / (WIDEST * slab))
        means += DAMPING * ((mean + fitting / cavity_var * (mean - cavity_mean)) @ back - means)
        variances += DAMPING * (fitting - variances)

        share = (probabilities.sum() + 1) / (len(sizes) + 2)
        slab = (P * gain * (cavity_var + gain * strength)).sum() / (P.sum() + 1e-300)
        white = response_whitener(residual, freedom)
        growth = (abs(back @ white) ** 2).sum() / L
        slab, variances = max(weakest, slab * growth), variances * growth
    own, rival = probabilities.reshape(2, -1)
    return np.asarray(own - rival)
