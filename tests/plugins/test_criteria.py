"""efic, mbt, bic and aic against their formulas, and the published pollution orders."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import betainc

import msel
from drawing import GENERATORS, STRUCTURES, draw
from textbook import columns_of, residual, rss


def literal(name, A, Y, groups, supports, N, p_B):
    """The scores for reduced A and Y."""
    L = Y.shape[1] * (2 if np.iscomplexobj(Y) else 1)
    n, parts = N * L, [A[:, columns_of(groups, support)] for support in supports]
    values = [np.linalg.svd(B, compute_uv=False) if B.size else np.empty(0) for B in parts]
    values = [v[v > 1e-9] for v in values]
    d, k = np.array([len(v) for v in values]), np.array([len(s) for s in supports])
    RSS, m = np.array([rss(B, Y) for B in parts]), d * L
    if name == "aic":
        return n * np.log(RSS / n) + 2 * m
    if name == "bic":
        return n * np.log(RSS / n) + m * np.log(n)
    if name == "efic":
        det = np.array([np.prod(v**2) for v in values])
        return (n - m - 2) * np.log(RSS) + m * np.log(n) + L * np.log(det) + 2 * k * np.log(p_B)
    smallest = [
        min(
            betainc((N - d[t]) * L / 2, (d[t] - d[s]) * L / 2, RSS[t] / RSS[s])
            * math.comb(p_B - s, t - s)
            for t in range(s + 1, len(k))
        )
        for s in range(len(k) - 1)
    ]
    return np.append(-np.log(smallest), np.nan)


def assert_literal(result, name, A, Y, groups, N, p_B, beta=0.99):
    supports = [result.problem.free[list(c.blocks)] for c in result.path.candidates]
    expected = literal(name, A, Y, groups, supports, N, p_B)
    np.testing.assert_allclose(np.array(result.scores, float), expected, rtol=1e-8, atol=1e-8)
    if name == "mbt":
        assert result.index == np.argmin(np.exp(-expected) < 1 - beta)
    else:
        assert result.index == expected.argmin()


NAMES = ["efic", "mbt", "bic", "aic"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("path", GENERATORS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_scores_follow_the_formula(name, path, structure):
    L, size = STRUCTURES[structure]
    A, Y, groups, *_ = draw(1, L=L, size=size, snr=5, rho=0.5)
    A *= np.linspace(0.5, 4, A.shape[1])
    result = msel.select(A, Y, groups=groups, path=path, criterion=name, max_blocks=7)
    assert_literal(result, name, A, Y, groups, 60, 12)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("store", [np.asarray, csr_array])
@pytest.mark.parametrize("imaginary", [False, True])
def test_the_whole_data_model(name, store, imaginary):
    A, Y, groups, support, X = draw(2, size=range(2, 5), snr=15, imaginary=imaginary)
    noise = Y - A @ X
    first = np.flatnonzero(groups == support[0])
    A[:, first[1]] = 3 * A[:, first[0]]
    A[:, np.flatnonzero(groups == support[1])[0]] = 5
    Y = A @ X + noise
    weights = np.linspace(0.2, 3, 60) * (np.arange(60) % 10 > 0)
    kept = min(set(range(12)) - set(support))
    result = msel.select(
        store(A), Y + 4, groups=groups, intercept=True, keep=[kept], weights=weights, criterion=name
    )
    root = np.sqrt(weights)[:, None]
    fixed = root * np.c_[np.ones(60), A[:, groups == kept]]
    reduced = residual(fixed, root * A), residual(fixed, root * Y)
    assert set(support[:2]) <= set(result.blocks)
    assert_literal(result, name, *reduced, groups, 54 - fixed.shape[1], 11)


@pytest.mark.parametrize("name", ["efic", "mbt"])
def test_total_blocks_stands_for_p_B(name):
    A, Y, groups, *_ = draw(3, snr=0)
    result = msel.select(A, Y, groups=groups, criterion=f"{name}:total_blocks=1e6")
    assert_literal(result, name, A, Y, groups, 60, 10**6)


def test_efic_on_a_path_that_is_not_nested():
    A, Y, groups, *_ = draw(4)
    supports = [[5], [2], [2, 7, 9], [5, 9], range(10)]
    path = msel.ModelPath.from_supports(msel.Problem(A, Y, groups=groups), supports)
    assert_literal(msel.score_path(path, "efic"), "efic", A, Y, groups, 60, 12)


def determinant(M):
    return sum(
        (-1) ** j * M[0][j] * determinant([row[:j] + row[j + 1 :] for row in M[1:]])
        for j in range(len(M))
    ) if M else 1  # fmt: skip


@pytest.mark.parametrize(
    "powers",
    [(0, 0, 0, 0, 0), (330, 0, 0, 330, 0), (-330, 330, 0, 330, -330), (0, -330, 9, 0, 330)],
)
def test_efic_of_dependent_columns_of_any_length(powers):
    """In exact arithmetic, the product of d eigenvalues is the sum of the principal d-minors."""
    rng = np.random.default_rng(5)
    a, b, c = rng.integers(-9, 10, (3, 12))
    A, Y = np.c_[a, b, c, 3 * a, b - 2 * c] * 2.0 ** np.array(powers), rng.normal(size=12)
    columns = [[Fraction(x) for x in column] for column in A.T]
    gram = [[sum(x * y for x, y in zip(u, v, strict=True)) for v in columns] for u in columns]
    minors = ([[gram[i][j] for j in at] for i in at] for at in combinations(range(5), 3))
    product = sum(map(determinant, minors))
    log_det = math.log(product.numerator) - math.log(product.denominator)
    expected = 7 * math.log(rss(np.c_[a, b, c], Y)) + 3 * math.log(12) + log_det
    assert msel.select(A, Y, block_size=5, criterion="efic").scores[1] == pytest.approx(expected)


def test_mbt_looks_past_a_step_that_gains_nothing():
    A, Y, *_ = draw(6, size=1, L=1, k=0)
    problem = msel.Problem(A, Y + A[:, [0, 2]] @ [[5], [5]])
    path = msel.ModelPath.from_supports(problem, [range(k) for k in range(7)])
    assert msel.score_path(path, "mbt").blocks == (0, 1, 2)
    assert msel.score_path(path, "mbt", min_blocks=5).blocks == (0, 1, 2, 3, 4)


@pytest.mark.parametrize("beta", [0.01, 0.5, 0.999999])
def test_mbt_follows_beta(beta):
    A, Y, groups, *_ = draw(7, k=6, snr=-3)
    result = msel.select(A, Y, groups=groups, criterion=f"mbt:beta={beta}")
    assert_literal(result, "mbt", A, Y, groups, 60, 12, beta)


@pytest.mark.parametrize("spec", ["efic:c=-1", "mbt:beta=1", "cv:folds=1", "cv:seed=-1"])
def test_options_out_of_range(spec):
    with pytest.raises(msel.MselError, match=f"Bad option for {spec.partition(':')[0]}"):
        msel.select(np.eye(3), np.ones(3), criterion=spec)


# Gohain and Jansson, IEEE Transactions on Signal Processing 71, 2023, Table I.
PUBLISHED = {
    "ebicr:baseline=raw,zeta=0": 4,
    "ebicr:baseline=raw,zeta=0.5": 2,
    "ebicr:baseline=raw,zeta=1": 2,
    "ebic:prior=power,gamma=0": 5,
    "ebic:prior=power,gamma=0.5": 4,
    "ebic:prior=power,gamma=1": 4,
    "efic:c=0": 11,
    "efic:c=0.5": 6,
    "efic:c=1": 4,
    "grrt:alpha=0.5": 4,
    "grrt:alpha=0.1": 2,
}


@pytest.fixture
def pollution(shared):
    with np.load(shared / "data" / "pollution.npz") as data:
        return data["A"], data["Y"], data["names"]


def test_published_pollution_orders(pollution):
    A, Y, names = pollution
    path = msel.generate_path(msel.Problem(A, Y, intercept=True), max_blocks=15)
    assert list(names[list(path.order[:6])]) == ["nonw", "educ", "so", "jant", "prec", "jult"]
    assert {spec: len(msel.score_path(path, spec).blocks) for spec in PUBLISHED} == PUBLISHED


def test_the_twelfth_order_needs_an_intercept_that_costs_no_row(pollution):
    """The table has 2 for grrt at alpha = 0.01. Step 2 just misses at N = 59, not at 60."""
    A, Y, _ = pollution
    charged = msel.select(A, Y, intercept=True, criterion="grrt", max_blocks=15)
    centred = msel.select(A - A.mean(0), Y - Y.mean(), criterion="grrt", max_blocks=15)
    assert (len(charged.blocks), round(charged.scores[2], 4)) == (1, 0.0102)
    assert (len(centred.blocks), round(centred.scores[2], 4)) == (2, 0.0088)
