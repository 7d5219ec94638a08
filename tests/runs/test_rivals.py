"""bmcp, bscad, bsp, bsbl and stability, each against something that shares no code with it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose

import msel

SLOPES = {
    "bmcp": lambda t, lam: max(lam - t / 3, 0),
    "bscad": lambda t, lam: lam if t <= lam else max(3.7 * lam - t, 0) / 2.7,
}


def draw(seed, N, sizes, L=1, true=(1, 4, 6), noise=0.3, imaginary=False):
    """Unit columns, responses, and each block's columns."""
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if imaginary else 0)

    columns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    A, at = normal(N, sum(sizes)), np.concatenate([columns[j] for j in true])
    Y = A[:, at] @ normal(len(at), L) + noise * normal(N, L)
    return A / np.linalg.norm(A, axis=0), Y, columns


def path_of(A, Y, columns, spec, **options):
    return msel.generate_path(msel.Problem(A, Y, groups=[*map(list, columns)]), spec, **options)


def solutions(path, columns, shape):
    for lam, support, coef in zip(*path.details.values(), strict=True):
        X = np.zeros(shape, coef.dtype)
        X[[column for j in support for column in columns[j]]] = coef
        yield lam, X


@pytest.mark.parametrize("name", SLOPES)
@pytest.mark.parametrize(("L", "imaginary"), [(1, False), (3, True)])
def test_concave_paths_meet_the_optimality_conditions(name, L, imaginary):
    A, Y, columns = draw(0, 40, [1, 2, 3] * 10, L, imaginary=imaginary)
    path, states = path_of(A, Y, columns, f"{name}:tol=1e-7", max_blocks=8), set()
    for lam, X in solutions(path, columns, (A.shape[1], L)):
        for at in columns:
            gradient, t = A[:, at].conj().T @ (Y - A @ X), np.linalg.norm(X[at])
            slope = SLOPES[name](t, lam * len(at) ** 0.5)
            if t:
                assert_allclose(gradient, slope * X[at] / t, atol=1e-6 * lam)
                states.add("shrunk" if slope else "free")
            else:
                assert np.linalg.norm(gradient) <= slope * (1 + 1e-6)
    assert states == {"shrunk", "free"}
    assert not path.warnings


@pytest.mark.parametrize("name", SLOPES)
def test_concave_paths_equal_skglm_where_the_problem_is_convex(name):
    skglm = pytest.importorskip("skglm")
    N = 100
    A, Y, columns = draw(1, N, [1] * 8, L=2)
    assert np.linalg.eigvalsh(A.T @ A)[0] > 1 / 2.7
    found = list(solutions(path_of(A, Y, columns, f"{name}:tol=1e-8"), columns, (8, 2)))
    assert len(found) > 10
    for lam, X in found[1::5]:
        penalties = skglm.penalties
        penalty = (
            penalties.BlockMCPenalty(lam, 3.0) if name == "bmcp" else penalties.BlockSCAD(lam, 3.7)
        )
        solver = skglm.solvers.MultiTaskBCD(tol=1e-10, fit_intercept=False, use_acc=False)
        # Its loss is a mean over the rows.
        data = np.asfortranarray(A * N**0.5), Y * N**0.5
        datafit = skglm.datafits.QuadraticMultiTask()
        datafit.initialize(*data)
        assert_allclose(X, solver.solve(*data, datafit, penalty)[0], atol=1e-6)


def test_a_solve_that_stops_short_warns():
    path = path_of(*draw(0, 40, [2] * 20), "bmcp:max_iter=1")
    assert [warning.code for warning in path.warnings] == ["not-converged"]


def subspace_pursuit(A, Y, columns, k):
    def fit(blocks):
        B = A[:, np.concatenate([columns[j] for j in blocks])]
        X = np.linalg.pinv(B) @ Y
        return np.split(X, np.cumsum([len(columns[j]) for j in blocks])[:-1]), Y - B @ X

    def largest(parts, blocks):
        means = [np.sum(abs(part) ** 2) / len(part) for part in parts]
        return sorted(blocks[i] for i in np.argsort(means)[-k:])

    def best_for(R):
        return largest([A[:, at].conj().T @ R for at in columns], range(len(columns)))

    blocks = best_for(Y)
    while True:
        joined = sorted({*blocks, *best_for(R := fit(blocks)[1])})
        new = largest(fit(joined)[0], joined)
        if np.linalg.norm(fit(new)[1]) >= np.linalg.norm(R):
            return tuple(blocks)
        blocks = new


