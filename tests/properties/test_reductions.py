"""The general formulas against each special case, written out on its own."""

from math import comb, log, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta, ortho_group

import msel
import textbook
from drawing import GENERATORS, assert_same, draw, every_criterion, seeds

snrs = st.floats(-5, 40)
weights = st.floats(0, 2)
some = st.integers(2, 4)
paths = st.sampled_from(["bomp", "blasso"])


def fits(data, result):
    """(k, RSS) along the scored path, by fresh least squares."""
    return [
        (len(c.blocks), textbook.rss(data.A[:, textbook.columns_of(data.groups, c.blocks)], data.Y))
        for c in result.path.candidates
    ]


def check(data, path, weight, ebicr, ebic, grrt):
    """``ebicr(k, rss, rss0)``, ``ebic(k, rss)``; ``grrt(k)`` is step k's beta law."""

    def run(criterion):
        return msel.select(data.A, data.Y, groups=data.groups, path=path, criterion=criterion)

    rss0, count = np.sum(data.Y**2), data.groups.max() + 1
    for spec, formula in [
        (f"ebicr:zeta={weight}", lambda k, rss: ebicr(k, rss, rss0)),
        (f"ebic:gamma={weight}", ebic),
    ]:
        result = run(spec)
        expected = [formula(*fit) for fit in fits(data, result)]
        np.testing.assert_allclose(result.scores, expected, rtol=1e-8, atol=1e-8)
        assert result.index == np.argmin(expected)
    result = run("grrt")
    rss = [value for _, value in fits(data, result)]
    K = len(rss) - 1
    thresholds = {k: grrt(k).ppf(0.01 / (K * (count - k + 1))) for k in range(1, K + 1)}
    passing = [k for k, bound in thresholds.items() if rss[k] / rss[k - 1] < bound]
    assert len(result.blocks) == max(passing, default=0)


@given(seeds, snrs, weights, paths)
def test_smv(seed, snr, z, path):
    N, p = 24, 40
    check(
        draw(seed, N, p, 1, 1, snr=snr), path, z,
        lambda k, rss, rss0: N * log(rss / N) + k * log(N / (2 * pi))
        + (k + 2) * log(rss0 / rss) + 2 * k * z * log(p),
        lambda k, rss: N * log(rss / N) + k * log(N) + 2 * z * log(comb(p, k)),
        lambda k: beta((N - k) / 2, 1 / 2),
    )  # fmt: skip


@given(seeds, snrs, weights, paths, some)
def test_mmv(seed, snr, z, path, L):
    N, p = 20, 40
    check(
        draw(seed, N, p, 1, L, snr=snr), path, z,
        lambda k, rss, rss0: N * L * log(rss / (N * L)) + k * L * log(N / (2 * pi))
        + (k * L + 2) * log(rss0 / rss) + 2 * k * z * log(p),
        lambda k, rss: N * L * log(rss / (N * L)) + k * L * log(N * L) + 2 * z * log(comb(p, k)),
        lambda k: beta((N - k) * L / 2, L / 2),
    )  # fmt: skip


@given(seeds, snrs, weights, paths, some)
def test_bsmv(seed, snr, z, path, b):
    N, count = 40, 25
    check(
        draw(seed, N, count, b, 1, snr=snr), path, z,
        lambda k, rss, rss0: N * log(rss / N) + k * b * log(N / (2 * pi * b))
        + (k * b + 2) * log(rss0 / rss) + 2 * k * z * log(count),
        lambda k, rss: N * log(rss / N) + k * b * log(N) + 2 * z * log(comb(count, k)),
        lambda k: beta((N - k * b) / 2, b / 2),
    )  # fmt: skip


@given(seeds, snrs, paths, some, st.integers(1, 3))
def test_several_responses_equal_the_vectorised_problem(seed, snr, path, L, size):
    A, Y, groups, *_ = draw(seed, 30, 20, size, L, snr=snr)
    for criterion in ("ebicr", "ebic", "grrt"):
        options = {"path": path, "criterion": criterion, "max_blocks": 5}
        matrix = msel.select(A, Y, groups=groups, **options)
        vector = msel.select(
            np.kron(np.eye(L), A), Y.T.ravel(), groups=np.tile(groups, L), **options
        )
        assert matrix.blocks == vector.blocks
        for a, b in zip(matrix.path.candidates, vector.path.candidates, strict=True):
            assert (a.blocks, a.rank * L, a.rss) == (b.blocks, b.rank, pytest.approx(b.rss))
        assert matrix.scores == pytest.approx(vector.scores)
        np.testing.assert_allclose(matrix.coef.T.ravel(), vector.coef, atol=1e-9)


@pytest.mark.parametrize("path", GENERATORS)
@settings(max_examples=8)
@given(seed=seeds, snr=snrs)
def test_rotating_responses_and_permuting_rows_change_nothing(path, seed, snr):
    A, Y, groups, *_ = draw(seed, 30, size=range(1, 4), L=3, snr=snr)
    rows, Q = np.random.default_rng(seed).permutation(30), ortho_group.rvs(3, random_state=seed)
    options = {"groups": groups, "without": ["cv"], "max_blocks": 5}
    before = every_criterion(A, Y, path, **options)
    assert_same(before, every_criterion(A[rows], Y[rows], path, **options))
    assert_same(before, every_criterion(A, Y @ Q, path, **options), coef=False)


@pytest.mark.parametrize("path", GENERATORS)
@settings(max_examples=8)
@given(seed=seeds, snr=snrs)
def test_permuting_columns_only_relabels(path, seed, snr):
    A, Y, groups, *_ = draw(seed, 30, size=range(1, 4), snr=snr)
    order = np.random.default_rng(seed).permutation(len(groups))
    before = every_criterion(A, Y, path, groups=groups, max_blocks=5)
    for name, after in every_criterion(
        A[:, order], Y, path, groups=groups[order], max_blocks=5
    ).items():
        assert set(after.labels) == set(before[name].labels)
        np.testing.assert_allclose(after.coef, before[name].coef[order], atol=1e-9)


@pytest.mark.parametrize("path", ["bomp", "blasso"])
@settings(max_examples=12)
@given(seed=seeds, snr=snrs, L=st.integers(1, 3), size=st.integers(1, 3))
def test_a_complex_problem_equals_its_real_embedding(path, seed, snr, L, size):
    A, Y, groups, *_ = draw(seed, 30, 15, size, L, snr=snr, imaginary=True)
    options = {"without": ["cv", "evidence"], "max_blocks": 5}
    given_ = every_criterion(A, Y, path, groups=groups, **options)
    real = np.block([[A.real, -A.imag], [A.imag, A.real]]), np.vstack([Y.real, Y.imag])
    for name, embedded in every_criterion(
        *real, path, groups=np.tile(groups, 2), **options
    ).items():
        result = given_[name]
        assert [c.blocks for c in result.path.candidates] == [
            c.blocks for c in embedded.path.candidates
        ]
        assert result.blocks == embedded.blocks
        assert result.scores == pytest.approx(embedded.scores), name
        np.testing.assert_allclose(
            np.vstack([result.coef.real, result.coef.imag]), embedded.coef, atol=1e-9
        )
