"""Runs with unknown edges, beside given blocks and beside block sparse Bayesian learning.

python tests/benchmarks/runs.py [simulated] [real] [--trials N]

The part `real` needs PyWavelets, which ships an ECG and a photograph.
"""

from functools import partial

import numpy as np
from _trials import header, main, row, timed, trials
from scipy.fft import dct

import msel
from msel_builtin.scenarios.runs import Runs

PROBLEMS = {
    "four runs of 10": Runs(
        measurements=150, columns=1000, responses=5, shortest=10, longest=10, snr_db=5
    ),
    "unequal runs": Runs(),
    "few rows": Runs(measurements=80, shortest=5, snr_db=25),
    "weak runs": Runs(measurements=200, columns=600, responses=3, shortest=4, longest=16, snr_db=0),
    "scattered columns": Runs(runs=8, shortest=1, longest=1, snr_db=15),
}


def decibels(coef, X):
    return 10 * np.log10(np.sum((coef.reshape(X.shape) - X) ** 2) / np.sum(X**2))


def bsbl(A, Y, size):
    """The posterior mean of all blocks, which is how BSBL is used to reconstruct a signal."""
    path = msel.generate_path(msel.Problem(A, Y, block_size=size), "bsbl")
    return path.details["posterior_mean"].coef


def _simulated(name, rng):
    sample = PROBLEMS[name].draw(rng)
    A, Y, X = sample.A, sample.Y, sample.X
    true, best = set(np.flatnonzero(X.any(axis=1))), np.zeros_like(X)
    best[sorted(true)] = np.linalg.lstsq(A[:, sorted(true)], Y)[0]
    runs, seconds = timed(msel.analyze, A, Y, block_size="auto", intercept=False)
    results = [runs, *(msel.analyze(A, Y, block_size=b, intercept=False) for b in (1, 5))]
    f1 = [2 * len(true & set(r.columns)) / (len(true) + len(r.columns)) for r in results]
    peer, peer_seconds = timed(bsbl, A, Y, 5)
    excess = [decibels(coef, X) - decibels(best, X) for coef in (runs.coef, peer)]
    return *f1, *excess, seconds / peer_seconds


def simulated(count):
    f1 = "F1", "with single columns", "with blocks of 5"
    header("problem", *f1, "excess error, dB", "that of `bsbl`", "time over `bsbl`'s")
    for name in PROBLEMS:
        values = trials(partial(_simulated, name), count)
        means = [*values[:, :3].mean(axis=0), *np.median(values[:, 3:], axis=0)]
        row(name, means)
        if means[0] < 0.92 or means[3] > 2:
            yield name


def _real(name, rng):
    from pywt import data

    signal = data.ecg()[:512] if name == "ECG" else data.camera()[rng.integers(512)]
    x = dct(signal - signal.mean(), norm="ortho")
    A = rng.standard_normal((204, 512))
    y = A @ x + rng.normal(0, np.std(A @ x) * 10**-1.5, 204)
    options = {"intercept": False, "estimate": "posterior"}
    runs, seconds = timed(msel.analyze, A, y, block_size="auto", **options)
    peer, peer_seconds = timed(bsbl, A, y, 16)
    return decibels(runs.coef, x), decibels(peer, x), seconds / peer_seconds


def real(count):
    header("signal", "error of runs, dB", "error of `bsbl`, dB", "time over `bsbl`'s")
    for name in "ECG", "rows of a photograph":
        row(name, means := trials(partial(_real, name), count // 5).mean(axis=0), 1)
        if means[0] > means[1] + 1:
            yield name


if __name__ == "__main__":
    main(__doc__, simulated, real)