@pytest.mark.parametrize("seed", range(4))
def test_bsp_equals_the_published_steps(seed):
    A, Y, columns = draw(seed, 36, [2, 3] * 30, L=1 + seed % 2, imaginary=seed > 1)
    found = [c.blocks for c in path_of(A, Y, columns, "bsp", max_blocks=6).candidates[1:]]
    assert found == [subspace_pursuit(A, Y, columns, k) for k in range(1, 7)]


def bsbl_covariances(A, columns, variances, correlation, noise):
    blocks = [scipy.linalg.toeplitz(correlation ** np.arange(len(at))) for at in columns]
    prior = scipy.linalg.block_diag(*(v * B for v, B in zip(variances, blocks, strict=True)))
    return prior, A @ prior @ A.conj().T + noise * np.eye(len(A))


@pytest.mark.parametrize("N", [25, 60])  # the taller is compressed
def test_bsbl_maximises_the_literal_likelihood(N):
    A, Y, columns = draw(2, N, [3, 4, 5] * 3, L=2)
    spec = "bsbl:tol=1e-9,max_iter=5000"
    found = msel.select(A, Y, groups=[*map(list, columns)], path=spec, estimate="posterior")
    variances, r, noise = map(found.path.details.get, ("variances", "correlation", "noise"))

    def log_likelihood(variances, noise):
        C = bsbl_covariances(A, columns, variances, r, noise)[1]
        return scipy.stats.multivariate_normal(cov=C).logpdf(Y.T).sum()

    best = log_likelihood(variances, noise)
    assert found.path.details["log_likelihood"] == pytest.approx(best, rel=1e-9)
    for factor in 0.97, 1.03:
        assert log_likelihood(variances, noise * factor) < best
        for j in np.flatnonzero(variances > 1e-2 * noise):
            assert log_likelihood(variances * np.where(np.arange(9) == j, factor, 1), noise) < best
    prior, C = bsbl_covariances(A, columns, variances, r, noise)
    assert_allclose(found.coef, prior @ A.T @ np.linalg.solve(C, Y), atol=1e-8)
    assert sorted(found.blocks) == [1, 4, 6]


def test_bsbl_learns_the_correlation_within_blocks_and_gains_by_it():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((50, 160)), np.zeros((20, 8))
    x[::4] = rng.multivariate_normal(np.zeros(8), scipy.linalg.toeplitz(0.95 ** np.arange(8)), 5)
    y = A @ x.ravel() + 0.1 * rng.standard_normal(50)
    learned, plain = (
        msel.select(A, y, block_size=8, path=spec, estimate="posterior")
        for spec in ("bsbl", "bsbl:correlated=false")
    )
    assert learned.path.details["correlation"] == pytest.approx(0.95, abs=0.05)
    assert np.linalg.norm(learned.coef - x.ravel()) < np.linalg.norm(plain.coef - x.ravel())


@pytest.mark.parametrize("path", ["bomp", "bsp"])
def test_stability_counts_the_halves_that_select_each_block(path):
    A, Y, _ = draw(3, 61, [1] * 50, L=3, noise=0.1)
    found = msel.select(A, Y, path=path, criterion="stability:pairs=5,size=4")
    counts, rng = np.zeros(50), np.random.default_rng(0)
    for _ in range(5):
        rows = rng.permutation(61)
        for half in rows[:30], rows[31:]:
            found_there = msel.generate_path(msel.Problem(A[half], Y[half]), path, max_blocks=4)
            counts[list(found_there.candidates[-1].blocks)] += 1
    assert found.inclusion == {j: counts[j] / 10 for j in np.flatnonzero(counts)}
    assert sorted(found.blocks) == np.flatnonzero(counts >= 7.5).tolist() == [1, 4, 6]
    assert "at most 0.64." in found.notes[0]  # 4² / (0.5 · 50)


def test_stability_keeps_to_its_bound_on_noise():
    rng, false = np.random.default_rng(0), 0
    for _ in range(10):
        A, y = rng.standard_normal((40, 50)), rng.standard_normal(40)
        false += len(msel.select(A, y, criterion="stability:pairs=10").blocks)
    assert false <= 10


def test_stability_warns_when_its_size_is_the_limit():
    A, Y, _ = draw(3, 60, [1] * 50, noise=0.01)
    found = msel.select(A, Y, criterion="stability:pairs=5,size=3")
    assert "path-end" in [warning.code for warning in found.warnings]


def test_bsbl_may_prune_every_block():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((30, 7)))[0]
    y = Q[:, 6] + 0.01 * Q[:, :6].sum(axis=1)
    path = msel.generate_path(msel.Problem(Q[:, :6], y, block_size=2), "bsbl:tol=1e-12")
    assert [candidate.blocks for candidate in path.candidates] == [()]
