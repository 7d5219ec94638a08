"""block_size="auto": the engine against enumeration, and the answers that users get."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.fft import dct
from scipy.special import logsumexp

import msel
from msel_builtin.runs.propagation import Cavities, Chain, ChainPosterior, Sites

CHAIN = Chain(np.array([9.0, 1.0]), np.array([1.0, 2.0]), start=0.2, stop=0.3, drift=0.1)
# The same chain, written out.
TRANSITIONS = np.array([[0.8, 0.2 / 3, 0.4 / 3], [0.3, 0.665, 0.035], [0.3, 0.035, 0.665]])
RUNS = [(10, 13), (40, 52), (113, 120)]
COLUMNS = [column for run in RUNS for column in range(*run)]


def all_states(p):
    """Every sequence of states, with the state before each entry, and its log-prior."""
    states = np.array(list(itertools.product(range(3), repeat=p)))
    before = np.pad(states, ((0, 0), (1, 0)))[:, :-1]
    return states, before, np.log(TRANSITIONS[before, states]).sum(axis=1)


@pytest.mark.parametrize("p", [1, 2, 5, 7])
def test_the_forward_backward_pass_equals_enumeration(p):
    log_likelihoods = 5 * np.random.default_rng(p).standard_normal((p, 3))
    states, before, log = all_states(p)
    log = log + log_likelihoods[np.arange(p), states].sum(axis=1)
    weights, counts = np.exp(log - logsumexp(log)), np.zeros((3, 3))
    np.add.at(counts, (before, states), weights[:, None])
    marginals = np.stack([weights @ (states == k) for k in range(3)], axis=1)
    for found, exact in zip(
        CHAIN.posterior(log_likelihoods), (marginals, counts, logsumexp(log)), strict=True
    ):
        assert_allclose(found, exact, atol=1e-8)


def normal(rng, shape, imaginary=False):
    real = rng.standard_normal(shape)
    return (real + 1j * rng.standard_normal(shape)) / 2**0.5 if imaginary else real


@pytest.mark.parametrize(("L", "imaginary"), [(1, False), (2, False), (1, True)])
@pytest.mark.parametrize(("orthogonal", "tolerance"), [(True, 1e-6), (False, 0.05)])
def test_probabilities_mean_and_evidence_equal_enumeration(L, imaginary, orthogonal, tolerance):
    """Expectation propagation is exact for orthogonal columns, and otherwise close."""
    rng, N, p, noise = np.random.default_rng(0), 14, 7, 0.25
    A = normal(rng, (N, p), imaginary)
    A = np.linalg.qr(A)[0] if orthogonal else A / np.linalg.norm(A, axis=0)
    Y = A[:, 2:5] @ normal(rng, (3, L), imaginary) * 1.5 + noise**0.5 * normal(
        rng, (N, L), imaginary
    )
    states, _, log = all_states(p)
    variances = np.append(0, CHAIN.variances)[states]
    C = (A * variances[:, None]) @ A.conj().T + noise * np.eye(N)
    solved = np.linalg.solve(C, Y[None])
    cost = L * np.linalg.slogdet(C)[1] + (Y.conj() * solved).real.sum(axis=(1, 2))
    log = log - cost * (1 if imaginary else 0.5)
    weights = np.exp(log - logsumexp(log))

    sites = Sites(np.zeros((p, L), Y.dtype), np.ones(p))
    for _ in range(40):
        posterior = ChainPosterior(Cavities(A, Y, N, sites, noise), CHAIN)
        sites = posterior.updated(sites, 0.5)
    exact = weights @ (states > 0)
    assert ((exact > 0.1) & (exact < 0.9)).any()  # so that the test is of probabilities
    assert_allclose(posterior.probabilities, exact, atol=tolerance)
    mean = np.tensordot(weights, variances[:, :, None] * (A.conj().T @ solved), 1)
    assert_allclose(posterior.mean, mean, atol=tolerance)
    assert posterior.log_evidence == pytest.approx(logsumexp(log), abs=4 * tolerance)


def draw(L=1, imaginary=False, noise=0.2, columns=COLUMNS, N=60):
    rng = np.random.default_rng(0)
    A, X = normal(rng, (N, 120), imaginary), np.zeros((120, L))
    X[columns] = rng.choice([-1, 1], (len(columns), L))
    return A, A @ X + noise * normal(rng, (N, L), imaginary)


def runs_of(selection):
    return sorted((c.parameters["start"], c.parameters["stop"]) for c in selection.components)


@pytest.mark.parametrize("call", [msel.select, msel.analyze])
@pytest.mark.parametrize(("L", "imaginary"), [(1, False), (3, False), (2, True)])
def test_runs_are_found_and_fitted_in_the_users_numbering(call, L, imaginary):
    A, Y = draw(L, imaginary)
    found = call(A, Y, block_size="auto", intercept=False)
    assert runs_of(found) == RUNS
    assert {component.kind for component in found.components} == {"run"}
    assert found.columns.tolist() == COLUMNS
    expected = np.zeros((120, L), Y.dtype)
    expected[COLUMNS] = np.linalg.lstsq(A[:, COLUMNS], Y, rcond=None)[0]
    assert_allclose(found.coef, expected, atol=1e-10)
    assert not found.warnings


def test_scattered_columns_stay_single():
    A, Y = draw(columns=[3, 30, 32, 77, 119])
    assert msel.select(A, Y, block_size="auto").columns.tolist() == [3, 30, 32, 77, 119]


def test_each_run_has_a_strength_of_its_own():
    A, Y = draw(noise=0.1, N=80)
    assert runs_of(msel.select(A, Y[:, 0] + 300 * A[:, 80:84].sum(axis=1), block_size="auto")) == [
        *RUNS[:2],
        (80, 84),
        RUNS[2],
    ]


def test_responses_in_other_units_and_copies_of_one_count_for_no_more():
    A, Y = draw(L=2, noise=0.7)
    plain = msel.analyze(A, Y, block_size="auto", noise="white")
    Y = np.column_stack([Y[:, 0], 1e3 * Y[:, 1], -Y[:, 0], 0 * Y[:, 0]])
    mixed = msel.analyze(A, Y, block_size="auto", noise="white", estimate="posterior")
    probabilities = [[*found.input_inclusion.values()] for found in (plain, mixed)]
    assert_allclose(*probabilities, atol=0.2)
    assert runs_of(mixed) == runs_of(plain)
    assert_allclose(mixed.coef[:, 2:], np.outer(mixed.coef[:, 0], [-1, 0]), atol=1e-8)


def test_a_noise_model_is_used_in_the_search():
    A, Y = draw(N=100)
    Y[[5, 50, 70]] += 25
    found = msel.analyze(A, Y, block_size="auto")
    assert (runs_of(found), found.noise.name) == (RUNS, "robust")


def test_a_kept_column_splits_a_run_and_a_zero_column_has_no_probability():
    A, Y = draw()
    A[:, 0] = 0
    found = msel.select(scipy.sparse.csc_array(A), Y, block_size="auto", keep=[45])
    assert runs_of(found) == [(10, 13), (40, 45), (46, 52), (113, 120)]
    assert found.input_inclusion["0"] == 0


@pytest.mark.parametrize("estimate", ["refit", "posterior"])
def test_noiseless_data_pure_noise_and_no_data(estimate):
    A, Y = draw(noise=0)
    exact = msel.analyze(A, Y, block_size="auto", estimate=estimate)
    assert runs_of(exact) == RUNS
    assert_allclose(exact.residuals, 0, atol=1e-10)
    for Y in draw(columns=[])[1], np.zeros(60):
        assert msel.analyze(A, Y, block_size="auto", estimate=estimate).components == ()


def error_db(x, **options):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, len(x)))
    y = A @ x + 0.03 * np.linalg.norm(x) * rng.standard_normal(100)
    coef = msel.select(A, y, estimate="posterior", **options).coef
    return 20 * np.log10(np.linalg.norm(coef - x) / np.linalg.norm(x))


@pytest.mark.parametrize("transform", [dct, np.asarray])
def test_the_posterior_mean_of_a_signal_that_is_not_sparse_matches_bsbl(transform):
    series = scipy.signal.lfilter([1], [1, -1.8, 0.81], np.random.default_rng(1).normal(size=256))
    x = transform(series)
    assert error_db(x, block_size="auto") < min(-15, error_db(x, block_size=16, path="bsbl") + 1.5)


def test_the_answer_is_shown_stored_and_used_on_new_rows(tmp_path):
    A, Y = draw()
    table = pd.DataFrame(A).add_prefix("w")
    found = msel.analyze(table, Y[:, 0], block_size="auto")
    assert "w40…w51" in found.summary()
    components = json.loads(json.dumps(found.to_dict()))["components"]
    assert {"start": 40, "stop": 52} in [component["parameters"] for component in components]
    found.save(tmp_path / "fit.npz")
    for model in found, msel.load_fit(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(found)):
        assert_allclose(model.predict(table[:5]), A[:5] @ found.coef + found.intercept)
    (axes,) = [axes for axes in found.plot().axes if "in a run" in axes.get_title()]
    assert_allclose(axes.patches[0].get_data().values, [*found.input_inclusion.values()])


def test_blocks_of_several_columns_are_refused():
    with pytest.raises(msel.NotApplicable, match="single columns"):
        msel.select(*draw(), dictionary="runs", block_size=4)


@pytest.mark.parametrize(
    ("columns", "noise", "hint"),
    [
        ([3, 30, 32, 77, 119], 0.2, None),
        ([], 1, None),
        (range(40, 46), 0.2, "lie next to each other"),
        (range(40, 64), 1, "together explain"),
    ],
)
def test_analyze_points_to_runs_where_the_support_is_clustered(columns, noise, hint):
    found = msel.analyze(*draw(columns=list(columns), noise=noise, N=80))
    hints = [note for note in found.notes if "block_size='auto'" in note.replace('"', "'")]
    assert [hint in note for note in hints] == [True] * bool(hint)


def test_a_curve_is_noticed_beside_overlapping_groups():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 4))
    y = A[:, 0] + A[:, 3] + A[:, 3] ** 2 + rng.normal(0, 0.3, 200)
    result = msel.analyze(A, y, groups=[[0, 1], [1, 2], [3]], noise="white")
    codes = {warning.code for warning in result.warnings}
    assert "nonlinear" in codes and "check-failed" not in codes
