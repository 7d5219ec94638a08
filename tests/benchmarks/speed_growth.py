"""Memory, and what ten times the size costs."""

import json
import resource
import subprocess
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
from speed_scale import write_table
from speed_tools import (
    MSEL,
    allocated,
    draw,
    draw_many,
    draw_sparse,
    draw_transform,
    in_new_process,
    most_resident,
    race,
    respond,
)
from threadpoolctl import threadpool_limits

import msel


def resident_growth(order, dtype, intercept):
    A, Y, support = draw(2000, 50_000, 5, 10, 10, order, dtype)
    msel.select(A[:50, :100], Y[:50])  # loads the code
    before = most_resident()
    with threadpool_limits(2):
        result = msel.select(A, Y, block_size=10, max_blocks=20, intercept=intercept)
    assert result.blocks == support
    return most_resident() - before, A.nbytes


def memory():
    for dtype in ("float64", "float32"):
        for order in "CF":
            used, size = max(
                in_new_process(resident_growth, order, dtype, i) for i in (False, True)
            )
            case = f"memory, large, {dtype}, order {order}"
            detail = f"{used / 1e6:.0f} MB, the worse of with and without an intercept"
            yield case, f"{used / size:.2f} of A", "≤ 0.25", used <= size / 4, detail


def mapped():
    N, p, rng = 2000, 250_000, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        file, first = Path(folder, "large.npz"), rng.standard_normal((N, 1000))
        Y, support = respond(first, 5, 10, 10, rng)
        with zipfile.ZipFile(file, "w") as archive:
            with archive.open("A.npy", "w", force_zip64=True) as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": (N, p)}
                np.lib.format.write_array_header_1_0(member, header)
                for row in first:
                    member.write(np.r_[rng.standard_normal(p - 1000), row].tobytes())
            with archive.open("Y.npy", "w") as member:
                np.save(member, Y)
        start = time.perf_counter()
        output = subprocess.check_output(
            [*MSEL, "select", file, "--block-size=10", "--max-blocks=20", "--intercept", "--json"],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9)),
        )
        seconds = time.perf_counter() - start
    right = json.loads(output)["blocks"] == [p // 10 - 100 + block for block in support]
    verdict = "right" if right else "wrong"
    yield "a 4 GB .npz in 1 GB of private memory", verdict, "right", right, f"{seconds:.1f} s"


def tenfold(case, small, large, check, need=10, rounds=3):
    """The row of two calls, of which the second has ``need`` times the work of the first."""
    ratio, *times = race(small, large, check, rounds)
    first, second = allocated(small), allocated(large)
    detail = f"{times[0] * 1e3:.0f} and {times[1] * 1e3:.0f} ms; "
    detail += f"{first / 1e6:.0f} and {second / 1e6:.0f} MB"
    result = f"{ratio:.1f} × the time, {second / first:.1f} × the memory"
    limit = 1.2 * need
    return case, result, f"≤ {limit:.3g}", max(ratio, second / first) <= limit, detail


def selections(case, small, large, door=msel.select, need=10, **options):
    def check(*results):
        for result, (*_, support) in zip(results, (small, large), strict=True):
            extra = len(result.blocks) - len(support)
            assert set(support) <= set(result.blocks) and extra <= len(support) // 10

    calls = (partial(door, A, Y, **options) for A, Y, _ in (small, large))
    return tenfold(case, *calls, check, need)


def growth():
    small, large = draw(1000, 10_000, 5, 10, 10), draw(1000, 100_000, 5, 10, 10)
    options = {"block_size": 10, "max_blocks": 20}
    for path in ("bomp", "blasso"):
        yield selections(f"{path}, 10 × the columns", small, large, path=path, **options)
    sparse = draw_sparse(20), draw_sparse(200)
    yield selections("bomp, sparse, 10 × the non-zeros", *sparse, intercept=True, **options)


def growth_single():
    small, large = draw(1000, 20_000, 1, 1, 20), draw(1000, 200_000, 1, 1, 20)
    yield selections("bomp, one response, 10 × the columns", small, large, max_blocks=50)
    del small, large
    small, large = draw(1000, 5000, 1, 1, 30), draw(1000, 50_000, 1, 1, 30)
    yield selections("cv, 10 × the columns", small, large, max_blocks=100, criterion="cv")


def growth_each():
    def one(case, sizes, count, **options):
        A, Y, supports = draw_many(*sizes, 10 * count)

        def check(small, large):
            assert small.blocks == large.blocks[:count]
            assert np.mean([a == b for a, b in zip(large.blocks, supports, strict=True)]) > 0.7

        calls = (partial(msel.select_each, A, part, **options) for part in (Y[..., :count], Y))
        return tenfold(f"select_each, {case}, 10 × the problems", *calls, check)

    yield one("128 × 512", (128, 512, 1, 1, 5), 5000, max_blocks=12)
    yield one("the paper's size", (150, 1000, 5, 10, 4), 500, max_blocks=7, block_size=10)


def growth_tall():
    small, large = draw(200_000, 60, 1, 1, 8), draw(2_000_000, 60, 1, 1, 8)
    options = {"path": "search", "criterion": "evidence"}
    yield selections("search + evidence, 10 × the rows", small, large, **options)


def growth_analyze():
    small, large = draw(100_000, 60, 1, 1, 8), draw(1_000_000, 60, 1, 1, 8)
    yield selections("analyze, 10 × the rows", small, large, msel.analyze, need=20)


def growth_operator():
    N, p = 2**14, 2**17
    small, large = draw_transform(N, p, 20), draw_transform(10 * N, 10 * p, 20)
    # The job is its transforms, which grow faster than their size.
    need = race(*(partial(A.rmatvec, y) for A, y, _ in (small, large)), lambda *_: None, 5, 5)[0]
    case = f"an operator of 10 × the size, whose products take {need:.1f} × the time"
    yield selections(case, small, large, need=max(need, 10), max_blocks=30)


def growth_csv():
    def check(small, large):
        assert (len(small.Y), len(large.Y)) == (20_000, 200_000)

    with tempfile.TemporaryDirectory() as folder:
        files = [write_table(Path(folder, f"{N}.csv"), N, 51)[0] for N in (20_000, 200_000)]
        calls = (partial(msel.io.load, file, response=["y"]) for file in files)
        yield tenfold("reading a CSV, 10 × the rows", *calls, check)
