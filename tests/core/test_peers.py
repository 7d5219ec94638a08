"""The generators against scikit-learn, and the criteria against independent computations."""

import json

import numpy as np
import pytest
from sklearn.linear_model import MultiTaskLasso, lars_path, orthogonal_mp

import msel
import textbook
from drawing import STRUCTURES, codes, draw


def unit_columns(data):
    return data.A / np.linalg.norm(data.A, axis=0)


@pytest.mark.parametrize("seed", range(5))
def test_bomp_is_omp(seed):
    data = draw(seed, 50, 200, 1, 1, k=5, snr=10, rho=0.5)
    coefs = orthogonal_mp(unit_columns(data), data.Y[:, 0], n_nonzero_coefs=20, return_path=True)
    path = msel.generate_path(msel.Problem(data.A, data.Y), max_blocks=20)
    assert [c.blocks for c in path.candidates[1:]] == [tuple(np.flatnonzero(c)) for c in coefs.T]


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
@pytest.mark.parametrize("seed", range(5))
def test_blasso_visits_the_supports_of_lars(seed, rho):
    data = draw(seed, 40, 80, 1, 1, k=4, snr=10, rho=rho)
    *_, knots = lars_path(unit_columns(data), data.Y[:, 0], method="lasso")
    supports = [tuple(np.flatnonzero(abs(c) > 1e-12)) for c in (knots[:, 1:] + knots[:, :-1]).T]
    end = next(i for i, support in enumerate(supports) if len(support) > 20)
    path = msel.generate_path(msel.Problem(data.A, data.Y), "blasso", max_blocks=20)
    assert [c.blocks for c in path.candidates[1:]] == list(dict.fromkeys(supports[:end]))


def test_blasso_matches_multitask_lasso():
    data = draw(1, 40, 80, 1, 3, k=4, snr=10, rho=0.5)
    details = msel.generate_path(msel.Problem(data.A, data.Y), "blasso", max_blocks=12).details
    assert len(details["lambdas"]) > 12
    for lam, support, coef in zip(
        details["lambdas"], details["supports"], details["coefs"], strict=True
    ):
        peer = MultiTaskLasso(lam / 40, fit_intercept=False, tol=1e-13, max_iter=100_000)
        ours = np.zeros((80, 3))
        ours[list(support)] = coef
        np.testing.assert_allclose(ours, peer.fit(unit_columns(data), data.Y).coef_.T, atol=1e-6)


def test_blasso_meets_its_optimality_conditions_on_bmmv():
    data = draw(2, 80, 40, range(2, 6), 4, snr=5, rho=0.7)
    details = msel.generate_path(msel.Problem(*data[:2], groups=data.groups), "blasso").details
    blocks = textbook.scaled_blocks(data.A, data.groups)
    for solve in zip(details["lambdas"], details["supports"], details["coefs"], strict=True):
        textbook.assert_lasso_optimal(blocks, data.Y, *solve, tol=1e-8)
    assert max(details["gaps"]) < 1e-8


def test_blasso_skips_no_size_in_a_tie():
    path = msel.generate_path(
        msel.Problem(np.eye(12)[:, :8], np.r_[0, 2, 2, 2, np.ones(8)]), "blasso", max_blocks=5
    )
    assert [c.blocks for c in path.candidates] == [tuple(range(1, k + 1)) for k in range(6)]
    assert path.warnings == ()


def test_a_solver_that_stops_short_warns():
    A, Y, groups, *_ = draw(rho=0.9, size=3)
    assert "not-converged" in codes(msel.select(A, Y, groups=groups, path="blasso:max_iter=1"))
    assert "not-converged" not in codes(msel.select(A, Y, groups=groups, path="blasso"))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("path", ["bomp", "blasso"])
def test_all_eight_pairs_find_a_clear_support(path, structure, unequal, intercept):
    L, size = STRUCTURES[structure]
    data = draw(3, 200, 220, range(2, 5) if unequal and size > 1 else size, L, snr=25)
    blocks = {"groups": data.groups} if unequal else {"block_size": size}
    problem = msel.Problem(
        data.A, data.Y + 7 * intercept, intercept=intercept, support=data.support, **blocks
    )
    found = msel.generate_path(problem, path, max_blocks=8)
    assert problem.structure == structure
    for criterion in ("ebicr", "grrt", "ebic", "oracle"):
        result = msel.score_path(found, criterion)
        assert (result.blocks, result.warnings) == (data.support, ())
        np.testing.assert_allclose(result.coef, data.X, atol=0.1)
        np.testing.assert_allclose(result.intercept, 7 * intercept, atol=0.1)


def test_reference_cases(shared):
    cases = json.loads((shared / "cases" / "expected.json").read_text())
    assert len(cases) == 8
    for name, expected in cases.items():
        path = msel.generate_path(msel.io.load(shared / "cases" / name).problem())
        assert (path.max_blocks, list(path.order)) == (
            expected["max_blocks"],
            expected["bomp_order"],
        )
        assert list(msel.score_path(path, "grrt").blocks) == sorted(expected["grrt_blocks"])
        for criterion in ("ebicr", "ebic"):
            scores = msel.score_path(path, criterion).scores
            np.testing.assert_allclose(scores, expected[f"{criterion}_scores"], rtol=0, atol=1e-6)
