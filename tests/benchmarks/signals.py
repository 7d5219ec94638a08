"""Dictionaries for signals, beyond the preset `signals`.

python tests/benchmarks/signals.py [precision] [variants] [sampled] [subspace] [long] [--trials N]
"""

import tracemalloc
from functools import partial

import numpy as np
from _trials import header, main, row, timed, trials
from scipy.optimize import least_squares
from scipy.signal import lfilter, periodogram

import msel
from msel_builtin.scenarios.off_grid import OffGrid


def cosines(x, frequency, orders=1):
    angles = 2 * np.pi * frequency * np.outer(x, np.arange(1, orders + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def steering(x, angle):
    return np.exp(2j * np.pi * x * np.sin(np.radians(angle)))[:, None]


def gaussian(x, center, width=4.0):
    return np.exp(-0.5 * ((x - center) / width) ** 2)[:, None]


# For each signal: its sources, the formula of a block, and the grid of a careful user.
KINDS = {
    "directions": (3, steering, np.arange(-80.0, 81)),
    "tones": (5, cosines, np.arange(4, 253) / 512),
    "echoes": (4, lambda x, delay: np.exp(-2j * np.pi * x * delay)[:, None], np.arange(65) / 2),
    "chord": (3, partial(cosines, orders=5), np.geomspace(127, 725, 241)),
    "peaks": (4, gaussian, np.arange(200.0)),
}


def draw(signal, rng, **keys):
    sample = OffGrid(signal=signal, **{"sources": KINDS[signal][0]} | keys).draw(rng)
    ((name, tolerance),) = sample.tolerances.items()
    return sample, name, np.array([c.parameters[name] for c in sample.components]), tolerance


def is_found(values, truth, tolerance):
    return len(values) == len(truth) and (abs(np.sort(values) - np.sort(truth)) <= tolerance).all()


def estimates(result, name):
    return [component.parameters[name] for component in result.components]


def _precision(signal, rng):
    sample, name, truth, tolerance = draw(signal, rng, snr_db=rng.choice([10, 30, 60]))
    x, K = sample.A[:, 0], len(truth)
    result = msel.analyze(x, sample.Y, dictionary=sample.dictionary, intercept=False)
    noise = draw(signal, rng, sources=0)[0]
    empty = not msel.analyze(noise.A, noise.Y, dictionary=noise.dictionary, intercept=False).blocks
    if not is_found(found := estimates(result, name), truth, tolerance):
        return np.nan, np.nan, np.nan, empty

    def residuals(values):
        B = np.hstack([KINDS[signal][1](x, *point) for point in values.reshape(-1, K).T])
        rest = (sample.Y - B @ np.linalg.lstsq(B, sample.Y)[0]).ravel()
        return np.r_[rest.real, rest.imag] / sample.noise_variance**0.5

    start = np.r_[truth, [4.0] * K] if signal == "peaks" else truth
    best = least_squares(residuals, start, x_scale="jac").x[:K]
    errors = np.array([c.errors[name] for c in result.components])
    squares = (np.mean(((v - truth) / errors) ** 2) for v in (found, best))
    return *squares, np.mean(abs(found - truth) < 1.96 * errors), empty


def precision(count):
    header("signal", "RMS error over that from the truth", "coverage", "nothing on pure noise")
    for signal in KINDS:
        own, best, covered, empty = np.nanmean(trials(partial(_precision, signal), count), axis=0)
        row(signal, [ratio := (own / best) ** 0.5, covered, empty])
        if ratio > 1.2 or covered < 0.9 or empty < 0.92:
            yield signal


def spaced(rng, count, low, high, apart):
    return np.sort(rng.uniform(low, high - apart * count, count)) + apart * np.arange(count)


def tones(rng, x=None, sizes=(1, 1, 1, 1), noise=lambda rng, n: 0.15 * rng.standard_normal(n)):
    x, truth = np.arange(200.0) if x is None else x(rng), spaced(rng, len(sizes), 0.03, 0.45, 0.015)
    y = np.cos(2 * np.pi * (np.outer(x, truth) + rng.random(len(sizes)))) @ rng.permutation(sizes)
    return x, y + noise(rng, len(x)), "sinusoids:high=0.5", "frequency", truth, 0.002


def sources(rng, x=None, snapshots=30, apart=None):
    x = np.arange(16) / 2 if x is None else x(rng)
    truth = rng.uniform(-40, 40) + np.r_[0, apart] if apart else spaced(rng, 3, -60, 60, 10)
    waves = np.exp(2j * np.pi * rng.random((len(truth), snapshots)))
    noise = rng.normal(0, 0.1, (len(x), 2 * snapshots)).view(complex)
    Y = np.hstack([steering(x, angle) for angle in truth]) @ waves + noise
    return x, Y, "directions", "angle", truth, 1.0


def chirp(x, frequency, sweep):
    angles = 2 * np.pi * (frequency * x + sweep * x**2 / 2)
    return np.c_[np.cos(angles), np.sin(angles)]


def chirps(rng):
    x, truth = np.linspace(0, 1, 150), spaced(rng, 2, 8, 45, 6)
    y = sum(chirp(x, f, rng.uniform(-10, 10)) @ rng.choice([-0.7, 0.7], 2) for f in truth)
    atoms = msel.Atoms(chirp, frequency=(5, 50), sweep=(-15, 15))
    return x, y + 0.2 * rng.standard_normal(150), atoms, "frequency", truth, 0.5


VARIANTS = {
    "uneven times": partial(tones, x=lambda rng: np.sort(rng.uniform(0, 200, 150))),
    "amplitudes 30 times apart": partial(tones, sizes=(15, 5, 1.5, 0.5)),
    "AR(1) noise, ρ = 0.8": partial(
        tones, noise=lambda rng, n: lfilter([0.15], [1, -0.8], rng.standard_normal(n))
    ),
    "four spikes": partial(
        tones, noise=lambda rng, n: rng.normal(0, 0.15, n) + 8 * (rng.permutation(n) < 4)
    ),
    "two sources, 3° apart": partial(sources, apart=3),
    "two snapshots": partial(sources, snapshots=2),
    "irregular array": partial(sources, x=lambda rng: np.sort(rng.uniform(0, 9, 14))),
    "chirps, as `Atoms`": chirps,
}


def _variant(case, rng):
    x, Y, dictionary, name, truth, tolerance = VARIANTS[case](rng)
    results = (f(x, Y, dictionary=dictionary, intercept=False) for f in (msel.select, msel.analyze))
    return [is_found(estimates(result, name), truth, tolerance) for result in results]


def variants(count):
    header("problem", "`select`", "`analyze`")
    for name in VARIANTS:
        row(name, shares := trials(partial(_variant, name), count).mean(axis=0))
        if shares[1] < 0.85:
            yield name


def _sampled(signal, rng):
    sample, _, truth, tolerance = draw(signal, rng, snr_db=rng.choice([10, 30, 60]))
    _, atom, grid = KINDS[signal]
    A, values = np.hstack([atom(sample.A[:, 0], value) for value in grid]), []
    for dictionary in None, "grid":
        options = {"block_size": A.shape[1] // len(grid), "dictionary": dictionary}
        result = msel.analyze(A, sample.Y, intercept=False, **options)
        places = estimates(result, "position") if dictionary else result.blocks
        found = is_found(np.interp(places, np.arange(len(grid)), grid), truth, tolerance)
        values += [found, not found and not result.warnings]
    return values


def sampled(count):
    header("signal", "right", "wrong in silence", "right, with `grid`", "wrong in silence")
    for signal in KINDS:
        row(signal, shares := trials(partial(_sampled, signal), count).mean(axis=0))
        if shares[1::2].max() > 0.1:
            yield signal


def esprit(Y):
    """The angles by ESPRIT, of as many sources as MDL counts in the covariance's eigenvalues."""
    (M, L), (vectors, values, _) = Y.shape, np.linalg.svd(Y, full_matrices=False)
    rests = [values[k:] ** 2 for k in range(len(values))]
    fits = [L * len(rest) * (np.log(rest.mean()) - np.log(rest).mean()) for rest in rests]
    U = vectors[:, : np.argmin([f + k * (2 * M - k) * np.log(L) / 2 for k, f in enumerate(fits)])]
    turns = np.linalg.eigvals(np.linalg.lstsq(U[:-1], U[1:])[0])
    return np.degrees(np.arcsin(np.angle(turns) / np.pi))


def _subspace(keys, rng):
    sample, name, truth, tolerance = draw("directions", rng, **keys)
    own, seconds = timed(msel.select, sample.A, sample.Y, dictionary="directions")
    angles, peer = timed(esprit, sample.Y)
    return *(is_found(v, truth, tolerance) for v in (estimates(own, name), angles)), seconds, peer


def subspace(count):
    header("directions", "`select`", "ESPRIT with MDL", "msel's time over ESPRIT's")
    cases = {
        "3 sources, 10 dB": {},
        "3 sources, −5 dB, 200 snapshots": {"snr_db": -5, "snapshots": 200},
        "3 sources, −10 dB, 1000 snapshots": {"snr_db": -10, "snapshots": 1000},
        "8 sources, 10 dB, 100 snapshots": {"sources": 8, "snapshots": 100},
        "3 coherent sources": {"coherent": True},
        "3 sources, 5 snapshots": {"snapshots": 5, "snr_db": 15},
    }
    for name, keys in cases.items():
        own, peer, *seconds = trials(partial(_subspace, keys), count).mean(axis=0)
        row(name, [own, peer, round(seconds[0] / seconds[1], -1)])
    return ()


def long(_):
    header("ten tones in", "found", "seconds", "time over a periodogram's", "MB")
    for N in 10_000, 100_000:
        rng, x = np.random.default_rng(0), np.arange(float(N))
        y = np.cos(2 * np.pi * np.outer(x, rng.uniform(0.01, 0.49, 10))).sum(axis=1)
        y += rng.standard_normal(N)
        peer = min(timed(periodogram, y, nfft=4 * N)[1] for _ in range(5))
        result, seconds = timed(msel.analyze, x, y, dictionary="sinusoids")
        tracemalloc.start()
        msel.analyze(x, y, dictionary="sinusoids")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(f"{N:,} samples", [len(result.blocks), seconds, seconds / peer, peak], 1)
    if seconds > 300 * peer or peak > 500:
        yield "100,000 samples"


if __name__ == "__main__":
    main(__doc__, precision, variants, sampled, subspace, long)
