"""Whole calls of msel.select beside their peers: speed, memory, growth and start-up.

    python tests/benchmarks/speed.py [omp abess floor adelie memory growth startup mapped]

A ratio is the median over rounds in which both sides run in turn. Every timed answer is checked.
The exit status is 1 if a target is missed. docs/performance.md says how to set up the peers.
"""

import json
import multiprocessing
import platform
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import msel
from msel_builtin.paths._lasso_solver import Solver
from msel_builtin.paths._lasso_tracer import Tracer

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import textbook

MSEL = [sys.executable, "-m", "msel"]


def respond(A, L, size, true, rng):
    """Responses at 5 dB, and their support."""
    support = np.sort(rng.choice(A.shape[1] // size, true, replace=False))
    columns = (support[:, None] * size + np.arange(size)).ravel()
    signal = A[:, columns] @ rng.choice([-1.0, 1.0], (len(columns), L))
    noise = rng.standard_normal(signal.shape) * np.sqrt(np.mean(signal**2) / 10**0.5)
    return signal + noise, tuple(support.tolist())


def draw(N, p, L, size, true, order="C", dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((N, p), dtype) if order == "C" else rng.standard_normal((p, N), dtype).T
    return A, *respond(A, L, size, true, rng)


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


def faster(case, timing, target):
    ratio, ours, peer = timing
    detail = f"{ours * 1e3:.1f} ms against {peer * 1e3:.1f} ms"
    return case, f"{ratio:.2f} × as fast", f"≥ {target}", ratio >= target, detail


def omp():
    from sklearn.linear_model import orthogonal_mp

    def one(order):
        A, Y, support = draw(1000, 20_000, 1, 1, 20, order)
        unit = A / np.linalg.norm(A, axis=0)

        def check(result, coef):
            assert result.path.candidates[-1].blocks == tuple(np.flatnonzero(coef))
            assert result.blocks == support

        return race(
            lambda: msel.select(A, Y, max_blocks=50),
            lambda: orthogonal_mp(unit, Y[:, 0], n_nonzero_coefs=50),
            check,
        )

    for order in "CF":
        yield faster(f"bomp, SMV, order {order}, beside scikit-learn", one(order), 3)


def abess():
    from abess import MultiTaskRegression

    A, Y, support = draw(150, 1000, 5, 10, 4)
    groups = np.arange(1000) // 10
    order = tuple(textbook.bomp(A, Y, groups, 7))
    peer = MultiTaskRegression(support_size=range(8), group=groups, fit_intercept=False, thread=2)

    def check(result, _):
        assert (result.blocks, result.path.order) == (support, order)

    timing = race(
        lambda: msel.select(A, Y, block_size=10, max_blocks=7),
        lambda: peer.fit(A, Y),
        check,
        15,
        20,
    )
    yield faster("bomp, the paper's size, beside abess", timing, 8)


def floor():
    def one(layout):
        A, Y, support = draw(2000, 50_000, 5, 10, 10, layout)
        order = tuple(textbook.bomp(A, Y, np.arange(50_000) // 10, 20))

        def check(result, _):
            assert (result.blocks, result.path.order) == (support, order)

        return race(
            lambda: msel.select(A, Y, block_size=10, max_blocks=20),
            lambda: [Y.T @ A for _ in range(20)],
            check,
            rounds=5,
        )

    for layout in "CF":
        yield faster(f"bomp, large, order {layout}, beside 20 products", one(layout), 2)


def adelie():
    import adelie

    (A, Y, support), root = draw(1000, 20_000, 5, 10, 10), np.sqrt(10)
    unit = np.asfortranarray(A / np.linalg.norm(A, axis=0))

    def ours():
        return msel.select(A, Y, block_size=10, max_blocks=20, path="blasso")

    def objective(lam, X):
        penalty = np.linalg.norm(X.reshape(2000, -1), axis=1).sum()
        return np.sum((Y - unit @ X) ** 2) / 2 + lam * root * penalty

    # msel picks its own λ values, so its solver is also run, untimed, at the peer's.
    first = ours()
    grid = np.geomspace(*np.take(first.path.details["lambdas"], [0, -1]), 50)
    design, length = first.problem.design(), np.linalg.norm(Y)
    tracer = Tracer(Solver(design, Y / length, 1e-10, 100), design, np.arange(2000))
    solution, expected = tracer.solver.solve(grid[0] / length, [], np.zeros(0)), []
    for lam in grid:
        solution, X = (
            tracer.settle(solution, lam / length, [], 2000).solution,
            np.zeros((20_000, 5)),
        )
        X[design.positions(solution.blocks)] = solution.coef * length
        expected.append(objective(lam, X))
    excess = []

    def peer(**options):  # its loss is a mean over all entries of Y
        return adelie.grpnet(
            unit, adelie.glm.multigaussian(Y), groups=np.arange(0, 20_000, 10),
            penalty=np.full(2000, root), lmda_path=grid / Y.size, intercept=False,
            early_exit=False, n_threads=2, progress_bar=False, **options,
        )  # fmt: skip

    def above(state):
        betas = state.betas.toarray().reshape(50, 20_000, 5)
        return np.divide(expected, list(map(objective, grid, betas))) - 1

    def check(result, state):
        assert result.blocks == support
        assert result.path.details["supports"] == first.path.details["supports"]
        assert max(result.path.details["gaps"]) < 1e-7
        excess.extend(above(state))

    yield faster("blasso, beside adelie", race(ours, peer, check, rounds=5), 1)
    worst, detail = max(map(abs, excess)), f"msel's is at most {max(excess):.0e} above"
    yield "blasso's objective apart from adelie's", f"{worst:.0e}", "≤ 1e-6", worst <= 1e-6, detail
    # Shows whether a gap above comes from adelie's own stopping rule.
    tight = abs(above(peer(tol=1e-10))).max()
    case = "blasso's objective apart from adelie's at tol=1e-10"
    yield case, f"{tight:.0e}", "≤ 1e-6", tight <= 1e-6, "not timed"


def resident_growth(order, dtype, intercept):
    A, Y, support = draw(2000, 50_000, 5, 10, 10, order, dtype)
    msel.select(A[:50, :100], Y[:50])  # loads the code
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with threadpool_limits(2):
        result = msel.select(A, Y, block_size=10, max_blocks=20, intercept=intercept)
    assert result.blocks == support
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return growth * (1 if sys.platform == "darwin" else 1024), A.nbytes


def memory():
    for dtype in ("float64", "float32"):
        for order in "CF":
            # A process started by a server inherits no high-water mark from this one.
            with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
                cases = [(order, dtype, intercept) for intercept in (False, True)]
                used, size = max(pool.starmap(resident_growth, cases, chunksize=1))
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


def growth():
    def compare(case, small, large, **options):
        def check(*results):
            assert [result.blocks for result in results] == [small[2], large[2]]

        options |= {"block_size": 10, "max_blocks": 20}
        ratio, *times = race(
            lambda: msel.select(*small[:2], **options),
            lambda: msel.select(*large[:2], **options),
            check,
            5,
        )
        detail = " and ".join(f"{seconds * 1e3:.0f} ms" for seconds in times)
        return case, f"{ratio:.1f} × the time", "≤ 11", ratio <= 11, detail

    def sparse(per_column):
        rng, N, p = np.random.default_rng(0), 20_000, 50_000
        places = rng.integers(N, size=p * per_column), np.arange(p).repeat(per_column)
        A = scipy.sparse.csc_array((rng.standard_normal(p * per_column), places), shape=(N, p))
        return A, *respond(A, 5, 10, 10, rng)

    small, large = draw(1000, 10_000, 5, 10, 10), draw(1000, 100_000, 5, 10, 10)
    for path in ("bomp", "blasso"):
        yield compare(f"{path}, 10 × the columns", small, large, path=path)
    yield compare("bomp, sparse, 10 × the non-zeros", sparse(20), sparse(200), intercept=True)


def startup():
    def check(text, _):
        assert b"select" in text

    ratio, ours, peer = race(
        lambda: subprocess.check_output([*MSEL, "--help"]),
        lambda: subprocess.check_output([sys.executable, "-c", "import numpy"]),
        check,
    )
    detail = f"{ours * 1e3:.0f} ms against {peer * 1e3:.0f} ms"
    yield (
        "msel --help, beside importing NumPy",
        f"{1 / ratio:.2f} × the time",
        "≤ 2",
        ratio >= 0.5,
        detail,
    )


def main(names):
    parts = {f.__name__: f for f in (omp, abess, floor, adelie, memory, growth, startup, mapped)}
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| case | result | target | detail |\n|---|---|---|---|")
    missed = False
    for name in names or parts:
        with threadpool_limits(2):
            for case, result, target, met, detail in parts[name]():
                print(
                    f"| {case} | {result} | {target}{'' if met else ', missed'} | {detail} |",
                    flush=True,
                )
                missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
