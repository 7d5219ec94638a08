"""The summary, the notebook's HTML and the plot show all that a selection knows."""

import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import statsmodels.api as sm

import msel

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((150, 5)), columns=["rain", "temp", "clay", "sand", "silt"])
X["damp"] = X.rain + 0.01 * RNG.standard_normal(150)
NOISE = RNG.standard_normal(150)
SIGNAL = 5 + X.rain + X.damp - 2 * X.temp


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    """It has an outlier, and two columns that could stand in for each other."""
    y = (SIGNAL + NOISE).where(X.index != 17, -950).rename("crop")
    found = msel.select(X, y, intercept=True, noise="robust", path="search", criterion="evidence")
    sets = (msel.CredibleSet((0, 5), ("rain", "damp"), 0.97, 0.99),)
    inclusion = {1: 1.0, 0: 0.55, 5: 0.45, 2: 0.001}
    return replace(found, sets=sets, inclusion=inclusion, notes=("A <b>note</b>.",))


def panel(figure, title):
    (axes,) = (axes for axes in figure.axes if title in axes.get_title())
    return axes


def test_the_summarys_numbers_are_those_of_statsmodels():
    y = 1000 * (SIGNAL + NOISE)
    text = msel.select(X.drop(columns="damp"), y, intercept=True).summary()
    peer = sm.OLS(y, X[["rain", "temp"]].assign(**{"(intercept)": 1})).fit()
    for name, (low, high) in peer.conf_int().iterrows():
        numbers = [f"{value:,.0f}" for value in (peer.params[name], peer.bse[name], low, high)]
        assert "{} {} {} {} to {}".format(name, *numbers) in re.sub(" +", " ", text)
    assert f"Explained: {peer.rsquared:.1%} of the variance\n" in text and "too narrow" in text
    assert not re.search("MV|RMS", text) and max(map(len, text.splitlines())) <= 80


def test_noise_sets_and_notes_are_in_the_summary_the_notebook_and_the_json(result):
    (finding,) = (text for text in result.noise.findings if "17" in text)
    page = " ".join(ElementTree.fromstring(result._repr_html_()).itertext())
    for text in result.summary(), page:
        assert "Noise model: robust" in text and finding in text and "Note: A <b>note</b>." in text
        assert re.search(r"rain, damp +97.0% +0.99", text) and "as measured" in text
    assert finding in repr(result)
    record = result.to_dict()
    assert record["noise"]["name"] == "robust" and finding in record["noise"]["findings"]
    assert record["noise"]["parameters"]["set_aside"] == [17]
    assert record["notes"] == ["A <b>note</b>."]
    assert record["sets"] == [
        {"blocks": [0, 5], "labels": ["rain", "damp"], "probability": 0.97, "purity": 0.99}
    ]


def test_the_plot_shows_the_rows_set_aside_and_the_sets(result):
    figure = result.plot()
    assert panel(figure, "row by row").collections[-1].get_offsets().tolist() == [
        [17, pytest.approx(result.residuals[17])]
    ]
    axes = panel(figure, "Probability")
    names = [tick.get_text() for tick in axes.get_yticklabels()]
    bars = dict(zip(names, axes.patches, strict=True))
    assert {name: bar.get_width() for name, bar in bars.items()} == {
        "rain": 0.55,
        "damp": 0.45,
        "temp": 1,
    }
    rain, damp, temp = (bars[name].get_facecolor() for name in ("rain", "damp", "temp"))
    assert rain == damp != temp


def test_the_plot_shows_the_dependence_before_and_after():
    series = SIGNAL + scipy.signal.lfilter([1], [1, -0.8], NOISE)
    result = msel.select(X, series, intercept=True, noise="ar")
    before, after = panel(result.plot(), "Dependence").lines
    expected = sm.tsa.acf(result.residuals, nlags=20)[1:]
    assert before.get_ydata() == pytest.approx(expected) and expected[0] > 0.6
    assert abs(after.get_ydata()).max() < 0.25
    assert panel(msel.select(X, series, intercept=True).plot(), "Dependence").lines


@pytest.mark.parametrize("blocks", [3, 60])
def test_every_bar_has_its_name_and_no_labels_collide(blocks):
    A = RNG.standard_normal((300, 70))
    names = [f"{i} a rather long name for the column {i}" for i in range(70)]
    y = 1e5 * A[:, :blocks].sum(axis=1) + RNG.standard_normal(300)
    result = msel.select(A, y, names=names, max_blocks=65, keep=names[-1:], support=range(blocks))
    figure = result.plot()
    figure.draw_without_rendering()
    ticks = panel(figure, "Effects").get_yticklabels()
    assert {int(tick.get_text().split()[0]) for tick in ticks} == {*range(blocks), 69}
    boxes = []
    for axes in figure.axes:
        parts = [axes.title, axes.xaxis.label, axes.yaxis.label, axes.get_legend()]
        for axis in axes.xaxis, axes.yaxis:
            low, high = sorted(axis.get_view_interval())
            parts += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
        boxes += [part.get_window_extent() for part in parts if part is not None]
    boxes = [box for box in boxes if box.width and box.height]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_no_legend_lies_over_a_dense_signal():
    t = np.arange(900.0)
    y = np.sin(0.9 * t) + np.random.default_rng(0).normal(0, 0.3, 900)
    figure = msel.select(t, y, dictionary="sinusoids").plot()
    figure.draw_without_rendering()
    for axes in panel(figure, "Data and fit"), panel(figure, "Spectrum"):
        legend = axes.get_legend().get_window_extent()
        assert not any(legend.overlaps(other.get_window_extent()) for other in figure.axes)


def test_a_posterior_estimate_is_named_and_the_table_stays_the_refit():
    refit = msel.select(X, SIGNAL + NOISE, intercept=True)
    result = msel.select(X, SIGNAL + NOISE, intercept=True, estimate="posterior")
    assert result.to_dict()["estimate"] == "posterior" and "posterior mean" in result.summary()
    assert "posterior" in repr(result) and "posterior" in result.plot().get_suptitle()
    pd.testing.assert_frame_equal(result.table(), refit.table())
