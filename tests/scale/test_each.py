"""`select_each` gives what a loop over `select` gives."""

import pickle
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import msel
from msel._pipeline import each
from msel._plugins import registry
from msel_builtin.criteria.ebicr import EbicR
from msel_builtin.paths.bomp import Bomp
from same_answer import assert_same

FORMULAS = ["aic", "bic", "ebic", "ebic:prior=power", "ebicr", "efic", "grrt", "mbt", "oracle:k=2"]
FORMULAS += ["ebicr:baseline=raw,total_blocks=900"]


def draw(N=40, p=24, M=6, L=None, complex_=False, seed=0, true=3):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ ([1, 1j] if complex_ else [1, 0])

    A = normal(N, p) + 0.4 * normal(N, 1)
    X = normal(p, L or 1, M) * (rng.random((p, 1, M)) < true / p)
    Y = np.tensordot(A, X, 1) + 0.3 * normal(N, L or 1, M)
    return A * rng.uniform(0.1, 10, p), Y if L else Y[:, 0]


def like_a_loop(A, Y, **options):
    results = msel.select_each(A, Y, **options)
    assert len(results) == Y.shape[-1]
    for m, found in enumerate(results):
        try:
            one = Y.iloc[:, m] if isinstance(Y, pd.DataFrame) else Y[..., m]
            expected = msel.select(A, one, **options)
        except msel.MselError as error:
            assert (found, results.blocks[m], str(results.errors[m])) == (None, None, str(error))
            assert np.isnan(results.coef[..., m]).all()
            continue
        assert_same(found, expected)
        assert found.problem.data.response_names == expected.problem.data.response_names
        assert results.blocks[m] == found.blocks
        np.testing.assert_array_equal(results.coef[..., m], found.coef)
        np.testing.assert_array_equal(results.intercept[..., m], found.intercept)
    return results


@pytest.fixture
def only_batches(monkeypatch):
    """Fails a test in which some problem leaves the fast road."""
    monkeypatch.setattr(each, "solve", None)


@pytest.mark.parametrize("criterion", FORMULAS)
@pytest.mark.parametrize("min_blocks", [0, 4])
def test_formulas_are_batched(criterion, min_blocks, only_batches, monkeypatch):
    A, Y = draw()
    like_a_loop(A, Y, criterion=criterion, min_blocks=min_blocks, intercept=True)
    monkeypatch.setattr(each.Paths, "finish", None)
    assert msel.select_each(A, Y, criterion=criterion).coef.shape == (24, 6)


def test_reading_the_warnings_reruns_no_generator(monkeypatch):
    results = msel.select_each(*draw(), max_blocks=1)
    monkeypatch.delattr(Bomp, "generate")
    assert any(w.code == "path-end" for result in results for w in result.warnings)


