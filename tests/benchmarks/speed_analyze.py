"""`analyze` and the posterior beside their peers, and the dictionaries at ten times the size."""

import compileall
import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from speed_growth import selections, tenfold
from speed_tools import MSEL, draw, faster, race

import msel

# N, p, L, the block size and the true blocks; and the ratio below which the row has regressed.
WIDE = {
    (100, 600, 1, 1, 5): 0.12,
    (150, 1000, 5, 10, 4): 0.3,
    (1000, 20_000, 1, 1, 20): 2.5,
    (1000, 20_000, 5, 10, 10): 2,
    (2500, 5000, 1, 1, 40): 2,
}


def analyze():
    from abess import LinearRegression, MultiTaskRegression

    for (N, p, L, size, true), bound in WIDE.items():
        A, Y, support = draw(N, p, L, size, true, snr_db=8)
        sizes, groups = range(min(2 * true, N // (2 * size)) + 1), np.arange(p) // size
        peer = (MultiTaskRegression if L > 1 else LinearRegression)(
            support_size=sizes, group=groups, thread=2
        )

        def check(result, _, support=support):
            assert result.blocks == support

        ours = partial(msel.analyze, A, Y, block_size=size)
        timing = race(ours, partial(peer.fit, A, Y.squeeze()), check, 5, 1 + 4 * (N < 1000))
        yield faster(f"analyze, {N} × {p}, L = {L}, beside abess", timing, bound)


def posterior():
    from sklearn.linear_model import LassoCV

    A, Y, support = draw(300, 500, 1, 1, 25, snr_db=3)

    def check(result, _):
        assert np.linalg.norm(result.coef[[*support]]) > 3

    for options in {"criterion": "fdr"}, {"estimate": "posterior"}:
        ours = partial(msel.select, A, Y, intercept=True, **options)
        timing = race(ours, lambda: LassoCV().fit(A, Y[:, 0]), check, 5)
        yield faster(f"{options}, 300 × 500, beside LassoCV", timing, 0.7)


def long_path():
    from sklearn.linear_model import orthogonal_mp

    A, Y, support = draw(10_000, 1000, 1, 1, 100, snr_db=8)
    unit = A / np.linalg.norm(A, axis=0)

    def check(result, coef):
        assert set(result.blocks) == set(support) <= set(np.flatnonzero(coef))

    peer = partial(orthogonal_mp, unit, Y[:, 0], n_nonzero_coefs=200, precompute=True)
    timing = race(partial(msel.select, A, Y), peer, check, 5)
    yield faster("select, 10,000 × 1000, beside orthogonal_mp", timing, 0.7)


def command():
    def check(text, _):
        assert b"exactly the file's true support" in text

    for package in "msel", "msel_builtin":  # as pip does on installing, and has done for the peer
        compileall.compile_dir(find_spec(package).submodule_search_locations[0], quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.check_output(
            [*MSEL, "simulate", file := Path(folder, "a.npz")], stderr=subprocess.PIPE
        )
        peer = [sys.executable, "-c", "import numpy, scipy.linalg"]
        calls = (partial(subprocess.check_output, w) for w in ([*MSEL, "select", file], peer))
        yield faster("msel select, beside importing NumPy and SciPy", race(*calls, check), 0.55)


def growth_wide():
    small, large = draw(500, 5000, 1, 1, 10), draw(500, 50_000, 1, 1, 10)
    yield selections("analyze, 10 × the columns", small, large, msel.analyze)
    small, large = draw(300, 500, 1, 1, 10), draw(300, 5000, 1, 1, 10)
    yield selections("fdr, 10 × the columns", small, large, criterion="fdr:q=0.02")


def _tones(rng, N):
    t = np.arange(float(N))
    y = np.cos(np.outer(t, [0.3, 1.1, 2.9])).sum(axis=1) + rng.standard_normal(N)
    return partial(msel.analyze, t, y, dictionary="sinusoids")


def _curves(rng, N, p):
    X = rng.random((N, p))
    y = np.sin(6 * X[:, 0]) + X[:, 1] + 8 * (X[:, 2] - 0.5) ** 2 + rng.normal(0, 0.3, N)
    return partial(msel.analyze, X, y, dictionary="terms")


def _runs(rng, p):
    A = rng.standard_normal((150, p))
    y = A[:, np.r_[20:25, 80:90, 200:208]].sum(axis=1) + rng.normal(0, 0.3, 150)
    return partial(msel.analyze, A, y, block_size="auto")


def _classes(rng, N):
    A = rng.standard_normal((N, 100))
    return partial(msel.analyze, A, A[:, :3].sum(axis=1) > rng.logistic(size=N), family="binomial")


def growth_new():
    def check(*results):
        assert [len(result.blocks) for result in results] == [3, 3]

    for case, make, size in [
        ("sinusoids, 10 × 10,000 rows", _tones, 10_000),
        ("terms, 10 × 2000 rows of 20", partial(_curves, p=20), 2000),
        ("terms, 300 rows of 10 × 200", lambda rng, p: _curves(rng, 300, p), 200),
        ("runs, 150 rows of 10 × 400", _runs, 400),
        ("binomial, 10 × 2000 rows of 100", _classes, 2000),
    ]:
        calls = (make(np.random.default_rng(0), n) for n in (size, 10 * size))
        yield tenfold(case, *calls, check, need=13)
