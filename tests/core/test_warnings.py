"""Each warning fires where the answer is doubtful, and seldom elsewhere."""

import numpy as np
import pytest

import msel
from drawing import codes, draw
from msel_builtin.checks.residuals import overlap, sphericity


def rate(code, trials=40, correlation=0.0, **scenario):
    count = 0
    for seed in range(trials):
        A, Y, groups, _, X = draw(seed, **scenario)
        noise = Y - A @ X
        common = noise.std() * np.random.default_rng([seed, 1]).standard_normal((len(Y), 1))
        Y = A @ X + np.sqrt(1 - correlation) * noise + np.sqrt(correlation) * common
        count += code in codes(msel.select(A, Y, groups=groups, max_blocks=7))
    return count / trials


PAPER = {"N": 150, "blocks": 100, "size": 10, "L": 5, "snr": 0}


def test_no_signal():
    assert rate("no-signal", **PAPER, k=0) >= 0.95
    assert rate("no-signal", **PAPER, k=4) <= 0.05


def test_correlated_noise():
    assert (
        rate("correlated-noise", correlation=0.5, N=100, blocks=1000, size=1, L=10, k=4, snr=0)
        >= 0.95
    )
    assert rate("correlated-noise", **PAPER, k=4) <= 0.05


@pytest.mark.parametrize("L", [28, 30, 120])
def test_as_many_responses_as_rows(L):
    scenario = {"N": 30, "blocks": 60, "size": 1, "L": L, "snr": 0, "trials": 20}
    assert rate("correlated-noise", correlation=0.5, **scenario) >= 0.95
    assert rate("correlated-noise", **scenario) <= 0.05
    assert rate("no-signal", **scenario) <= 0.05


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize(("n", "L"), [(50, 2), (20, 20), (5, 60)])
def test_the_sphericity_test_holds_its_level(n, L, imaginary):
    real, other = np.random.default_rng(0).standard_normal((2, 1500, n, L))
    p_values = np.array(
        [sphericity(overlap(R), n, L, bool(imaginary))[0] for R in real + imaginary * other]
    )
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("code", ["no-signal", "correlated-noise"])
def test_the_remedy_is_named(code):
    A, Y, groups, *_ = draw(**PAPER, k=0)
    Y = Y + Y[:, :1] * (code == "correlated-noise")
    messages = {w.code: w.message for w in msel.select(A, Y, groups=groups).warnings}
    assert "path='search', criterion='evidence'" in messages[code]


def test_nonzero_mean():
    A, Y, groups, *_ = draw()
    assert "nonzero-mean" in codes(msel.select(A, Y + 5, groups=groups))
    assert "nonzero-mean" not in codes(msel.select(A, Y + 5, groups=groups, intercept=True))
    assert "nonzero-mean" not in codes(msel.select(np.c_[A, np.ones(60)], Y + 5, keep=[24]))
    assert rate("nonzero-mean") == 0


def test_path_end():
    A, Y, groups, *_ = draw()
    assert "path-end" in codes(msel.select(A, Y, groups=groups, max_blocks=2))
    assert codes(msel.select(A, Y, groups=groups, max_blocks=4)) == set()
    A, Y, groups, *_ = draw(blocks=3)
    assert codes(msel.select(A, Y, groups=groups)) == set()


def test_a_fit_that_rounding_spoils():
    x = np.linspace(0, 1, 60)
    A, y = np.vander(x, 40, increasing=True), draw(k=0).Y[:, 0]
    assert "degenerate-columns" in codes(msel.select(A, y, criterion="oracle:k=22"))
    assert "degenerate-columns" not in codes(msel.select(A, y, criterion="oracle:k=5"))
