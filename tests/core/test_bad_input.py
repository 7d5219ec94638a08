"""Bad input gets one sentence that names the cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import msel
from drawing import draw

A, Y, GROUPS, *_ = draw()


def spoiled(array, value):
    array = array.astype(type(value) if value is not None else object)
    array[[7, 9], 1] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": spoiled(A, np.nan)}, "A has 2 NaN or infinite values, the first at row 7, column 1"),
        ({"A": spoiled(A, np.inf), "intercept": True}, "A has 2 NaN or infinite"),
        ({"A": spoiled(A, np.nan), "weights": np.arange(60) > 20}, "A has 2 NaN"),
        ({"A": spoiled(A, complex(0, np.nan))}, "A has 2 NaN"),
        ({"A": scipy.sparse.csr_array(spoiled(A, np.nan))}, "A has 2 NaN.* row 7, column 1"),
        ({"A": spoiled(A, None)}, "A has 2 missing values, the first at row 7, column 1"),
        ({"A": np.ma.masked_invalid(spoiled(A, np.nan))}, "A has 2 masked.* row 7, column 1"),
        ({"Y": spoiled(Y, -np.inf)}, "Y has 2 NaN or infinite values, the first at row 7"),
        ({"Y": pd.DataFrame(spoiled(Y, np.nan), dtype="Float64")}, "Y has 2 missing"),
        ({"weights": spoiled(Y * 0, np.nan)[:, 1]}, "weights has 2 NaN.* row 7"),
        ({"weights": spoiled(Y * 0, -1.0)[:, 1]}, "weights has 2 negative"),
        ({"weights": np.zeros(60)}, "zero in every row"),
        ({"weights": np.ones(5)}, r"weights has shape \(5,\) but A has 60 rows"),
        ({"A": A.T}, r"\(24, 60\) and Y has shape \(60, 2\).*A looks transposed"),
        ({"Y": Y.T}, "Y looks transposed"),
        ({"Y": Y[:50]}, "rows differ"),
        ({"A": A[:, 0]}, "must be a matrix"),
        ({"A": A[:, :0]}, "at least one"),
        ({"A": [[1, 2], [3]]}, "not a rectangular"),
        ({"A": A.astype(str)}, "A holds text"),
        ({"A": A * 1e200}, "too large"),
        ({"Y": Y * 1e200}, "rescale"),
        ({"Y": Y * 1e-200}, "rescale"),
        ({"Y": np.ones((60, 2, 2))}, "Y has shape"),
        ({"block_size": 5}, "24 columns, which is not a multiple of the block size 5"),
        ({"block_size": 0}, "at least 1"),
        ({"block_size": 2.5}, "whole number"),
        ({"block_size": 3, "groups": GROUPS}, "block_size is 3, but groups"),
        ({"groups": GROUPS[:5]}, "A has 24 columns"),
        ({"groups": [np.nan, *"a" * 23]}, "1 missing"),
        ({"groups": [[0]] * 23 + [[1, 2]]}, "groups lacks the columns"),
        ({"groups": ["age", "height"] * 12, "keep": ["hieght"]}, "did you mean 'height'"),
        ({"support": [0, 24]}, "from 0 to 23"),
        ({"max_blocks": -1}, "max_blocks must be"),
        ({"max_blocks": 2, "min_blocks": 3}, "above max_blocks"),
        ({"min_blocks": 30}, "at most 24 blocks fit"),
        ({"intercept": "no"}, "True or False"),
        ({"A": A[:1], "Y": Y[:1], "intercept": True}, "use up all"),
        ({"criterion": "oracle"}, "needs the true number"),
        ({"criterion": "ebcir"}, "did you mean 'ebicr'"),
        ({"criterion": "grrt:alpha=2"}, "between 0 and 1"),
        ({"path": "blasso:tol=0"}, "between 0 and 1"),
        ({"A": pd.DataFrame(A), "Y": pd.DataFrame(Y)[::-1]}, "different orders"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(msel.MselError, match=message) as caught:
        msel.select(**{"A": A, "Y": Y} | change)
    assert isinstance(caught.value, ValueError)
    assert not isinstance(caught.value, msel.MethodError)
    assert "\n" not in str(caught.value)


def test_matlab_habits_are_read_as_meant():
    plain = msel.select(A, Y[:, 0], block_size=2, max_blocks=5)
    habits = msel.select(
        A, Y[:, :1].T, block_size=np.array([[2.0]]), max_blocks=5.0, weights=np.ones((1, 60))
    )
    np.testing.assert_allclose(habits.coef[:, 0], plain.coef)


def test_predict_checks_its_input():
    result = msel.select(A, Y)
    with pytest.raises(msel.MselError, match="24 columns"):
        result.predict(A[:, :5])
    with pytest.raises(msel.MselError, match="NaN"):
        result.predict(spoiled(A, np.nan))
