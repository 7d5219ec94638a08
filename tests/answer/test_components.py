"""How the tables, the plot and the predictions treat the blocks that a dictionary built."""

import re

import numpy as np
import pandas as pd
import pytest

import msel

rng = np.random.default_rng(0)
t = np.arange(300.0)
NOISE = 0.1 * rng.normal(size=300)


def test_a_value_and_its_error_end_at_the_same_place():
    summary = msel.select(t, np.cos(0.7 * t) + NOISE, dictionary="sinusoids").summary()
    pairs = re.findall(r"\.(\d+) ± 0\.(\d+)\b", summary)
    assert len(pairs) == 3 and all(len(value) == len(error) for value, error in pairs)


def test_each_harmonic_has_its_own_amplitude_in_the_table():
    y = 3 * np.cos(0.4 * t) + np.sin(0.8 * t) + NOISE
    table = msel.select(t, y, dictionary="sinusoids:harmonics=2").table()
    assert table.amplitude.tolist() == pytest.approx([3, 1, 3, 1], abs=0.05)
    assert table.estimate.abs().tolist() == pytest.approx([3, 0, 0, 1], abs=0.1)


def test_curves_predict_no_rows():
    X = pd.DataFrame(rng.normal(size=(300, 2)), columns=[*"ab"])
    result = msel.select(X, np.cos(2 * X.a) + NOISE, dictionary="terms")
    assert result.labels == ("curve(a)",) and result.predict(X.head(0)).shape == (0,)


def test_a_run_is_drawn_under_its_label(tmp_path):
    X = rng.normal(size=(300, 30))
    figure = msel.select(X, X[:, 5:9].sum(axis=1) + NOISE, block_size="auto").plot(
        tmp_path / "a.png"
    )
    assert "5…8" in [text.get_text() for axes in figure.axes for text in axes.get_yticklabels()]
