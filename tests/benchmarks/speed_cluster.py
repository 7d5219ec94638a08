"""One design on a local Dask cluster: memory, a killed worker, and what a step sends."""

import os
import signal
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from speed_tools import in_new_process, most_resident

import msel

ROWS, CHUNK, STEPS = 3000, 2000, 12  # a chunk of all rows takes 48 MB


def write(folder, columns):
    """A Zarr design that no process holds whole, its response, and the support."""
    import zarr

    rng, y, support = np.random.default_rng(0), np.zeros(ROWS), []
    shape = {"shape": (ROWS, columns), "chunks": (ROWS, CHUNK)}
    A = zarr.create_array(Path(folder, "A.zarr"), **shape, dtype=float, compressors=None)
    for i, start in enumerate(range(0, columns, CHUNK)):
        A[:, start : start + CHUNK] = part = rng.standard_normal((ROWS, CHUNK))
        if i < 5:
            y, support = y + part[:, 7], [*support, start + 7]
    return y + rng.standard_normal(ROWS), tuple(support)


@contextmanager
def two_workers(columns):
    import dask.array
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        y, support = write(folder, columns)
        with (
            LocalCluster(n_workers=2, silence_logs=50, **options) as local,
            Client(local) as client,
        ):
            yield client, dask.array.from_zarr(Path(folder, "A.zarr")), y, support


def timed(A, y, support):
    start = time.perf_counter()
    assert msel.select(A, y, max_blocks=STEPS).blocks == support
    return time.perf_counter() - start


def survive():
    with two_workers(100_000) as (client, *problem):
        whole, before = timed(*problem), {*client.run(os.getpid).values()}
        workers = max(client.run(most_resident).values())
        threading.Timer(whole / 3, os.kill, (min(before), signal.SIGKILL)).start()
        hurt = timed(*problem)
        assert {*client.run(os.getpid).values()} != before
    return whole, hurt, workers, most_resident()


def cluster():
    whole, hurt, workers, client = in_new_process(survive)
    detail = f"{whole:.0f} s, and {hurt:.0f} s with a worker killed"
    for who, used in ("a worker", workers), ("the client", client):
        case = f"2.4 GB on two workers: the memory of {who}"
        yield case, f"{used / 1e6:.0f} MB", "≤ 1000", used <= 1e9, detail


def traffic():
    """What the client sends and gets, counted at the one function through which it all goes."""
    from msel._data.matrix import cluster as module

    plain, trips = module._compute, []

    def counting(tasks):
        results = plain(tasks)
        trips.append(sum(np.asarray(result).nbytes for result in results))
        return results

    with two_workers(100_000) as (_, A, y, support):
        module._compute = counting
        try:
            seconds = timed(A, y, support)
        finally:
            module._compute = plain
    detail = f"{sum(trips) / STEPS / 1e6:.1f} MB a step come back; {seconds:.0f} s in all"
    each = len(trips) / STEPS
    yield f"round trips for {STEPS} steps", f"{len(trips)}", f"≤ {3 * STEPS}", each <= 3, detail


def growth_cluster():
    times = []
    for columns in 10_000, 100_000:
        with two_workers(columns) as (_, *problem):
            times.append(min(timed(*problem) for _ in range(2)))
    ratio, detail = times[1] / times[0], f"{times[1]:.1f} s against {times[0]:.1f} s"
    yield "10 × the columns of a Dask array", f"{ratio:.1f} × the time", "≤ 12", ratio <= 12, detail
