"""`Selection.table`, against statsmodels and against the fit's own linear map."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
import statsmodels.api as sm
from numpy.testing import assert_allclose

import msel

RNG = np.random.default_rng(0)
A = RNG.standard_normal((70, 12)) + 0.5 * RNG.standard_normal((70, 1)) + 1
Y = A[:, [2, 3, 8]] @ [[2, 1], [-1, 2], [1.5, -2]] + RNG.normal(0, 0.5, (70, 2))
y = Y[:, 0]
WEIGHTS = RNG.uniform(0.2, 3, 70)
COVARIANCE = scipy.linalg.toeplitz(0.6 ** np.arange(70))
NUMBERS = ["estimate", "std_error", "low", "high"]


def numbers_of(fit):
    return np.column_stack([fit.params, fit.bse, fit.conf_int()])


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("options", "sigma"),
    [
        ({}, None),
        ({"block_size": 2, "keep": [0]}, None),
        ({"groups": np.arange(12) % 5, "keep": [4]}, None),
        ({"weights": WEIGHTS}, 1 / WEIGHTS),
        ({"covariance": COVARIANCE}, COVARIANCE),
    ],
    ids=["plain", "kept", "interleaved", "weights", "covariance"],
)
def test_the_table_is_that_of_statsmodels(options, sigma, convert, intercept):
    result = msel.select(convert(A), Y, intercept=intercept, **options)
    table = result.table()
    assert list(table) == ["block", "column", "response", *NUMBERS]
    for response, rows in table.groupby("response"):
        columns = rows.column.astype(int).tolist()
        assert sorted(columns) == np.flatnonzero(result.coef[:, 0]).tolist()
        design = np.c_[A[:, columns], np.ones((70, int(intercept)))]
        peer = sm.GLS(Y[:, int(response)], design, sigma).fit()
        assert_allclose(rows[NUMBERS], numbers_of(peer)[: len(columns)], rtol=1e-8)


def test_a_row_without_weight_adds_no_degree_of_freedom():
    table = msel.select(A, y, weights=np.arange(70) >= 50).table()
    assert_allclose(table[NUMBERS], numbers_of(sm.OLS(y[50:], A[50:, [2, 3, 8]]).fit()))


def test_errors_follow_a_noise_model():
    spoiled = np.where(np.arange(70) == 5, -999, y)
    result = msel.select(A, spoiled, noise="robust")
    weights = result.problem.whitening.gains
    peer = sm.WLS(spoiled[weights > 0], A[weights > 0][:, [2, 3, 8]], weights[weights > 0]).fit()
    assert weights[5] == 0
    assert_allclose(result.table()[NUMBERS], numbers_of(peer))


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_errors_are_in_the_users_units(scale):
    units = np.logspace(-40, 40, 12)
    table = msel.select(A * units, y * scale, intercept=True).table()
    expected = msel.select(A, y, intercept=True).table()[NUMBERS] * scale / units[[2, 3, 8], None]
    assert_allclose(table[NUMBERS], expected)


@pytest.mark.parametrize("keep", [(), ("site",), ("x",)])
def test_the_errors_of_a_factor_are_those_of_the_coefficients_shown(keep):
    frame = pd.DataFrame({"x": A[:, 2], "site": RNG.choice([*"pqr"], 70, p=[0.6, 0.3, 0.1])})
    target = frame.x + 3.0 * (frame.site == "q") + RNG.normal(0, 0.3, 70)
    result = msel.select(frame, target, intercept=True, keep=keep)
    # The fit is linear in Y, so fitting the identity gives its map.
    identity = msel.Problem(frame, np.eye(70), intercept=True, keep=keep)
    linear_map = identity.fit(range(identity.n_blocks)).coef
    sigma = sm.OLS(target, pd.get_dummies(frame, dtype=float)).fit().scale ** 0.5
    table = result.table()
    assert table.column.tolist() == ["x", "site=p", "site=q", "site=r"]
    assert_allclose(table.std_error, sigma * np.linalg.norm(linear_map, axis=1))


def test_complex_intervals_are_those_of_the_stacked_real_problem():
    B = A + 1j * RNG.standard_normal(A.shape)
    z = B[:, 4] * (1 + 2j) + RNG.normal(0, 0.3, (70, 2)) @ [1, 1j]
    result = msel.select(B, z)
    ((_, _, _, estimate, error, low, high),) = result.table().to_numpy()
    b = B[:, 4:5]
    peer = sm.OLS(np.r_[z.real, z.imag], np.block([[b.real, -b.imag], [b.imag, b.real]])).fit()
    assert_allclose([estimate, low, high], [1, 1j] @ numbers_of(peer)[:, [0, 2, 3]])
    assert error == pytest.approx(np.hypot(*peer.bse))
    (row,) = json.loads(json.dumps(result.to_dict(), allow_nan=False))["coefficients"]
    assert row["estimate"] == [estimate.real, estimate.imag]


def test_names_probabilities_and_the_caution():
    frame, targets = pd.DataFrame(A).add_prefix("x"), pd.DataFrame(Y, columns=["u", "v"])
    result = msel.select(frame, targets, path="search", criterion="evidence", keep=["x0"])
    table = result.table()
    assert table.block.tolist() == np.repeat(["x0", "x2", "x3", "x8"], 2).tolist()
    assert table.response.tolist() == ["u", "v"] * 4
    assert table.probability.tolist()[::2] == [1, *(result.inclusion[b] for b in (2, 3, 8))]
    assert table.to_dict("records") == result.to_dict()["coefficients"]
    assert "too narrow" in table.attrs["caution"] == result.to_dict()["intervals"]["caution"]


def test_an_empty_and_an_exact_fit():
    empty = msel.select(A, np.zeros(70), intercept=True).table()
    assert empty.empty and list(empty)[-4:] == NUMBERS
    assert_allclose(msel.select(A, 2 * A[:, 1]).table()[NUMBERS], [[2, 0, 2, 2]], atol=1e-12)
