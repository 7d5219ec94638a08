"""The Gibbs sampler beside the posterior that enumeration gives."""

from itertools import product
from math import comb

import numpy as np
import pytest
from scipy.special import logsumexp

import msel
from msel_builtin.spike_slab import sampler
from msel_builtin.spike_slab.likelihood import LEVEL_PRIOR, LEVELS, SLAB_PRIOR, SLABS, WEAKEST


def enumerated(A, y, size):
    """Each block's probability, summed over every support, level and slab, with dense matrices."""
    (N, p), A = A.shape, A / np.linalg.norm(A, axis=0)
    slabs, states = WEAKEST / size**0.5 * SLABS, list(product(range(6), repeat=p // size))
    logs = []
    for state in states:  # 0 leaves a block out
        k, chosen = np.count_nonzero(state), [s - 1 for s in state if s]
        variances = np.append(0, LEVELS)[list(state)].repeat(size)
        values, vectors = np.linalg.eigh((A * variances) @ A.T)
        spread = 1 + slabs[:, None] * (values * (values > 1e-9))
        fits = -N * np.log(((y @ vectors) ** 2 / spread).sum(axis=1)) - np.log(spread).sum(axis=1)
        prior = np.prod(LEVEL_PRIOR[chosen]) / (k + 1) / comb(len(state), k)
        logs.append(logsumexp(fits / 2 + SLAB_PRIOR) + np.log(prior))
    return np.exp(logs - logsumexp(logs)) @ (np.array(states) > 0)


@pytest.mark.parametrize(("size", "likeness"), [(1, 0), (1, 2), (2, 0)])
def test_the_probabilities_are_those_of_enumeration(size, likeness, monkeypatch):
    monkeypatch.setattr(sampler, "SETTLED", 0)
    rng = np.random.default_rng(size)
    A = rng.standard_normal((25, 4 * size)) + likeness * rng.standard_normal((25, 1))
    y = A[:, 0] + 0.4 * A[:, -1] + rng.standard_normal(25)
    path = msel.generate_path(msel.Problem(A, y, block_size=size))
    expected = enumerated(A, y, size)
    assert msel.sample_inclusion(path, sweeps=1000).probabilities == pytest.approx(
        expected, abs=0.04
    )
    assert ((expected > 0.1) & (expected < 0.9)).any()
