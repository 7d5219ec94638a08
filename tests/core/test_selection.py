"""The rules that the core applies to every method: length, ties, min_blocks and numbering."""

import json
import pickle
from dataclasses import dataclass
from math import comb, log

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import betainc, betaln

import msel
import textbook
from drawing import codes, draw


@dataclass
class Given:
    """A generator and a criterion that return what they are told to."""

    values: list
    name = "given"

    def generate(self, problem, max_blocks):
        return msel.ModelPath.from_supports(problem, self.values)

    def choose(self, path):
        return msel.Choice.lowest(self.values)


A, Y, GROUPS, SUPPORT, _ = draw()


@pytest.mark.parametrize(
    ("N", "blocks", "size", "intercept", "expected"),
    [
        (150, 100, 10, False, 7),
        (59, 100, 1, False, 30),
        (59, 100, 1, True, 29),
        (60, 4, 2, False, 4),
        (12, 5, 10, False, 1),
        (400, 300, 1, False, 50),
    ],
)
def test_default_length(N, blocks, size, intercept, expected):
    data = draw(0, N, blocks, size)
    assert msel.select(*data[:2], block_size=size, intercept=intercept).path.max_blocks == expected


def test_the_path_doubles_until_it_holds_200_true_columns():
    data = draw(0, 2000, 4000, 1, 1, k=200, snr=25)
    result = msel.select(data.A, data.Y)
    assert (result.blocks, result.path.max_blocks) == (data.support, 400)


def test_ties_go_to_the_smaller_model_then_the_lower_block():
    path = Given([[3, 4], [5], [2], [1, 2]])
    result = msel.select(A, Y, path=path, criterion=Given([9, 1, 1, 1, 1]))
    assert result.blocks == (2,)
    assert msel.score_path(result.path, result.criterion, min_blocks=2).blocks == (1, 2)


def test_any_supports_are_refitted_and_nested_by_first_entry():
    supports = [[5], [5, 1], [1], [1, 7, 9], [1, 5]]
    path = msel.generate_path(msel.Problem(A, Y, groups=GROUPS), Given(supports), max_blocks=3)
    assert [c.blocks for c in path.candidates] == [(), (5,), (1, 5), (1,), (1, 7, 9)]
    for c in path.candidates:
        assert c.rss == pytest.approx(textbook.rss(A[:, textbook.columns_of(GROUPS, c.blocks)], Y))
    scored = msel.score_path(path, "grrt").path
    third = min((7, 9), key=lambda j: textbook.rss(A[:, np.isin(GROUPS, [1, 5, j])], Y))
    assert [c.blocks for c in scored.candidates] == [(), (5,), (1, 5), (1, 5, third)]


def test_blocks_that_enter_together_are_nested_by_their_gain():
    idle = min(set(range(12)) - set(SUPPORT))
    path = msel.generate_path(msel.Problem(A, Y, groups=GROUPS), Given([[idle, SUPPORT[-1]]]))
    assert path.nested().order == (SUPPORT[-1], idle)


def test_grrt_under_min_blocks_takes_the_smallest_left_side():
    path = msel.generate_path(msel.Problem(*draw(k=0)[:2]))
    assert msel.score_path(path, "grrt").blocks == ()
    result = msel.score_path(path, "grrt", min_blocks=2)
    assert result.scores[0] is None
    assert result.index == 2 + np.argmin(result.scores[2:])


def test_the_oracle_knows_only_the_size():
    path = Given([[0], [0, 1], list(SUPPORT[:2]), [0, 1, 2, 3]])
    result = msel.select(A, Y, groups=GROUPS, path=path, criterion="oracle", support=[0, 1])
    assert (result.blocks, "path-end" in codes(result)) == (SUPPORT[:2], False)
    result = msel.score_path(result.path, "oracle:k=3")
    assert (result.blocks, "path-end" in codes(result)) == (SUPPORT[:2], True)


def test_results_use_the_users_numbering():
    kept = min(set(range(12)) - set(SUPPORT))
    result = msel.select(A, Y, groups=[f"g{g}" for g in GROUPS], keep=f"g{kept}", support=SUPPORT)
    report = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert kept < max(SUPPORT)
    assert (result.problem.n_blocks, result.problem.effective_measurements) == (11, 58)
    assert report["blocks"] == report["candidates"][report["index"]]["blocks"] == list(SUPPORT)
    assert report["labels"] == [f"g{g}" for g in SUPPORT]
    assert report["columns"] == textbook.columns_of(GROUPS, SUPPORT).tolist()
    assert (report["schema"], report["kept"], report["structure"]) == (1, [kept], "BMMV")
    assert report["candidates"][0]["rss"] == pytest.approx(textbook.rss(A[:, kept == GROUPS], Y))


def test_a_frame_gives_its_names_and_is_predicted_by_name():
    frame = pd.DataFrame(A[:, :4], columns=[*"wxyz"]).assign(kind=[*"abc"] * 20)
    y = 3 * frame.x + 4 * (frame.kind == "b") + 0.1 * draw(1, k=0).Y[:, 0]
    result = msel.select(frame, y, intercept=True)
    assert result.labels == ("x", "kind")
    np.testing.assert_allclose(result.predict(frame.iloc[:2, ::-1]), (y - result.residuals)[:2])
    assert "'x', 'kind'" in repr(result)


def test_a_selection_can_be_pickled():
    result = msel.select(A, Y, groups=GROUPS, path="blasso")
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_progress_is_reported():
    seen = []
    msel.generate_path(
        msel.Problem(A, Y), "blasso", max_blocks=4, progress=lambda *a: seen.append(a)
    )
    assert (seen[0], seen[-1]) == ((0, 4), (4, 4))


@pytest.mark.parametrize(
    ("x", "a", "b"), [(0.5, 3, 2), (0.5, 2000, 5), (0.9, 20_000, 300), (1e-20, 40, 0.5)]
)
def test_log_chance_beyond_floating_point(x, a, b):
    if (direct := betainc(a, b, x)) > 1e-200:
        expected = log(direct)
    else:  # substitute t = x·exp(−u/a) in the beta integral
        area = quad(lambda u: np.exp(-u) * ((1 - x * np.exp(-u / a)) / (1 - x)) ** (b - 1), 0, 200)[
            0
        ]
        expected = a * log(x) + (b - 1) * log(1 - x) + log(area / a) - betaln(a, b)
    assert msel.log_chance(x, 2 * a, 2 * b) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("n", "k"), [(5, 0), (100, 7), (10**12, 3)])
def test_log_choose(n, k):
    assert msel.log_choose(n, k) == pytest.approx(log(comb(n, k)), abs=1e-6)
