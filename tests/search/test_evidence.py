"""What evidence does where criteria for white noise and equal blocks go wrong."""

import numpy as np
import pytest

import msel
from drawing import codes, draw
from msel.study import Study

PAIR = {"path": "search", "criterion": "evidence"}


@pytest.mark.parametrize("path", ["bomp", "search"])
def test_pure_noise_gives_the_empty_model(path):
    for seed in range(4):
        A, Y, groups, *_ = draw(seed, 100, 40, 10, 5, 0)
        assert msel.select(A, Y, groups=groups).blocks
        result = msel.select(A, Y, groups=groups, path=path, criterion="evidence")
        assert (result.blocks, codes(result)) == ((), set())


@pytest.mark.parametrize(("N", "L"), [(60, 10), (30, 29), (30, 30), (30, 200)])
def test_correlated_noise_is_modelled_and_so_not_warned_of(N, L):
    A, Y, _, support, _ = draw(0, N, 100, 1, L, 3, 3)
    Y = Y + 2.5 * np.random.default_rng(1).normal(size=(N, 1))
    assert msel.select(A, Y, max_blocks=8).blocks != support
    result = msel.select(A, Y, max_blocks=8, **PAIR)
    assert (result.blocks, codes(result)) == (support, set())


@pytest.mark.parametrize(
    "change",
    [
        lambda Y, _: Y * [1, 1e-6, 1e6, 1],
        lambda Y, _: Y[:, [0, 1, 2, 3, 0, 0]],
        lambda Y, _: np.c_[Y, Y.sum(axis=1)].astype(np.float32),
        lambda Y, _: np.c_[Y, 0 * Y],
        lambda Y, signal: np.c_[Y, signal[:, 0]],
    ],
    ids=["units", "repeated", "rounded sum", "zero", "one without noise"],
)
def test_awkward_responses(change):
    A, Y, groups, support, X = draw(1, 60, 50, 2, 4, 3, 10)
    assert msel.select(A, change(Y, A @ X), groups=groups, **PAIR).blocks == support


def test_a_strong_block_does_not_hide_a_weak_one():
    A, _, groups, support, X = draw(2, 100, 50, 5, 3, 3)
    X[groups == support[0]] *= 1000
    X[groups == support[1]] *= 30
    Y = A @ X + 3 * np.random.default_rng(3).normal(size=(100, 3))
    assert msel.select(A, Y, groups=groups).blocks == support[:2]
    assert msel.select(A, Y, groups=groups, **PAIR).blocks == support


def test_no_signal_is_raised_exactly_when_a_selection_leaves_the_empty_model_likely():
    seen = set()
    for seed in range(25):
        A, Y, *_ = draw(seed, 50, 30, 1, 1, 1, -5)
        result = msel.select(A, Y, criterion="evidence")
        weights = np.exp(-np.array(result.scores) / 2)
        doubtful = bool(result.blocks) and weights[0] / weights.sum() > 0.05
        assert ("no-signal" in codes(result)) == doubtful
        seen.add((bool(result.blocks), doubtful))
    assert len(seen) == 3


def test_inclusion_uses_the_users_numbering_and_any_generators_runners_up():
    A, Y, groups, *_ = draw(4, 40, 6, 1, 1, 0)
    problem = msel.Problem(A, Y, groups=groups, keep=[0])
    path = msel.ModelPath.from_supports(problem, [[0]], details={"visited": [[4, 2]]})
    assert {1, 3, 5} <= set(msel.score_path(path, "evidence").inclusion) <= {1, 2, 3, 4, 5}


def test_the_preset_holds_the_table():
    study = Study.load("beyond-paper")
    assert len(study.scenarios) == 11
    assert (study.paths[-1], study.criteria[-1]) == ("search", "evidence")


@pytest.mark.parametrize(
    ("name", "certain"), [("pollution", "nonw"), ("birthwt", "ui"), ("riboflavin", "YOAB_at")]
)
def test_real_data_gives_a_small_model(shared, name, certain):
    with np.load(shared / "data" / f"{name}.npz") as data:
        layout = {key: data[key] for key in ("groups", "names") if key in data}
        result = msel.select(data["A"], data["Y"], intercept=True, **layout, **PAIR)
    assert 3 <= len(result.blocks) <= 6
    assert result.inclusion[result.blocks[result.labels.index(certain)]] > 0.95
