"""Problems on which a greedy or local search gets stuck. Each gives (A, Y, block size, truth)."""

from functools import partial

import numpy as np


def gaussian(rng, *shape, imaginary=False):
    real = rng.standard_normal(shape)
    return (real + 1j * rng.standard_normal(shape)) / 2**0.5 if imaginary else real


def sources(rng, sensors, snapshots, angles, snr, waves=None, phases=False):
    """A line of sensors and a grid of 1°. The sources repeat ``waves`` independent signals."""
    grid = np.sin(np.deg2rad(np.linspace(-90, 90, 181)))
    A = np.exp(1j * np.pi * np.arange(sensors)[:, None] * grid)
    truth, waves = [90 + angle for angle in angles], waves or len(angles)
    X = gaussian(rng, waves, snapshots, imaginary=True)[np.arange(len(angles)) % waves]
    if phases:
        X = X * np.exp(2j * np.pi * rng.random((len(angles), 1)))
    noise = gaussian(rng, sensors, snapshots, imaginary=True) / 10 ** (snr / 20)
    return A, A[:, truth] @ X + noise, 1, truth


def crowded(rng, N, p, L, size, k, snr):
    """Independent columns, and coefficients of ±1 on nearly as many as there are rows."""
    A, truth = gaussian(rng, N, p), np.sort(rng.permutation(p // size)[:k])
    X = rng.choice([-1, 1], (p, L)) * np.isin(np.arange(p) // size, truth)[:, None]
    signal = A @ X
    return A, signal + signal.std() / 10 ** (snr / 20) * gaussian(rng, N, L), size, truth.tolist()


def contrasts(rng, N, p, pairs, rho, snr):
    """Pairs of nearly equal columns with opposite coefficients: neither helps alone."""
    A, at = gaussian(rng, N, p), rng.permutation(p)[: 2 * pairs]
    A[:, at[pairs:]] = rho * A[:, at[:pairs]] + (1 - rho**2) ** 0.5 * A[:, at[pairs:]]
    signal = A[:, at] @ np.repeat([1, -1], pairs)
    return A, signal + signal.std() / 10 ** (snr / 20) * gaussian(rng, N), 1, sorted(at.tolist())


def found(blocks, truth, A):
    """Whether the support is the true one; on the grid of angles, to within 1°."""
    slack = int(np.iscomplexobj(A))
    return len(blocks) == len(truth) and all(abs(np.subtract(blocks, truth)) <= slack)


def array(sensors, snapshots, angles, snr, **more):
    return partial(sources, sensors=sensors, snapshots=snapshots, angles=angles, snr=snr, **more)


def rows(N, p, L, size, k, snr):
    return partial(crowded, N=N, p=p, L=L, size=size, k=k, snr=snr)


CASES = {
    "2 coherent sources, 10 sensors": array(10, 100, [10, 25], 20, waves=1),
    "2 coherent sources, any phases, 8 sensors": array(8, 50, [-30, -12], 20, waves=1, phases=True),
    "3 coherent sources, 12 sensors": array(12, 60, [-20, 5, 22], 15, waves=1, phases=True),
    "4 sources with 2 signals, 12 sensors": array(12, 80, [-35, -10, 8, 30], 15, waves=2),
    "2 close sources, 10 sensors": array(10, 100, [10, 16], 10),
    "3 close sources, 12 sensors": array(12, 200, [-6, 0, 6], 20),
    "2 close sources, 16 sensors, 5 snapshots": array(16, 5, [20, 24], 25),
    "3 sources, 4 sensors": array(4, 200, [-40, 0, 35], 26),
    "4 sources, 5 sensors": array(5, 300, [-45, -15, 10, 40], 30),
    "5 sources, 6 sensors": array(6, 200, [-50, -25, 0, 20, 45], 30),
    "6 sources, 8 sensors": array(8, 100, [-50, -30, -8, 10, 28, 55], 20),
    "9 blocks of 10, N = 150, L = 5": rows(150, 1000, 5, 10, 9, 15),
    "11 blocks of 10, N = 150, L = 10": rows(150, 1000, 10, 10, 11, 20),
    "13 blocks of 5, N = 100, L = 4": rows(100, 400, 4, 5, 13, 20),
    "15 columns, N = 20, L = 30": rows(20, 200, 30, 1, 15, 30),
    "22 columns, N = 32, L = 12": rows(32, 150, 12, 1, 22, 30),
    "55 of 60 columns, N = 100": rows(100, 60, 1, 1, 55, 40),
    "70 of 90 columns, N = 100": rows(100, 90, 1, 1, 70, 40),
    "16 of 20 blocks of 4, N = 90": rows(90, 80, 1, 4, 16, 30),
    "3 opposed pairs, p = 40": partial(contrasts, N=100, p=40, pairs=3, rho=0.99, snr=15),
    "2 opposed pairs, p = 300": partial(contrasts, N=100, p=300, pairs=2, rho=0.98, snr=15),
}
