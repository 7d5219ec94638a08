"""What the rows of the speed benchmark share: their problems, and how two calls are raced."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np

MSEL = [sys.executable, "-m", "msel"]


def respond(A, L, size, true, rng, snr_db=5):
    """Responses, and their support."""
    support = np.sort(rng.choice(A.shape[1] // size, true, replace=False))
    columns = (support[:, None] * size + np.arange(size)).ravel()
    signal = A[:, columns] @ rng.choice([-1.0, 1.0], (len(columns), L))
    noise = rng.standard_normal(signal.shape) * np.sqrt(np.mean(signal**2) / 10 ** (snr_db / 10))
    return signal + noise, tuple(support.tolist())


def draw(N, p, L, size, true, order="C", dtype=np.float64, seed=0, snr_db=5):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((N, p), dtype) if order == "C" else rng.standard_normal((p, N), dtype).T
    return A, *respond(A, L, size, true, rng, snr_db)


def draw_many(N, p, L, size, true, M):
    """One design of unit columns, M responses along the last axis, and their supports."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((N, p))
    A /= np.linalg.norm(A, axis=0)
    Y, supports = zip(*(respond(A, L, size, true, rng) for _ in range(M)), strict=True)
    return A, np.stack(Y, axis=-1), supports


def draw_sparse(per_column):
    import scipy.sparse

    rng, N, p = np.random.default_rng(0), 20_000, 50_000
    places = rng.integers(N, size=p * per_column), np.arange(p).repeat(per_column)
    A = scipy.sparse.csc_array((rng.standard_normal(p * per_column), places), shape=(N, p))
    return A, *respond(A, 5, 10, 10, rng)


def draw_transform(N, p, true):
    """N random rows of a DCT of size p, as a PyLops operator; responses at 20 dB; their support."""
    import pylops

    rng = np.random.default_rng(0)
    A = pylops.Restriction(p, np.sort(rng.choice(p, N, replace=False)))
    A, x = A @ pylops.signalprocessing.DCT(p).H, np.zeros(p)
    x[rng.choice(p, true, replace=False)] = rng.choice([-1.0, 1.0], true)
    y = A @ x
    return A, y + 0.1 * y.std() * rng.standard_normal(N), tuple(np.flatnonzero(x).tolist())


def race(ours, peer, check, rounds=9, calls=1):
    """The median of peer's time over ours, and the two median times."""
    times = np.zeros((rounds + 1, 2))
    for row in times:
        answers = []
        for side, call in enumerate((ours, peer)):
            time.sleep(0.15)  # the other side's threads spin for a while
            start = time.perf_counter()
            answers.append([call() for _ in range(calls)])
            row[side] = (time.perf_counter() - start) / calls
        for pair in zip(*answers, strict=True):
            check(*pair)
    times = times[1:]  # the first round warms up
    return np.median(times[:, 1] / times[:, 0]), *np.median(times, axis=0)


def faster(case, timing, bound):
    ratio, ours, peer = timing
    detail = f"{ours * 1e3:.1f} ms against {peer * 1e3:.1f} ms"
    return case, f"{ratio:.3g} × as fast", f"≥ {bound}", ratio >= bound, detail


def allocated(call):
    """The most bytes that ``call`` holds at once."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def most_resident():
    """The most bytes that this process has had in memory."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def in_new_process(function, *arguments):
    # A process started by a server inherits no high-water mark from this one.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()
