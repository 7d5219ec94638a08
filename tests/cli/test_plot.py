from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import msel
from msel._results.coefficients import block_effects
from msel._results.plot.selection import MAX_POINTS


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_panels_show_the_scores_the_norms_and_the_residuals(arrays):
    result = msel.select(**arrays, support=[3, 5], keep=[0])
    figure = result.plot()
    scores, norms, residuals = figure.axes
    assert figure is plt.gcf()
    assert_allclose(scores.lines[0].get_ydata(), result.scores)
    assert_allclose(scores.lines[-1].get_xydata(), [[2, min(result.scores)]])
    assert [tick.get_text() for tick in norms.get_yticklabels()] == ["3", "7", "0", "5"]
    effects = [arrays["A"][:, j : j + 2] @ result.coef[j : j + 2] for j in (6, 14, 0)]
    assert_allclose(
        [bar.get_width() for bar in norms.patches], np.mean(np.square(effects), (1, 2)) ** 0.5
    )
    kinds = {text.get_text() for text in norms.get_legend().get_texts()}
    assert kinds == {"selected", "selected, not true", "kept", "true, missed"}
    fitted = result.predict(arrays["A"]).ravel()
    assert_allclose(
        residuals.collections[0].get_offsets(), np.c_[fitted, arrays["Y"].ravel() - fitted]
    )


def test_norms_ignore_units_offsets_and_rows_without_weight(arrays):
    expected = block_effects(msel.select(**arrays, intercept=True))
    A = np.r_[(arrays["A"] + 9) * np.logspace(-50, 50, 24), np.ones((1, 24))]
    Y, weights = np.r_[arrays["Y"], [[99, 99]]], [4] * 80 + [0]
    result = msel.select(A, Y, block_size=2, intercept=True, weights=weights)
    assert block_effects(result) == pytest.approx(expected)


def test_probabilities_get_a_logarithmic_axis(arrays):
    scales = [
        msel.select(**arrays, criterion=c).plot().axes[0].get_yscale() for c in ("grrt", "ebic")
    ]
    assert scales == ["log", "linear"]


def test_a_large_complex_fit_keeps_its_outlier_and_all_its_blocks():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 40))
    Y = A[:, :25] @ rng.standard_normal((25, 50)) + 0.1j * rng.standard_normal((300, 50))
    Y[7, 7] += 5j
    result = msel.select(A, Y)
    _, norms, residuals = result.plot().axes[:3]
    assert [line[0, 0] for line in norms.collections[0].get_segments()] == list(result.blocks)
    shown = residuals.collections[0].get_offsets()[:, 1]
    assert len(shown) <= MAX_POINTS + 100 and shown.max() == result.residuals[7, 7].imag


@pytest.mark.parametrize(("name", "start"), [("fit.PNG", b"\x89PNG"), ("fit.pdf", b"%PDF")])
def test_the_suffix_names_the_format(cli, arrays, name, start):
    cli("select", "data.npz", "--plot", name)
    assert Path(name).read_bytes().startswith(start) and not plt.get_fignums()
