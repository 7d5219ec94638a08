"""One selection on a wide design, beside its peers."""

import subprocess
import sys
from functools import partial

import numpy as np
from speed_tools import MSEL, draw, faster, race

import msel
import textbook
from msel_builtin.paths._lasso_solver import Solver, Tracer

ROUNDING = 1e-14  # of an objective, relatively: both solvers may have reached the optimum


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
        yield faster(f"bomp, SMV, order {order}, beside scikit-learn", one(order), 2)


def cv():
    from sklearn.linear_model import OrthogonalMatchingPursuitCV

    A, Y, support = draw(1000, 5000, 1, 1, 60)
    peer = OrthogonalMatchingPursuitCV(max_iter=100, cv=5, fit_intercept=False)

    def check(result, fitted):
        for found in (result.blocks, np.flatnonzero(fitted.coef_)):
            assert len({*found} & {*support}) >= 55

    timing = race(
        lambda: msel.select(A, Y, max_blocks=100, criterion="cv"),
        lambda: peer.fit(A, Y[:, 0]),
        check,
        rounds=5,
    )
    yield faster("cv, beside OrthogonalMatchingPursuitCV", timing, 1.4)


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
    yield faster("bomp, the paper's size, beside abess", timing, 4)


def search():
    from msel.study import grid

    A, Y, support = draw(150, 1000, 5, 10, 4)
    series = grid(generator="dependent_rows", measurements=200, columns=400, snr_db=8)[0].draw(0, 0)
    careful = {"path": "search", "criterion": "evidence", "intercept": True}
    for case, data, truth, size in [
        ("the paper's size", (A, Y), support, 10),
        ("a series", (series.A, series.Y), series.support, 1),
    ]:

        def check(_, result, truth=truth):
            assert result.blocks == truth

        ratio, plain, ours = race(
            partial(msel.select, *data, block_size=size, **careful),
            partial(msel.analyze, *data, block_size=size),
            check,
        )
        detail = f"{ours * 1e3:.0f} ms against {plain * 1e3:.0f} ms"
        case = f"analyze, {case}, beside search + evidence"
        yield case, f"{ratio:.2f} × the time", "≤ 3", ratio <= 3, detail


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
        yield faster(f"bomp, large, order {layout}, beside 20 products", one(layout), 1.6)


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
    worst, detail = max(excess), f"the worst of 50 values of λ; the best is {min(excess):.0e}"
    case = "blasso's objective over adelie's, less 1"
    yield case, f"{worst:.0e}", f"≤ {ROUNDING}", worst <= ROUNDING, detail
    tight = abs(above(peer(tol=1e-13))).max()
    case = "blasso's objective apart from adelie's at tol=1e-13"
    yield case, f"{tight:.0e}", "≤ 1e-8", tight <= 1e-8, "not timed"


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
