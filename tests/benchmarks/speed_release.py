"""The same calls in this source and in the release, in two processes that take turns."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from speed_tools import MSEL, draw, draw_sparse

RELEASE = "db80e0a"
ROOT = Path(__file__).resolve().parents[2]
# Times the release's time. Small problems pay for checks of the result that it did not make.
SLOWER_SMALL, SLOWER = 2.0, 1.3


def spectrum():
    A = np.exp(2j * np.pi * np.random.default_rng(0).random((64, 256)))
    return A, A[:, [3, 90, 200]].sum(axis=1) + 0.1 * A[::-1, 0], None


PAPER = partial(draw, 150, 1000, 5, 10, 4), {"block_size": 10, "max_blocks": 7}
TENS = {"block_size": 10, "max_blocks": 20}
# For each case: what draws its data, and the options of `select`.
SMALL = {
    "the paper's size": PAPER,
    "the same, with an intercept": (PAPER[0], PAPER[1] | {"intercept": True}),
    "128 × 512, 12 steps": (partial(draw, 128, 512, 1, 1, 5), {"max_blocks": 12}),
    "50 × 100, defaults": (partial(draw, 50, 100, 1, 1, 3), {}),
    "100 × 10, with an intercept": (partial(draw, 100, 10, 1, 1, 3), {"intercept": True}),
    "64 × 256, complex": (spectrum, {"max_blocks": 8}),
    "blasso, the paper's size": (PAPER[0], PAPER[1] | {"path": "blasso"}),
    "search + evidence, the paper's size": (
        PAPER[0],
        PAPER[1] | {"path": "search", "criterion": "evidence"},
    ),
}
LARGE = {
    "bomp, SMV, order C": (partial(draw, 1000, 20_000, 1, 1, 20), {"max_blocks": 50}),
    "bomp, SMV, order F": (partial(draw, 1000, 20_000, 1, 1, 20, "F"), {"max_blocks": 50}),
    "blasso": (partial(draw, 1000, 20_000, 5, 10, 10), TENS | {"path": "blasso"}),
    "bomp, sparse": (partial(draw_sparse, 20), TENS | {"intercept": True}),
    "bomp, sparse, 10 × the non-zeros": (partial(draw_sparse, 200), TENS | {"intercept": True}),
}
HUGE = {
    "bomp, large, order C": (partial(draw, 2000, 50_000, 5, 10, 10), TENS),
    "bomp, large, order F": (partial(draw, 2000, 50_000, 5, 10, 10, "F"), TENS),
}


def serve():
    """Answer each line, a case's name, with the time of a call and the blocks that it chose."""
    import msel

    current = None
    for line in sys.stdin:
        make, options = (SMALL | LARGE | HUGE)[name := line.strip()]
        if name != current:
            current, (A, Y, _) = name, make()
        times = []
        while sum(times) < 0.03:
            start = time.perf_counter()
            blocks = msel.select(A, Y, **options).blocks
            times.append(time.perf_counter() - start)
        print(np.median(times), blocks, flush=True)


def environment(root):
    path = os.pathsep.join([str(root), str(root / "plugins")])
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "2")
    return os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": threads, "PYTHONUTF8": "1"}


def unpack(folder):
    archive = subprocess.check_output(["git", "archive", RELEASE, "msel", "plugins"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def row(case, times, bound=SLOWER):
    times = np.array(times[1:])  # the first round warms up
    ratio, (ours, old) = np.median(times[:, 0] / times[:, 1]), np.median(times, axis=0)
    detail = f"{ours * 1e3:.2f} ms against {old * 1e3:.2f} ms"
    result = f"{ratio:.2f} × the time"
    return f"{case}, beside the release", result, f"≤ {bound}", ratio <= bound, detail


def compare(cases, rounds, bound=SLOWER):
    def ask(server, case):
        time.sleep(0.12)  # the other side's threads spin for a while
        print(case, file=server.stdin, flush=True)
        return server.stdout.readline().split(maxsplit=1)

    def start(root):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        return subprocess.Popen([sys.executable, __file__], env=environment(root), **pipes)

    with tempfile.TemporaryDirectory() as folder, start(ROOT) as ours, start(unpack(folder)) as old:
        for case in cases:
            answers = [(ask(ours, case), ask(old, case)) for _ in range(rounds + 1)]
            assert all(a[1] == b[1] for a, b in answers), answers[0]
            yield row(case, [(float(a[0]), float(b[0])) for a, b in answers], bound)


def release_small():
    yield from compare(SMALL, 11, SLOWER_SMALL)


def release_large():
    yield from compare(LARGE, 7)


def release_huge():
    yield from compare(HUGE, 7)

    def helps(root):
        start = time.perf_counter()
        subprocess.check_output([*MSEL, "--help"], env=environment(root), cwd=root)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        old = unpack(folder)
        yield row("msel --help", [(helps(ROOT), helps(old)) for _ in range(22)])


if __name__ == "__main__":
    serve()
