"""Small random problems, and the built-in methods to run on them."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import msel
import msel_builtin


def general(classes):
    """The names of the methods that seek the true support. tests/discovery has the others."""
    return [cls.name for cls in classes if not getattr(cls, "specialised", False)]


GENERATORS = general(msel_builtin.msel_path_generators(None))
CRITERIA = general(msel_builtin.msel_criteria(None))
STRUCTURES = {"SMV": (1, 1), "MMV": (3, 1), "BSMV": (1, 3), "BMMV": (2, 3)}  # L, block size

seeds = st.integers(0, 2**32 - 1)


class Data(NamedTuple):
    A: np.ndarray
    Y: np.ndarray
    groups: np.ndarray
    support: tuple
    X: np.ndarray


def draw(seed=0, N=60, blocks=12, size=2, L=2, k=3, snr=20.0, rho=0.0, imaginary=False):
    """``size`` is one block size, or a range from which each block's is drawn."""
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if imaginary else 0)

    groups = np.arange(blocks).repeat(size if isinstance(size, int) else rng.choice(size, blocks))
    A = normal(N, len(groups))
    for j in range(1, len(groups) if rho else 0):
        A[:, j] = rho * A[:, j - 1] + np.sqrt(1 - rho**2) * A[:, j]
    support = tuple(sorted(rng.choice(blocks, k, replace=False).tolist()))
    X = rng.choice([-1.0, 1.0], (len(groups), L)) * np.isin(groups, support)[:, None]
    signal = A @ X
    level = np.sqrt(np.mean(abs(signal) ** 2)) * 10 ** (-snr / 20) if k else 1
    return Data(A, signal + level * normal(N, L), groups, support, X)


def every_criterion(A, Y, path, *, k=3, without=(), max_blocks=None, **options):
    """Each built-in criterion's selection on one path; the oracle is told ``k``."""
    found = msel.generate_path(msel.Problem(A, Y, **options), path, max_blocks=max_blocks)
    return {
        name: msel.score_path(found, f"oracle:k={k}" if name == "oracle" else name)
        for name in CRITERIA
        if name not in without
    }


def codes(selection):
    return {warning.code for warning in selection.warnings}


def assert_same(first, second, *, coef=True):
    """Two results of `every_criterion` agree in their paths, choices, scores and fits."""
    for name, a in first.items():
        b = second[name]
        for x, y in zip(a.path.candidates, b.path.candidates, strict=True):
            assert (x.blocks, x.rank) == (y.blocks, y.rank), name
            np.testing.assert_allclose(x.rss, y.rss, rtol=1e-7)
        assert a.index == b.index, name
        scores = [np.array(s.scores, float) for s in (a, b)]
        np.testing.assert_allclose(*scores, rtol=1e-5, atol=1e-6, err_msg=name)
        if coef:
            np.testing.assert_allclose(a.coef, b.coef, atol=1e-7, err_msg=name)
