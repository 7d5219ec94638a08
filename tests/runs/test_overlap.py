"""Overlapping groups: the support is a union of groups, and a shared column counts once."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import msel

# Windows of six columns that share two with each neighbour, in no particular order.
GROUPS = [list(range(4 * i, 4 * i + 6)) for i in np.random.default_rng(0).permutation(20)]
TRUE = sorted(i for i, group in enumerate(GROUPS) if group[0] in (8, 12, 40))
UNION = sorted({column for i in TRUE for column in GROUPS[i]})


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((120, 82))
    return A, A[:, UNION] @ rng.choice([-1, 1], len(UNION)) + 0.3 * rng.standard_normal(120)


def least_squares(A, y, columns):
    coef = np.zeros(A.shape[1])
    coef[columns] = np.linalg.lstsq(A[:, columns], y, rcond=None)[0]
    return coef


@pytest.mark.parametrize(
    ("path", "criterion"),
    [("bomp", "ebicr"), ("blasso", "ebic"), ("search", "evidence"), ("bomp", "cv:rule=1se")],
)
def test_the_fit_is_least_squares_on_the_union(data, path, criterion):
    A, y = data
    found = msel.select(A, y, groups=GROUPS, path=path, criterion=criterion)
    assert sorted(found.blocks) == TRUE  # numbered as they were given
    assert found.columns.tolist() == UNION
    assert found.path.candidates[found.index].rank == len(UNION)
    assert_allclose(found.coef, least_squares(A, y, UNION), atol=1e-10)
    assert_allclose(found.predict(A), y - found.residuals, atol=1e-10)
    assert not found.warnings


def test_a_shared_column_has_one_row_and_the_usual_standard_error(data):
    A, y = data
    table = msel.select(A, y, groups=GROUPS).table()
    table = table.set_axis(table["column"].astype(int)).sort_index()
    B = A[:, UNION]
    variance = np.sum((y - A @ least_squares(A, y, UNION)) ** 2) / (len(y) - len(UNION))
    assert table.index.tolist() == UNION
    assert_allclose(table["std_error"], np.sqrt(variance * np.linalg.inv(B.T @ B).diagonal()))


def test_kept_groups_may_share_columns_with_each_other_and_with_free_ones(data):
    A, y = data
    kept = [i for i, group in enumerate(GROUPS) if group[0] in (4, 8)]
    found = msel.select(A, y, groups=GROUPS, keep=kept)
    assert_allclose(found.coef, least_squares(A, y, [4, 5, 6, 7, *UNION]), atol=1e-10)
    assert not found.warnings


def test_the_design_adds_up_the_copies_and_does_not_copy_a(data):
    A, y = data
    problem = msel.Problem(A, y, groups=GROUPS)
    design, copied = problem.design(), (A / np.linalg.norm(A, axis=0))[:, np.ravel(GROUPS)]
    X = np.random.default_rng(0).standard_normal((copied.shape[1], 2))
    assert design.entries == A.size
    assert_allclose(design.combine(X), copied @ X)
    assert_allclose(design.correlate(y[:, None]), copied.T @ y[:, None])
    assert design.distinct(TRUE).sum() == len(UNION)
    assert design.restrict(TRUE).distinct(range(3)).sum() == len(UNION)


def test_sparse_designs_and_batches_give_the_same_answer(data):
    A, y = data
    expected = least_squares(A, y, UNION)
    assert_allclose(msel.select(scipy.sparse.csr_array(A), y, groups=GROUPS).coef, expected)
    for found in msel.select_each(A, np.column_stack([y, y]), groups=GROUPS):
        assert_allclose(found.coef, expected, atol=1e-10)


def test_pathways_name_the_columns_of_a_table(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((60, 4)), columns=list("abcd"))
    frame["site"] = rng.choice(["x", "y", "z"], 60)
    y = frame.b + frame.c + (frame.site == "y") + 0.1 * rng.standard_normal(60)
    pathways = {"late": ["c", "d"], "middle": ["b", "c", "site"], "early": ["a", "b", "site"]}
    long_form = pd.Series(pathways).explode()
    for groups in pathways, pd.Series(long_form.index, long_form.to_numpy()):
        found = msel.analyze(frame, y, groups=groups)
        assert (found.blocks, found.labels) == ((1,), ("middle",))
    found.save(tmp_path / "fit.npz")
    assert_allclose(msel.load_fit(tmp_path / "fit.npz").predict(frame), y - found.residuals)


def test_a_group_inside_the_chosen_ones_is_not_chosen(data):
    A, y = data
    groups = [UNION[:3], *GROUPS, GROUPS[TRUE[0]]]
    for call in msel.select, msel.analyze:
        found = call(A, y, groups=groups)
        assert (len(found.blocks), found.columns.tolist()) == (3, UNION)


def test_bomp_charges_a_group_only_for_the_columns_that_it_adds():
    A, groups = np.eye(9), [[0, 1, 2, 3], [1, 2, 3, 4], [5, 6], [7, 8]]
    y = np.array([9, 9, 9, 9, 2, 1.5, 1.5, 0.1, 0.1])
    # The second group adds an energy of 4 with one column, and the third 4.5 with two.
    assert msel.generate_path(msel.Problem(A, y, groups=groups), max_blocks=3).order == (0, 1, 2)
