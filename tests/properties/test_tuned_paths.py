"""Running ahead on a shortlist changes no path, even when the shortlist is often wrong."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import msel
import textbook
from drawing import draw, seeds
from msel_builtin import _pursuit
from msel_builtin.paths import blasso

sizes = st.sampled_from([1, 3, range(1, 5)])
correlations = st.sampled_from([0, 0.9, 0.999])
normalizations = st.sampled_from(["columns", "blocks", "none"])
depths = st.integers(2, 8)


@contextmanager
def running_ahead(depth):
    """At these sizes the shortlist holds hardly more than ``depth`` blocks."""
    with pytest.MonkeyPatch.context() as patch:
        for module, each in ((_pursuit, 1), (blasso, 2)):
            patch.setattr(module, "steps_per_pass", lambda *_, steps=depth * each: steps)
        yield


def generate(data, spec, depth, steps=10):
    with running_ahead(depth):
        problem = msel.Problem(data.A, data.Y, groups=data.groups)
        return msel.generate_path(problem, spec, max_blocks=steps)


def with_near_twins(data, seed, distance):
    noise = distance * np.random.default_rng([seed, 1]).standard_normal(data.A.shape)
    groups = np.r_[data.groups, data.groups + data.groups.max() + 1]
    return data._replace(A=np.hstack([data.A, data.A + noise]), groups=groups)


@settings(max_examples=60)
@given(seeds, sizes, correlations, normalizations, depths, st.booleans())
def test_bomp_equals_the_textbook(seed, size, rho, normalize, depth, imaginary):
    data = draw(seed, 60, 50, size, k=5, snr=5, rho=rho, imaginary=imaginary)
    expected = textbook.bomp(data.A, data.Y, data.groups, 10, normalize)
    for d in (1, depth):
        assert list(generate(data, f"bomp:normalize={normalize}", d).order) == expected


@given(seeds, sizes, depths, st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_bomp_settles_near_ties_as_the_textbook_does(seed, size, depth, distance):
    data = with_near_twins(draw(seed, 60, 25, size, k=5, snr=5), seed, distance)
    for d in (1, depth):
        assert list(generate(data, "bomp", d).order) == textbook.bomp(*data[:3], 10)


def check_blasso(data, normalize, depth):
    plain, tuned = (generate(data, f"blasso:normalize={normalize}", d, 8) for d in (1, depth))
    assert [c.blocks for c in tuned.candidates] == [c.blocks for c in plain.candidates]
    assert tuned.warnings == plain.warnings == ()
    return tuned.details


@settings(max_examples=40)
@given(seeds, sizes, correlations, depths, st.booleans())
@example(100_000_000, 1, 0.999, 3, False)  # an unlisted block enters and leaves within one step
def test_blasso_is_optimal_at_every_lambda(seed, size, rho, depth, imaginary):
    data = draw(seed, 60, 50, size, k=5, snr=5, rho=rho, imaginary=imaginary)
    details, blocks = (
        check_blasso(data, "columns", depth),
        textbook.scaled_blocks(data.A, data.groups),
    )
    for solve in zip(details["lambdas"], details["supports"], details["coefs"], strict=True):
        textbook.assert_lasso_optimal(blocks, data.Y, *solve)


@settings(max_examples=12)
@given(seeds, sizes, st.sampled_from([0, 0.9]), normalizations, depths)
def test_blasso_supports_equal_the_textbook(seed, size, rho, normalize, depth):
    data = draw(seed, 60, 30, size, k=4, snr=5, rho=rho)
    details = check_blasso(data, normalize, depth)
    A = data.A / np.linalg.norm(data.A, axis=0).max()
    blocks = textbook.scaled_blocks(A, data.groups, normalize)
    for lam, support in list(zip(details["lambdas"], details["supports"], strict=True))[1::2]:
        solution = textbook.block_lasso(blocks, data.Y, lam)
        assert {j for j, X in enumerate(solution) if X.any()} == set(support)


@given(seeds, sizes, depths, st.sampled_from([1e-2, 1e-4]))
def test_blasso_is_optimal_among_near_ties(seed, size, depth, distance):
    data = with_near_twins(draw(seed, 60, 25, size, k=5, snr=5), seed, distance)
    path, blocks = generate(data, "blasso", depth, 8), textbook.scaled_blocks(data.A, data.groups)
    assert path.warnings == ()
    assert {len(c.blocks) for c in path.candidates} == set(range(9))
    for solve in zip(*(path.details[key] for key in ("lambdas", "supports", "coefs")), strict=True):
        textbook.assert_lasso_optimal(blocks, data.Y, *solve)


@pytest.mark.parametrize("spec", ["bomp", "blasso"])
@given(seed=seeds, size=sizes, depth=depths)
@example(seed=998, size=1, depth=8)  # the shortlist ends between two twins
def test_of_exact_twins_only_the_first_enters(spec, seed, size, depth):
    data = draw(seed, 60, 25, size, k=5, snr=5)
    assert (
        generate(with_near_twins(data, seed, 0), spec, depth).order == generate(data, spec, 1).order
    )


def test_the_shortlist_of_these_tests_is_often_wrong(monkeypatch):
    undone, truncate = [], msel.Projection.truncate

    def counting(self, size):
        undone.append(len(self.blocks) > size)
        truncate(self, size)

    monkeypatch.setattr(msel.Projection, "truncate", counting)
    for seed in range(10):
        generate(draw(seed, 60, 50, 3, k=5, snr=5, rho=0.9), "bomp", 4)
    assert 0.3 < np.mean(undone) < 1


@settings(max_examples=60)
@given(seeds, sizes, st.floats(-10, -1), st.sampled_from([0, 3, 11, 100]), st.integers(0, 3))
def test_a_clear_leader_is_the_exact_one(seed, size, closeness, spread, model):
    data = with_near_twins(draw(seed, 60, 25, size, k=5, snr=5), seed, 10**closeness)
    rng = np.random.default_rng([seed, 2])
    A = data.A + rng.choice([0, 10, 1e4]) * (model == 1)
    A = A * 10 ** rng.uniform(-spread, spread, A.shape[1])
    options = [{}, {"intercept": True}, {"weights": rng.exponential(size=60) ** 9}, {"keep": [1]}]
    problem = msel.Problem(A, data.Y, groups=data.groups, **options[model])
    for design in map(problem.design, ["columns", "blocks", "none"]):
        scores = design.energies(problem.Y) / design.widths
        for among in rng.random((8, problem.n_blocks)) < 0.7:
            assert design.quick_look()(problem.Y, among) in (None, (scores * among).argmax())


def test_a_quick_look_settles_an_ordinary_step_and_never_a_tie():
    data = draw(0, 60, 25, 3, k=5, snr=5)
    best = textbook.bomp(*data[:3], 1)[0]
    for case, expected in ((data, best), (with_near_twins(data, 0, 1e-9), None)):
        problem = msel.Problem(case.A, case.Y, groups=case.groups)
        design = problem.design()
        assert design.quick_look()(problem.Y, design.live) == expected
        assert design.quick_look()(problem.Y, ~design.live) is None
