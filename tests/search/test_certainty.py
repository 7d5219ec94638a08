"""Probabilities and sets against full enumeration; hard searches; blocks that add nothing."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import msel
from drawing import codes
from msel.study import grid


def linked(seed, p=11):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, p))
    A[:, 1:4] = A[:, [0]] + 0.25 * A[:, 1:4]
    A[:, 5] = A[:, 4] + 0.15 * A[:, 5]
    return A, A[:, 0] + A[:, 4] + 0.3 * A[:, 7] + rng.standard_normal(60)


def enumerated(A, y):
    """Every support, as a mask, and its posterior probability."""
    p = A.shape[1]
    supports = [s for k in range(1, p + 1) for s in combinations(range(p), k)]
    result = msel.score_path(msel.ModelPath.from_supports(msel.Problem(A, y), supports), "evidence")
    weights = np.exp((min(result.scores) - np.array(result.scores)) / 2)
    masks = np.array([np.isin(range(p), c.blocks) for c in result.path.candidates])
    return masks, weights / weights.sum()


@pytest.mark.parametrize("seed", range(3))
def test_probabilities_and_sets_are_those_of_enumeration(seed):
    A, y = linked(seed)
    masks, weights = enumerated(A, y)
    for path in "bomp", "blasso", "search":
        result = msel.select(A, y, path=path, criterion="evidence")
        found = [result.inclusion.get(block, 0) for block in range(11)]
        assert found == pytest.approx(weights @ masks, abs=0.03)
        assert len(result.sets) >= 2
        for each in result.sets:
            blocks = list(each.blocks)
            assert each.probability == pytest.approx(
                weights @ masks[:, blocks].any(axis=1), abs=0.02
            )
            cosines = (unit := A[:, blocks] / np.linalg.norm(A[:, blocks], axis=0)).T @ unit
            assert each.probability >= 0.95 and each.purity == pytest.approx(abs(cosines).min())


def test_blocks_that_cover_for_each_other_lose_no_probability():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((500, 600))
    A[:, 1:5] = A[:, [0]] + 0.35 * A[:, 1:5]
    result = msel.analyze(A, 0.35 * A[:, 0] + rng.standard_normal(500))
    assert sum(result.inclusion.get(block, 0) for block in range(5)) > 0.99
    assert [set(each.blocks) <= set(range(5)) for each in result.sets] == [True]


def test_identical_columns_share_their_probability_and_are_ambiguous():
    A, y = linked(0, 30)
    A[:, 20:23] = A[:, [9]]
    result = msel.analyze(A, y + 2 * A[:, 9])
    assert [result.inclusion[b] for b in (9, 20, 21, 22)] == pytest.approx([0.25] * 4, abs=0.01)
    assert {9, 20, 21, 22} in [set(each.blocks) for each in result.sets]
    assert "ambiguous" in codes(result) & codes(msel.select(A, y + 2 * A[:, 9]))
    assert result.to_dict()["sets"][0].keys() == {"blocks", "labels", "probability", "purity"}


def test_a_proxy_is_flagged_by_select_and_removed_by_analyze():
    a, b, blur, noise = np.random.default_rng(0).standard_normal((4, 60))
    A, y = np.column_stack([a, b, a + b + 0.4 * blur]), a + b + 0.2 * noise
    assert "idle-block" in codes(msel.select(A, y))
    assert msel.analyze(A, y, path="bomp", criterion="ebicr").blocks == (0, 1)


@pytest.mark.parametrize("sizes", [[1, 1, 1], [3, 3, 3], [2, 4, 3]])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_a_block_is_idle_where_the_literal_f_test_says_so(sizes, imaginary):
    rng, groups, verdicts = np.random.default_rng(0), np.repeat(range(3), sizes), set()
    for _ in range(20):
        drawn = rng.standard_normal((2, 40, len(groups) + 2))
        A, W = np.split(drawn[0] + imaginary * drawn[1], [len(groups)], axis=1)
        Y = A @ np.where(groups == 2, 0.2, 3)[:, None] + W
        full, reduced = (np.linalg.lstsq(B, Y)[1].sum() for B in (A, A[:, groups != 2]))
        lost, left = np.array([sizes[2], 40 - len(groups)]) * (4 if imaginary else 2)
        idle = stats.f.sf((reduced - full) / lost / (full / left), lost, left) > 0.05
        result = msel.select(A, Y, groups=groups, criterion="oracle:k=3")
        assert ("idle-block" in codes(result)) == idle
        verdicts.add(bool(idle))
    assert verdicts == {False, True}


@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 20, "coherent": True},
        {"separation": 6},
        {"sensors": 4, "sources": 3, "first_angle": -40, "separation": 38, "snr_db": 30},
        {"generator": "gaussian", "measurements": 60, "columns": 150, "block_size": 5}
        | {"responses": 4, "true_blocks": 8, "snr_db": 25},
        {
            "generator": "gaussian",
            "measurements": 50,
            "columns": 35,
            "true_blocks": 32,
            "snr_db": 40,
        },
    ],
    ids=["coherent", "close", "few sensors", "many blocks", "most columns"],
)
def test_analyze_does_not_get_stuck(keys):
    data = grid(**{"generator": "sensor_array"} | keys)[0].draw(0, 0)
    result = msel.analyze(data.A, data.Y, block_size=data.block_size)
    assert result.blocks == pytest.approx(data.support, abs=int(np.iscomplexobj(data.A)))
