import numpy as np
import pytest
from msel_ric import Ric

import msel
import msel.testing


@pytest.mark.parametrize("name", msel.testing.CHECKS)
def test_conforms(name):
    msel.testing.check(Ric, name)


@pytest.mark.parametrize(("criterion", "p_B"), [(Ric(), 20), (Ric(total_blocks=500), 500)])
def test_scores_follow_the_formula(criterion, p_B):
    rng = np.random.default_rng(0)
    A, Y = rng.normal(size=(50, 40)), rng.normal(size=(50, 3))
    result = msel.select(A, Y, block_size=2, criterion=criterion)
    for candidate, score in zip(result.path.candidates, result.scores, strict=True):
        B = A[:, np.isin(np.arange(40) // 2, candidate.blocks)]
        rss = np.sum((Y - B @ np.linalg.pinv(B) @ Y) ** 2)
        assert score == pytest.approx(150 * np.log(rss / 150) + 2 * 3 * B.shape[1] * np.log(p_B))
