"""search against exhaustive enumeration, and on designs that strain it."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import msel
from drawing import STRUCTURES, draw
from msel_builtin.marginal import pool

PAIR = {"path": "search", "criterion": "evidence"}


def subsets(count, longest):
    return [s for k in range(longest + 1) for s in itertools.combinations(range(count), k)]


@pytest.mark.parametrize("imaginary", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_ranking_by_rss_finds_the_best_subset_of_each_size(structure, imaginary):
    (L, size), greedy_misses = STRUCTURES[structure], 0
    for seed in range(5):
        A, Y, groups, *_ = draw(seed, 24, 10, range(1, size + 1), L, 4, 3, 0.8, imaginary)

        def rss(support, A=A, Y=Y, groups=groups):
            B = A[:, np.isin(groups, support)]
            return np.linalg.norm(Y - B @ np.linalg.lstsq(B, Y, rcond=None)[0])

        best = [min(itertools.combinations(range(10), k), key=rss) for k in range(1, 6)]
        problem = msel.Problem(A, Y, groups=groups)
        found, greedy = (
            [c.blocks for c in msel.generate_path(problem, spec, max_blocks=5).candidates[1:]]
            for spec in ("search:rank=rss", "bomp")
        )
        assert found == best
        greedy_misses += greedy != best
    assert greedy_misses


@pytest.mark.parametrize("imaginary", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_pair_finds_the_most_probable_of_all_supports(structure, imaginary):
    L, size = STRUCTURES[structure]
    for seed in range(4):
        A, Y, groups, *_ = draw(seed, 24, 9, range(1, size + 1), L, 3, 5, 0.8, imaginary)
        problem = msel.Problem(A, Y, groups=groups)
        every = msel.score_path(msel.ModelPath.from_supports(problem, subsets(9, 4)), "evidence")
        found = msel.select(A, Y, groups=groups, max_blocks=4, **PAIR)
        assert found.blocks == every.blocks
        assert found.scores[found.index] == pytest.approx(every.scores[every.index])


def test_it_undoes_greedy_mistakes_and_effort_helps():
    hits = dict.fromkeys(["bomp", "search:beam=1,shortlist=1,rounds=1", "search"], 0)
    for seed in range(15):
        A, Y, _, support, _ = draw(seed, 40, 1000, 1, 1, 5, 20)
        for path in hits:
            hits[path] += msel.select(A, Y, path=path, max_blocks=8).blocks == support
    greedy, idle, default = hits.values()
    assert greedy <= idle < default
    assert default >= 13


def test_no_size_is_worse_than_on_the_greedy_path():
    problem = msel.Problem(*draw(1, 40, 200, 1, 2, 5, 0)[:2])
    greedy = msel.score_path(msel.generate_path(problem), "evidence")
    found = msel.score_path(msel.generate_path(problem, "search:beam=1"), "evidence")
    assert np.all(np.array(found.scores) <= np.array(greedy.scores) + 1e-6)


def test_a_strong_block_is_not_joined_by_its_twin():
    A, Y, _, support, X = draw(2, 60, 20, 2, 3, 3, 30)
    strong = A[:, 2 * support[0] : 2 * support[0] + 2]
    Y = Y + 5 * strong @ X[2 * support[0] : 2 * support[0] + 2]
    result = msel.select(np.hstack([A, strong, -strong]), Y, block_size=2, **PAIR)
    assert result.blocks == support
    assert all(c.rank == 2 * len(c.blocks) for c in result.path.candidates)


@pytest.mark.parametrize("imaginary", [False, True])
def test_tall_designs_take_another_route_to_the_same_path(monkeypatch, imaginary):
    A, Y, groups, *_ = draw(3, 200, 15, range(1, 4), 2, 4, -8, 0.9, imaginary)
    direct = msel.select(A, Y, groups=groups, **PAIR)
    monkeypatch.setattr(pool, "BATCH", 1000)
    chunked = msel.select(A, Y, groups=groups, **PAIR)
    assert chunked.scores == pytest.approx(direct.scores)
    assert chunked.inclusion == pytest.approx(direct.inclusion)


def test_a_sparse_design_is_not_made_dense():
    rng = np.random.default_rng(4)
    at = rng.integers(20_000, size=24_000), rng.integers(600, size=24_000)
    A = scipy.sparse.csc_array((rng.normal(size=24_000), at), shape=(20_000, 600))
    Y = A[:, :4] @ np.ones(4) + 0.1 * rng.normal(size=20_000)
    tracemalloc.start()
    try:
        result = msel.select(A, Y, intercept=True, max_blocks=6, **PAIR)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.blocks == (0, 1, 2, 3)
    assert peak < 8 * 20_000 * 600 / 4


def test_a_long_path_grows_until_the_signal_ends_and_reports_progress():
    A, Y, _, support, _ = draw(5, 400, 500, 1, 1, 55, 25)
    calls = []
    path = msel.generate_path(msel.Problem(A, Y), "search", progress=lambda *a: calls.append(a))
    assert msel.score_path(path, "evidence").blocks == support
    assert calls
    assert all(done <= total for done, total in calls)


@pytest.mark.parametrize("option", ["beam", "shortlist", "rounds"])
def test_effort_must_be_positive(option):
    with pytest.raises(msel.MselError, match=f"{option} must be 1 or more"):
        msel.select(*draw()[:2], path=f"search:{option}=0")


@pytest.mark.parametrize("structure", STRUCTURES)
def test_analyze_stops_early_where_greedy_steps_are_decisive(structure):
    L, size = STRUCTURES[structure]
    A, Y, groups, support, _ = draw(0, 200, 150, size, L, 4, 10)
    quick = msel.analyze(A, Y, groups=groups, noise="white")
    full = msel.analyze(A, Y, groups=groups, noise="white", max_blocks=20)
    assert quick.blocks == full.blocks == support
    assert len(quick.path.candidates) < 15 < len(full.path.candidates)
    for block, probability in full.inclusion.items():
        assert quick.inclusion.get(block, 0) == pytest.approx(probability, abs=0.01)


def test_a_decisive_block_does_not_hide_a_pair_that_helps_only_together():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 200))
    A[:, 2] = A[:, 1] + 0.1 * A[:, 2]
    y = 3 * A[:, 0] + 8 * (A[:, 1] - A[:, 2]) + 0.2 * rng.standard_normal(100)
    assert msel.analyze(A, y, noise="white").blocks == (0, 1, 2)


@pytest.mark.parametrize("seed", range(3))
def test_columns_that_help_only_all_together_are_found_where_the_rows_allow(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((100, 70))
    A[:, 6] = A[:, :6].sum(axis=1) + 0.2 * A[:, 6]
    y = A[:, :6].sum(axis=1) - A[:, 6] + 0.01 * rng.standard_normal(100)
    assert msel.analyze(A, y, noise="white").blocks == tuple(range(7))
