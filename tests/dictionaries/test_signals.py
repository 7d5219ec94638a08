"""Sources off the grid: their number, parameters and errors, and what is refused."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import msel
from msel.cli import main
from msel_builtin.scenarios.off_grid import OffGrid

NIST = Path(__file__).parents[3] / "shared" / "data" / "nist"
T = np.arange(120.0)


def tones(t, *values):
    return sum(a * np.cos(2 * np.pi * f * t + phase) for f, a, phase in np.reshape(values, (-1, 3)))


TRUTH = [0.0731, 2.0, 0.4, 0.3117, 0.7, -1.1]
NOISE = 0.2 * np.random.default_rng(0).standard_normal(120)
Y = tones(T, *TRUTH) + NOISE


def found(result, name="frequency"):
    return [component.parameters[name] for component in result.components]


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("snr_db", [15, 60])
@pytest.mark.parametrize("signal", ["directions", "tones", "echoes", "chord", "peaks"])
def test_each_kind_is_counted_at_any_noise_level(signal, snr_db):
    sample = OffGrid(signal=signal, sources=3, snr_db=snr_db).draw(np.random.default_rng(1))
    ((name, tolerance),) = sample.tolerances.items()
    for function in msel.select, msel.analyze:
        result = function(sample.A, sample.Y, dictionary=sample.dictionary, intercept=False)
        assert_allclose(found(result, name), found(sample, name), atol=tolerance)


def test_estimates_and_errors_are_those_of_scipys_curve_fit():
    values, covariance = curve_fit(tones, T, Y, TRUTH)
    components = msel.select(T, Y, dictionary="sinusoids").components
    own = [(c.parameters["frequency"], c.amplitude, c.phase) for c in components]
    errors = [(c.errors["frequency"], c.amplitude_error, c.phase_error) for c in components]
    assert_allclose(np.ravel(own), values, rtol=1e-3)
    assert_allclose(np.ravel(errors), np.sqrt(covariance.diagonal()), rtol=0.03)


@pytest.mark.skipif(not NIST.exists(), reason="NIST's reference data is not at hand")
@pytest.mark.parametrize(
    ("name", "dictionary", "expected"),
    [
        ("Lanczos3", "decays", [0.95498, 2.9516, 4.9864]),
        ("Gauss1", ["peaks", "decays"], [67.481, 178.998, 0.010497]),
        ("Gauss3", ["peaks", "decays"], [111.636, 147.762, 0.010946]),
    ],
)
def test_nists_certified_values(name, dictionary, expected):
    y, x = np.loadtxt(NIST / f"{name}.dat", skiprows=60).T
    components = msel.select(x, y, dictionary=dictionary).components
    assert_allclose([next(iter(c.parameters.values())) for c in components], expected, rtol=1e-3)


@pytest.mark.parametrize("path", ["bomp", "search", "blasso"])
@pytest.mark.parametrize("criterion", ["ebicr", "grrt", "evidence", "ebic", "fdr", "cv:rule=1se"])
def test_any_pair_of_methods(path, criterion):
    result = msel.select(T, Y, dictionary="sinusoids", path=path, criterion=criterion)
    assert_allclose(found(result), TRUTH[::3], atol=1e-3)


@pytest.mark.parametrize("noise", ["ar", "robust"])
def test_the_noise_is_modelled_beside_the_tones(noise):
    wrong = lfilter([1], [1, -0.7], NOISE) if noise == "ar" else NOISE + 9 * (T % 41 == 7)
    result = msel.analyze(T, tones(T, *TRUTH) + wrong, dictionary="sinusoids")
    assert result.noise.name == noise
    assert_allclose(found(result), TRUTH[::3], atol=1e-3)
    assert pickle.loads(pickle.dumps(result)).labels == result.labels


def test_a_season_that_passes_for_a_series_is_not_lost_in_silence():
    y = (1 + T / 30) * (5 + np.cos(np.pi * T / 6) + 0.5 * np.cos(np.pi * T / 3)) + NOISE / 4
    result = msel.analyze(T, y, dictionary="sinusoids")
    assert "absorbed-signal" in codes(result) or min(abs(np.r_[found(result), 1] - 1 / 12)) < 0.01


def test_pure_noise_has_no_component():
    assert msel.analyze(T, NOISE, dictionary="sinusoids").components == ()


def test_a_table_goes_from_the_command_line_to_a_forecast(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load = np.random.default_rng(1).standard_normal(120)
    pd.DataFrame({"t": T, "load": load, "y": Y + 3 * load + 5}).to_csv("a.csv", index=False)
    pd.DataFrame({"t": T[:9] + 120, "load": 1.0}).to_csv("new.csv", index=False)
    words = "analyze a.csv --response y --dictionary sinusoids:of=t --json --out f.npz --plot p.png"
    answer = json.loads(CliRunner().invoke(main, words.split()).stdout)
    assert [c["inputs"] for c in answer["components"]] == [["t"], ["t"], ["load"]]
    forecast = pd.read_csv(io.StringIO(CliRunner().invoke(main, "predict f.npz new.csv").stdout))
    assert_allclose(forecast["y"], tones(T[:9] + 120, *TRUTH) + 8, atol=0.25)
    assert Path("p.png").stat().st_size


def test_a_users_function_is_given_again_to_a_saved_fit(tmp_path):
    atoms = msel.Atoms(lambda t, at, width: np.tanh((t - at) / width), at=(0, 120), width=(1, 20))
    result = msel.select(T, 4 * np.tanh((T - 40.3) / 5) + NOISE, dictionary=atoms)
    assert_allclose(found(result, "at"), [40.3], atol=0.2)
    result.save(file := tmp_path / "fit.npz")
    assert_allclose(msel.load_fit(file, dictionary=atoms).predict(T + 9), result.predict(T + 9))
    with pytest.raises(msel.MselError, match="dictionary"):
        msel.load_fit(file).predict(T)


def test_a_sampled_design_is_warned_of_and_then_interpolated():
    A = np.exp(-0.5 * ((T[:, None] - T[::2]) / 5) ** 2)
    y = np.exp(-0.5 * ((T[:, None] - [31.1, 80.7]) / 5) ** 2).sum(axis=1) + NOISE / 100
    assert "off-grid" in codes(msel.select(A, y))
    result = msel.select(A, y, dictionary="grid")
    assert_allclose(found(result, "position"), [15.55, 40.35], atol=0.01)
    assert not result.warnings


@pytest.mark.parametrize("dictionary", [None, "grid"])
def test_a_source_that_a_coarse_grid_splits_in_two_is_warned_of(dictionary):
    rng, t = np.random.default_rng(0), np.arange(400)

    def harmonics(frequency):
        angles = 2 * np.pi * frequency * np.outer(t, np.arange(1, 6))
        return np.hstack([np.cos(angles), np.sin(angles)])

    A = np.hstack([harmonics(0.02 * 1.007**step) for step in range(200)])
    y = harmonics(0.02 * 1.007**190.5) @ np.tile(0.8 ** np.arange(5), 2) + rng.normal(0, 0.8, 400)
    result = msel.analyze(A, y, block_size=10, dictionary=dictionary)
    assert len(result.blocks) == 2
    assert "off-grid" in codes(result)


def test_aliases_and_bounds_are_reported():
    assert "alias" in codes(msel.select(T, Y, dictionary="sinusoids:high=1"))
    assert "at-bound" in codes(msel.select(T, Y, dictionary="sinusoids:low=0.075"))


@pytest.mark.parametrize(
    ("function", "bounds", "message"),
    [
        (lambda t, a: t * a, (2, 1), "empty"),
        (lambda t, a: 1 / 0, (0, 1), "ZeroDivisionError"),
        (lambda t, a: np.log(t - a), (0, 9), "NaN"),
        (lambda t, a: t[1:], (0, 1), "shape"),
        (lambda t, a: np.sin(a * t), (0, 1e9), "narrow"),
    ],
)
def test_bad_atoms_are_refused(function, bounds, message):
    with pytest.raises(msel.MselError, match=message):
        msel.select(T, Y, dictionary=msel.Atoms(function, a=bounds))


def test_a_formula_that_jumps_is_refused():
    with pytest.raises(msel.MselError, match="smoothly with at"):
        msel.select(T, Y, dictionary=msel.Atoms(lambda t, at: t > at, at=(0, 119)))


def test_many_equal_tones_in_few_rows_are_found():
    rng = np.random.default_rng(0)
    truth = (4 * np.arange(14) + 3 + rng.uniform(-1, 1, 14)) / 120
    y = tones(T, *np.c_[truth, np.ones(14), rng.uniform(0, 6, 14)].ravel()) + NOISE / 2
    assert_allclose(found(msel.analyze(T, y, dictionary="sinusoids")), truth, atol=1e-3)


def test_four_equal_tones_in_24_rows_are_found_though_the_first_do_not_pay():
    rng, truth = np.random.default_rng(0), np.array([0.08, 0.19, 0.31, 0.42])
    y = tones(T[:24], *np.c_[truth, np.ones(4), rng.uniform(0, 6, 4)].ravel()) + NOISE[:24] / 2
    assert_allclose(found(msel.select(T[:24], y, dictionary="sinusoids")), truth, atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_tones_in_single_precision_are_not_taken_for_a_series(seed):
    truth = np.array([0.08, 0.1, 0.16, 0.45]) + np.random.default_rng(seed).uniform(0, 0.01, 4)
    y = np.cos(2 * np.pi * np.outer(T, truth) + seed).sum(axis=1).astype(np.float32)
    assert_allclose(found(msel.analyze(T, y, dictionary="sinusoids")), truth, atol=1e-7)


@pytest.mark.parametrize("seed", [25, 35])
def test_an_exchange_leaves_a_wrong_fit_of_overlapping_peaks(seed):
    rng, x = np.random.default_rng([7, seed]), np.arange(150.0)
    while np.diff(centers := np.sort(rng.uniform(40, 110, 4))).min() < 9:
        pass
    y = np.exp(-0.5 * ((x[:, None] - centers) / rng.uniform(3, 7, 4)) ** 2) @ rng.uniform(0.4, 1, 4)
    y += 0.01 * np.sqrt(np.mean(y**2)) * rng.standard_normal(150)
    assert_allclose(found(msel.select(x, y, dictionary="peaks"), "center"), centers, atol=1.5)


def two_peaks(heights):
    return np.exp(-0.5 * ((T[:, None] - [31.1, 80.7]) / 2.5) ** 2) @ heights


def test_spikes_are_no_peaks_even_on_top_of_one():
    y = two_peaks([1, 0.7]) + NOISE / 10 + 3 * np.isin(T, [29, 55, 103])
    result = msel.analyze(T, y, dictionary="peaks")
    assert_allclose(found(result, "center"), [31.1, 80.7], atol=0.15)
    assert result.noise.parameters["set_aside"] == [29, 55, 103]


def test_peaks_of_counts_are_weighted_by_their_height():
    y = np.random.default_rng(0).poisson(5 + two_peaks([2000, 700]))
    result = msel.analyze(T, y, dictionary="peaks")
    assert_allclose(found(result, "center"), [31.1, 80.7], atol=0.15)
    assert result.noise.name == "spread"


def array_data(sensors, degrees, waves, level):
    rng, x = np.random.default_rng(0), np.arange(sensors) / 2
    noise = rng.standard_normal((sensors, waves.shape[1], 2)) @ [level, 1j * level]
    return x, np.exp(2j * np.pi * np.outer(x, np.sin(np.radians(degrees)))) @ waves + noise


def test_a_weak_source_is_not_taken_for_dependent_noise():
    waves = np.random.default_rng(1).standard_normal((3, 50, 2)) @ [1, 1j]
    x, Y = array_data(12, [-3, 25.1, 36.2], waves * [[1], [1 / 30], [0.3]], 0.01)
    result = msel.analyze(x, Y, dictionary="directions")
    assert_allclose(found(result, "angle"), [-3, 25.1, 36.2], atol=0.5)
    assert result.noise.name == "white"


def test_a_signal_that_a_grid_makes_pass_for_noise_is_warned_of():
    wave = np.random.default_rng(1).standard_normal((1, 30, 2)) @ [1, 1j]
    x, Y = array_data(16, [-7.72, 28.95, 57.72], wave * [[1], [1j], [-1]], 1e-3)
    A = np.exp(2j * np.pi * np.outer(x, np.sin(np.radians(np.arange(-80, 81)))))
    assert "off-grid" in codes(msel.analyze(A, Y))
    assert "off-grid" in codes(msel.select(A, Y, max_blocks=0))


def test_a_dropped_column_is_no_candidate_for_x(tmp_path):
    pd.DataFrame({"t": T, "other": NOISE, "y": Y}).to_csv(file := tmp_path / "a.csv", index=False)
    words = f"analyze {file} --response y --drop other --dictionary sinusoids --json"
    answer = json.loads(CliRunner().invoke(main, words.split()).stdout)
    assert [c["inputs"] for c in answer["components"]] == [["t"], ["t"]]


def test_a_cycle_in_counts_can_be_pickled():
    counts = np.random.default_rng(0).poisson(np.exp(2 + np.cos(0.5 * T)))
    result = msel.analyze(T, counts, dictionary="sinusoids", family="poisson")
    assert_allclose(found(pickle.loads(pickle.dumps(result))), [0.25 / np.pi], atol=1e-3)


def test_a_kept_x_is_a_trend_beside_the_tones():
    result = msel.analyze(T, Y + T / 10, dictionary="sinusoids", keep=[0])
    assert_allclose(found(result), TRUTH[::3], atol=1e-3)
    assert_allclose(result.predict(T + 20), tones(T + 20, *TRUTH) + T / 10 + 2, atol=0.5)


def test_tones_between_a_grids_columns_are_not_called_a_series_in_silence():
    t, grid = np.arange(128), np.arange(4, 253) / 512
    A = np.stack([wave(2 * np.pi * np.outer(t, grid)) for wave in (np.cos, np.sin)], 2)
    for rng in map(np.random.default_rng, range(5)):
        truth = (np.arange(5) * 45 + rng.uniform(15, 45, 5)) / 512
        y = np.cos(2 * np.pi * (np.outer(t, truth) + rng.random(5))).sum(axis=1)
        result = msel.analyze(A.reshape(128, -1), y + rng.normal(0, 0.05, 128), block_size=2)
        assert "off-grid" in codes(result)
