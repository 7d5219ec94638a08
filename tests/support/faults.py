"""Simulated problems whose rows are not white, for the tests and the benchmark of noise models.

`KINDS[name](rng)` gives a `Trial`. A kind is a design and a noise, drawn together.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter


class Trial(NamedTuple):
    A: np.ndarray
    Y: np.ndarray
    size: int
    truth: tuple


class Draw:
    """Gaussian A and W, for faults to change in place."""

    def __init__(self, rng, N, p, L, complex_):
        self.rng, self.N, self.complex = rng, N, complex_
        self.A, self.W = self.normal(N, p), self.normal(N, L)
        self.after = []  # functions of (signal, noise) that give Y

    def normal(self, *shape):
        values = self.rng.standard_normal(shape)
        return (values + 1j * self.rng.standard_normal(shape)) / 2**0.5 if self.complex else values


def series(*phi, design=True):
    """Autoregressive noise and columns. A stationary one keeps its variance."""

    def fault(d):
        poles = np.r_[1, -np.array(phi)]
        stationary = abs(np.roots(poles)).max() < 0.999
        gain = np.linalg.norm(lfilter([1], poles, np.eye(1, 500)[0])) if stationary else 1
        d.W = lfilter([1 / gain], poles, d.W, axis=0)
        if design:
            d.A = lfilter([1 / gain], poles, d.A, axis=0)

    return fault


def moving_average(width):
    def fault(d):
        taps = 0.8 ** np.arange(width)
        d.A, d.W = (lfilter(taps / np.linalg.norm(taps), [1], M, axis=0) for M in (d.A, d.W))

    return fault


def spikes(count, size, shift=False):
    def fault(d):
        rows = d.rng.choice(d.N, count, replace=False)
        d.W[rows] += size if shift else size * d.normal(count, d.W.shape[1])

    return fault


def student(freedom):
    def fault(d):
        d.W /= np.sqrt(d.rng.chisquare(freedom, (d.N, 1)) / freedom)

    return fault


def lognormal(sigma):
    def fault(d):
        d.W = np.exp(sigma * d.W)

    return fault


def loud_rows(sigma, design=True):
    def fault(d):
        loudness = d.rng.lognormal(0, sigma, (d.N, 1))
        d.W *= loudness / np.sqrt(np.mean(loudness**2))
        if design:
            d.A *= loudness

    return fault


def loud_stretch(d):
    d.W[d.N // 3 : d.N // 2] *= 10


def loud_group(d):
    d.A[:, 0] = d.rng.choice([-1, 1], d.N)
    d.W[d.A[:, 0] > 0] *= 8


def factors(count, strength):
    def fault(d):
        hidden = d.normal(d.N, count)
        d.A += strength * hidden @ d.normal(count, d.A.shape[1])
        d.W = (d.W + hidden @ d.normal(count, d.W.shape[1])) / 2

    return fault


def clusters(count, in_order):
    def fault(d):
        member = np.arange(d.N) * count // d.N
        member = member if in_order else d.rng.permutation(member)
        d.A = 0.7 * (d.A + d.normal(count, d.A.shape[1])[member])
        d.W = 0.45 * (d.W + 2 * d.normal(count, d.W.shape[1])[member])

    return fault


def slipped_decimal(d):
    def slip(signal, noise):
        Y = signal + noise + 10
        Y[d.rng.integers(d.N)] *= 10
        return Y

    d.after.append(slip)


def grows_with_fit(d):
    d.after.append(lambda signal, noise: signal + noise * np.exp(signal / signal.std()))


def units(decades):
    def fault(d):
        unit = np.logspace(0, decades, d.W.shape[1])
        d.after.append(lambda signal, noise: (signal + noise) * unit)

    return fault


def trial(rng, *faults, N, p, k, snr, L=1, size=1, complex_=False, steps=False):
    """k blocks with coefficients ±1. ``steps`` measures the signal by its first differences."""
    d = Draw(rng, N, p, L, complex_)
    for fault in faults:
        fault(d)
    truth = np.sort(rng.choice(p // size, k, replace=False))
    columns = (size * truth[:, None] + np.arange(size)).ravel()
    signal = d.A[:, columns] @ rng.choice([-1, 1], (k * size, L))
    power = np.mean(abs(np.diff(signal, steps, axis=0)) ** 2) if k else 1
    noise = d.W * np.sqrt(power * 10 ** (-snr / 10))
    Y = d.after[0](signal, noise) if d.after else signal + noise
    return Trial(d.A, Y, size, tuple(truth.tolist()))


def kind(*faults, **setting):
    return partial(lambda rng: trial(rng, *faults, **setting))


LONG, SHORT = {"N": 200, "p": 400, "k": 4}, {"N": 120, "p": 600, "k": 5}
WIDE = {"N": 150, "p": 800, "k": 4}
CLEAN = {
    "white": kind(N=100, p=600, k=5, snr=8),
    "white, blocks": kind(N=150, p=1000, k=4, snr=0, L=5, size=10),
}
KINDS = {
    "AR(1)": kind(series(0.9), **LONG, snr=5),
    "AR(1), no signal": kind(series(0.9), **LONG | {"k": 0}, snr=0),
    "AR(1), blocks": kind(series(0.8), N=300, p=600, k=4, snr=3, L=4, size=3),
    "outliers": kind(spikes(6, 30), **SHORT, snr=15),
    "slipped decimal": kind(slipped_decimal, N=100, p=300, k=4, snr=15),
    "unequal rows": kind(loud_rows(1), N=150, p=600, k=5, snr=8, L=3),
    "hidden factors": kind(factors(3, 0.7), **WIDE, snr=6),
    "AR(2)": kind(series(1.5, -0.8), **LONG, snr=5),
    "AR(1), negative": kind(series(-0.9), **LONG, snr=5),
    "AR(4)": kind(series(0.3, 0, 0, 0.6), **LONG, snr=5),
    "AR(12), seasonal": kind(series(*[0] * 11, 0.85), **LONG | {"N": 300}, snr=5),
    "moving average": kind(moving_average(6), **LONG, snr=5),
    "AR(1) noise, white design": kind(series(0.95, design=False), **LONG, snr=-3),
    "unit root": kind(series(1), **LONG, snr=5, steps=1),
    "unit root, no signal": kind(series(1), **LONG | {"k": 0}, snr=0),
    "two unit roots": kind(series(2, -1), **LONG, snr=5, steps=2),
    "unit root, few columns": kind(series(1), N=200, p=8, k=2, snr=5, steps=1),
    "Student t₂": kind(student(2), **SHORT, snr=12),
    "Cauchy": kind(student(1), **SHORT | {"N": 150}, snr=15),
    "Student t₂, blocks": kind(student(2), N=150, p=600, k=4, snr=3, L=4, size=3),
    "a fifth of the rows shifted": kind(spikes(30, 15, shift=True), **WIDE, snr=15),
    "lognormal": kind(lognormal(1), **SHORT | {"N": 150}, snr=12),
    "lognormal, wide": kind(lognormal(1.5), **SHORT | {"N": 150}, snr=15),
    "unequal rows, one response": kind(loud_rows(1), N=150, p=600, k=5, snr=8),
    "unequal noise alone": kind(loud_rows(1.2, design=False), N=150, p=600, k=5, snr=-5, L=6),
    "a loud stretch": kind(loud_stretch, **WIDE, snr=10),
    "a loud group": kind(loud_group, **LONG, snr=12),
    "noise growing with the fit": kind(grows_with_fit, **LONG, snr=8),
    "clusters": kind(clusters(20, False), **LONG, snr=3),
    "clusters in order": kind(clusters(20, True), **LONG, snr=3),
    "hidden factors, tall": kind(factors(3, 0.7), N=400, p=100, k=4, snr=6),
    "hidden factors, blocks": kind(factors(5, 0.7), **WIDE, snr=6, L=3, size=4),
    "complex AR(1)": kind(series(0.9j), **LONG, snr=5, complex_=True),
    "complex outliers": kind(spikes(6, 30), **SHORT, snr=15, L=2, complex_=True),
    "complex unequal rows": kind(loud_rows(1), **SHORT, snr=8, complex_=True),
    "complex hidden factors": kind(factors(3, 0.7), **WIDE, snr=6, complex_=True),
    "AR(1) and outliers": kind(series(0.9), spikes(8, 20), **LONG, snr=8),
    "unit root and outliers": kind(series(1), spikes(8, 20), **LONG, snr=8, steps=1),
    "AR(1) of Student t₂": kind(student(2), series(0.9), **LONG, snr=10),
    "AR(1) and unequal rows": kind(series(0.9), loud_rows(1), **LONG, snr=8),
    "AR(1) and hidden factors": kind(factors(3, 0.7), series(0.8), **LONG, snr=6),
    "hidden factors and outliers": kind(factors(3, 0.7), spikes(6, 20), **WIDE, snr=8),
    "unequal rows and outliers": kind(spikes(6, 30), loud_rows(1), **WIDE, snr=10),
    "far-apart units": kind(units(6), N=100, p=600, k=5, snr=0, L=4),
    "far-apart units and AR(1)": kind(series(0.9), units(6), **LONG, snr=0, L=4),
    "far-apart units and outliers": kind(spikes(6, 30), units(6), **SHORT, snr=5, L=4),
}