@settings(max_examples=60, phases=[Phase.generate])
@given(st.data())
def test_any_options(data):
    def pick(*values):
        return data.draw(st.sampled_from(values))

    N, complex_ = pick(20, 40, 70), pick(False, True)
    A, Y = draw(N, 24, pick(2, 7), pick(None, 1, 3), complex_, data.draw(st.integers(0, 999)))
    rng = np.random.default_rng(0)
    options = pick({}, {"block_size": 3}, {"groups": rng.permutation(np.arange(24) ** 2 // 60)})
    options = options | pick({}, {"keep": ["0"]}) | {"intercept": pick(False, True, None)}
    options |= pick(
        {},
        {"weights": rng.uniform(0.2, 2, N) * (np.arange(N) != 3)},
        {"covariance": 0.6 ** abs(np.subtract.outer(np.arange(N), np.arange(N)))},
    )
    options |= pick({}, {"max_blocks": 2}, {"max_blocks": 99}, {"max_blocks": 0}, {"min_blocks": 1})
    options["path"] = "bomp:normalize=" + pick("columns", "blocks", "none")
    fault = pick(None, "zero", "twin", "exact", "near")
    A[:, 5] = {"zero": 0, "twin": A[:, 6], "near": A[:, 6] + 1e-3 * A[:, 5]}.get(fault, A[:, 5])
    if fault == "exact":
        Y[..., 0], Y[..., 1] = 0, A[:, 7].reshape(N, *[1] * (Y.ndim - 2))
    storage = pick(np.asarray, scipy.sparse.csr_array, aslinearoperator)
    like_a_loop(storage(A), Y, criterion=pick(*FORMULAS), **options)


@pytest.mark.parametrize("kind", ["path", "criterion", "noise"])
def test_every_method(kind):
    A, Y = draw(60, 10, 2, true=2)
    for entry in registry.methods(kind):
        like_a_loop(A, Y, support=[1, 2], max_blocks=4, **{kind: entry.name})


def test_the_posterior_mean():
    like_a_loop(*draw(40, 10, 2), estimate="posterior")


def test_paths_grow_as_a_single_one_does(only_batches):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 200))
    Y = np.c_[A[:, :70].sum(1), A[:, 9], A[:, 90:160].sum(1)] + 0.1 * rng.standard_normal((300, 3))
    assert [result.path.max_blocks for result in like_a_loop(A, Y)] == [150, 50, 150]


def test_a_bad_response_fails_alone():
    A, Y = draw(M=7)
    Y[3, 0], Y[5, 2] = np.nan, np.inf
    Y[:, 3:6] *= [1e200, 1e100, 1e-200]
    results = like_a_loop(A, Y)
    assert list(results.errors) == [0, 2, 3, 5]
    assert "failed (see errors): 0, 2, 3, 5" in repr(results)
    assert list(like_a_loop(A, np.ma.masked_greater(Y[:, [1, 6, 4]], 1e9)).errors) == [2]
    mixed = Y[:, [1, 6, 6]].astype(object)
    mixed[2, 1] = "n/a"
    assert list(like_a_loop(A, mixed).errors) == [1]


def test_real_responses_among_complex_ones_are_real_problems(only_batches):
    A, Y = draw()
    like_a_loop(A, Y + 1j * Y[:, ::-1] * [1, 0, 1, 0, 1, 1], intercept=None)


def test_tables_name_the_problems():
    A, Y = draw(p=4, M=4)
    frame = pd.DataFrame(A).add_prefix("x").assign(site=list("abcd") * 10)
    table = pd.DataFrame(Y, columns=["a", "b", "c", "d"]).assign(c="u")
    results = like_a_loop(frame, table, intercept=True, keep=["site"])
    assert (results.names, list(results.errors)) == (("a", "b", "c", "d"), [2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda A, Y: (A * np.nan, Y, {}), "A has 960 NaN"),
        (lambda A, Y: (A, Y * np.nan, {}), "Y has 40 "),
        (lambda A, Y: (A, Y[:, 0], {}), r"must be \(N, M\)"),
        (lambda A, Y: (A, Y.T, {}), "transpose"),
        (lambda A, Y: (A, Y.T[:1], {}), "transpose"),
        (lambda A, Y: (A, Y, {"criterion": "oracle"}), "true number of blocks"),
        (lambda A, Y: (A, Y, {"min_blocks": 3, "max_blocks": 2}), "is above"),
    ],
)
def test_what_spoils_every_problem_is_raised(change, message):
    A, Y, options = change(*draw())
    with pytest.raises(msel.MselError, match=message):
        msel.select_each(A, Y, **options)


@dataclass(frozen=True)
class Shy(EbicR):
    """Changes `choose`, and inherits a `choose_each` that no longer matches it."""

    def choose(self, path):
        if path.problem.Y[0, 0] > 50:
            raise ZeroDivisionError("too loud")
        return msel.Choice.lowest(abs(len(c.blocks) - 1) for c in path.candidates)


def test_a_plugin_is_asked_for_each_problem_and_fails_alone():
    A, Y = draw()
    Y[0, 4] = 99
    results = like_a_loop(A, Y, criterion=Shy())
    assert isinstance(results.errors.pop(4), msel.MethodError)
    assert not results.errors


class Marginal:
    """Adds the blocks in the order of their correlation with Y."""

    name = "marginal"

    def generate(self, problem, max_blocks):
        order = np.argsort(-problem.design().energies(problem.Y))
        return msel.ModelPath.from_supports(problem, (order[: k + 1] for k in range(max_blocks)))

    def generate_each(self, batch, max_blocks):
        for blocks in np.argsort(-batch.energies()).T[:max_blocks]:
            batch.add(blocks)


def test_a_plugin_can_be_batched(only_batches):
    like_a_loop(*draw(), path=Marginal(), max_blocks=5)


def test_results_behave_as_selections_do():
    A, Y = draw()
    expected, results = msel.select(A.copy(), Y[:, 5]), msel.select_each(A, Y)
    A[:], Y[:] = 1, 1
    for found in (results[-1], results[4:][1], replace(results[5])):
        assert_same(found, expected)
    assert_same(pickle.loads(pickle.dumps(results[5])), expected)
    assert_same(pickle.loads(pickle.dumps(results))[5], expected)
    assert results[5].to_dict().keys() == expected.to_dict().keys()
    with pytest.raises(IndexError):
        results[6]


def test_memory_does_not_hold_every_problem_s_basis():
    A, Y = draw(100, 300, 3000)
    tracemalloc.start()
    msel.select_each(A, Y, max_blocks=30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 30 * 100 * 8 / 2
