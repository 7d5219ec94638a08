"""Equivalent ways to state one problem give one answer, for every generator and criterion."""

import json

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from drawing import GENERATORS, assert_same, draw, every_criterion, seeds

pytestmark = pytest.mark.parametrize("path", GENERATORS)
few = settings(max_examples=6)


@st.composite
def problems(choose, snr=10.0):
    size = choose(st.sampled_from([1, 2, range(1, 4)]))
    L, imaginary = choose(st.integers(1, 3)), choose(st.booleans())
    return draw(choose(seeds), 36, 10, size, L, snr=snr, imaginary=imaginary)


def run(A, Y, path, **options):
    return every_criterion(A, Y, path, max_blocks=5, **options)


@few
@given(problems(), st.booleans(), st.sampled_from(["csr", "csc", "coo"]))
def test_sparse_equals_dense(path, data, intercept, layout):
    rng = np.random.default_rng(0)
    A = data.A * (rng.random(data.A.shape) < 0.5)
    options = {
        "groups": data.groups,
        "intercept": intercept,
        "keep": [1],
        "weights": rng.random(36),
    }
    sparse = scipy.sparse.coo_array(A).asformat(layout)
    assert_same(run(A, data.Y, path, **options), run(sparse, data.Y, path, **options))


@few
@given(problems())
def test_an_intercept_equals_a_kept_column_of_ones(path, data):
    A, Y = data.A + 2, data.Y + 5
    first = run(A, Y, path, groups=data.groups, intercept=True)
    second = run(np.c_[A, np.ones(36)], Y, path, groups=[*data.groups, "one"], keep=["one"])
    assert_same(first, second, coef=False)
    for name, result in first.items():
        np.testing.assert_allclose(
            np.vstack([result.coef, result.intercept]), second[name].coef, atol=1e-8
        )


@few
@given(problems(), seeds)
def test_weights_equal_rescaled_rows(path, data, seed):
    weights = np.random.default_rng(seed).uniform(0.1, 10, 36)
    weights[::9] = 0
    root, rows = np.sqrt(weights)[:, None], weights > 0
    options = {"groups": data.groups, "keep": [0]}
    assert_same(
        run(data.A, data.Y, path, weights=weights, **options),
        run((root * data.A)[rows], (root * data.Y)[rows], path, **options),
    )


@few
@given(problems(), st.floats(-1e4, 1e4))
def test_shifts_under_an_intercept_change_nothing(path, data, shift):
    options = {"groups": data.groups, "intercept": True}
    offsets = shift * np.linspace(-1, 2, data.A.shape[1])
    assert_same(
        run(data.A, data.Y, path, **options), run(data.A + offsets, data.Y + shift, path, **options)
    )


@few
@given(problems(), seeds, st.sampled_from([1e-100, 1e-9, 1e100]), st.booleans())
def test_scale_changes_nothing_but_the_units(path, data, seed, factor, intercept):
    scales = 10.0 ** np.random.default_rng(seed).choice([-100, -7, 0, 100], data.A.shape[1])
    options = {"groups": data.groups, "intercept": intercept, "without": ["efic"], "keep": [2]}
    before = run(data.A, data.Y, path, **options)
    for name, after in run(data.A * scales, data.Y * factor, path, **options).items():
        assert after.blocks == before[name].blocks, name
        assert after.warnings == before[name].warnings
        np.testing.assert_allclose(
            after.coef * (scales[:, None] / factor), before[name].coef, atol=1e-8
        )


@few
@given(problems(snr=np.inf), st.booleans())
def test_the_smallest_exact_candidate_wins(path, data, intercept):
    Y = data.Y + 3 * intercept
    for name, result in every_criterion(
        data.A, Y, path, groups=data.groups, intercept=intercept
    ).items():
        exact = [len(c.blocks) for c in result.path.candidates if c.exact]
        assert len(result.blocks) == min(exact), name
        assert set(data.support) <= set(result.blocks)
        assert result.warnings == ()
        np.testing.assert_allclose(result.coef, data.X, atol=1e-9)
        json.dumps(result.to_dict(), allow_nan=False)
