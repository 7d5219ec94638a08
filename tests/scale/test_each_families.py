"""`select_each` with offsets, classes and counts gives what a loop gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msel

rng = np.random.default_rng(0)
A, OFFSET = rng.normal(size=(200, 8)), rng.normal(size=200) / 2
ETA = A[:, [1, 4, 6]]
NOISY = 2 * ETA + rng.logistic(size=ETA.shape)
COUNTS = rng.poisson(np.exp(ETA + OFFSET[:, None]))
CASES = {
    "offset": (ETA + OFFSET[:, None] + 0.1 * rng.normal(size=ETA.shape), {"offset": OFFSET}),
    "offset in a loop": (NOISY, {"offset": OFFSET, "path": "blasso"}),
    "counts": (COUNTS, {"family": "poisson", "offset": OFFSET}),
    "counts as numbers": (COUNTS, {}),
    "zeros and ones": (1 * (NOISY > 0), {"family": "binomial"}),
    "three classes": (np.digitize(NOISY, [-1, 1]), {"family": "multinomial"}),
    "categories": (pd.DataFrame(1 * (NOISY > 0), columns=[*"pqr"]).astype("category"), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_problem_gets_the_answer_of_a_single_call(case):
    Y, options = CASES[case]
    results = msel.select_each(A, Y, intercept=True, **options)
    assert results.blocks == ((1,), (4,), (6,))
    for m, found in enumerate(results):
        y = Y.iloc[:, m] if isinstance(Y, pd.DataFrame) else Y[:, m]
        alone = msel.select(A, y, intercept=True, **options)
        assert (found.family, found.notes) == (alone.family, alone.notes)
        assert_allclose(results.coef[..., m], alone.coef)
        assert_allclose(results.intercept[..., m], alone.intercept)
        assert_allclose(found.residuals, alone.residuals, atol=1e-10)
