import hashlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.stats
from click.testing import CliRunner

import msel
from msel.cli import main
from msel.study import Scenario, Study, grid, run

KEYS = {"measurements": 12, "columns": 8, "block_size": 2, "true_blocks": 2, "snr_db": 3}


def scenario(**keys):
    return Scenario(**KEYS | keys)


def test_the_seed_derivation_is_fixed_for_ever():
    """Stored studies resume on these numbers: a change here needs a new format version."""
    key = (
        '{"block_size":2,"coefficients":"signs","columns":8,"measurements":12,"responses":2,'
        '"snr_db":3.0,"true_blocks":2}'
    )
    assert scenario(responses=2).key == key
    data = scenario(responses=2).draw(7, 11)
    digest = hashlib.sha256(f"7|{key}|11".encode()).hexdigest()
    rng = np.random.Generator(np.random.SFC64(int(digest, 16)))
    assert np.array_equal(data.A, rng.standard_normal((8, 12)).T)
    assert data.support == (1, 3)
    assert [data.A[0, 0], *data.Y[-1]] == pytest.approx(
        [-1.09143156682, -0.33534992534, 2.75151043361], rel=1e-9
    )

    optional = {"noise_correlation": 0.5, "design_correlation": 0.3, "complex": True}
    data = scenario(responses=2, coefficients="gaussian", **optional).draw(7, 11)
    assert data.Y[-1, -1] == pytest.approx(0.03990629370 - 1.82093451841j, rel=1e-9)


def test_the_seed_follows_the_content_not_its_spelling():
    plain = scenario(snr_db=0.3).draw(1, 2).Y
    spelled = scenario(snr_db=0.1 * 3, columns=8.0, noise_correlation=-0.0, complex=False)
    assert np.array_equal(spelled.draw(1, 2).Y, plain)
    for other in spelled.draw(2, 2), spelled.draw(1, 3), scenario(snr_db=0.4).draw(1, 2):
        assert not np.isin(other.A, spelled.draw(1, 2).A).any()


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_data_has_the_stated_moments(is_complex):
    data = scenario(
        measurements=20_000,
        responses=3,
        snr_db=-4,
        noise_correlation=0.5,
        design_correlation=0.7,
        complex=is_complex,
    ).draw()
    assert np.iscomplexobj(data.A) == np.iscomplexobj(data.Y) == is_complex
    signal = data.A @ data.X
    variance = np.mean(abs(signal) ** 2) / 10**-0.4
    noise = (data.Y - signal) / np.sqrt(variance)
    lags = abs(np.subtract.outer(range(8), range(8)))
    assert pytest.approx(0.7**lags, abs=0.04) == data.A.conj().T @ data.A / 20_000
    assert noise.conj().T @ noise / 20_000 == pytest.approx(0.5 + 0.5 * np.eye(3), abs=0.04)
    if is_complex:
        assert abs(np.mean(noise**2)) < 0.03  # circular


def test_coefficients():
    kinds = "signs", "shared", "gaussian"
    signs, shared, gaussian = (scenario(responses=200, coefficients=k).draw() for k in kinds)
    for data in signs, shared, gaussian:
        assert tuple(np.flatnonzero(data.X.reshape(4, -1).any(axis=1))) == data.support
    assert set(signs.X.flat) == {-1, 0, 1} and np.linalg.matrix_rank(signs.X) == 4
    assert set(abs(shared.X).flat) == {0, 1} and (shared.X[:, :1] == shared.X).all()
    assert scipy.stats.kstest(gaussian.X[gaussian.X != 0], "norm").pvalue > 1e-3


def test_every_support_is_equally_likely():
    _, counts = np.unique(
        [scenario().draw(0, t).support for t in range(600)], axis=0, return_counts=True
    )
    assert len(counts) == 6 and scipy.stats.chisquare(counts).pvalue > 1e-3


def test_no_true_blocks_is_unit_noise():
    data = Scenario(measurements=20_000, columns=2, true_blocks=0).draw()
    assert data.support == () and not data.X.any()
    assert data.Y.var() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"true_blocks": 5}, "more than the design's 4 blocks"),
        ({"block_size": 3}, "not a multiple"),
        ({"measurements": 12.5}, "whole number"),
        ({"responses": True}, "whole number"),
        ({"snr_db": float("nan")}, "snr_db must be a number"),
        ({"snr_db": None}, "lacks snr_db"),
        ({"responses": 3, "noise_correlation": -0.6}, "from -0.5 to 1"),
        ({"coefficients": "sign"}, "did you mean 'signs'"),
        ({"complex": "yes"}, "true or false"),
        ({"measurements": 10**6, "columns": 10**6}, "smaller scenario"),
        ({"design_file": "absent.npz"}, "Cannot read the design_file"),
        ({"snr_db": []}, "empty list"),
        ({"snr_db": range(200), "responses": range(1, 200)}, "sweep at most"),
    ],
)
def test_impossible_scenarios(keys, message):
    with pytest.raises(msel.MselError, match=message):
        grid(**KEYS | keys)


def test_a_design_file_counts_by_its_content(tmp_path):
    A = np.random.default_rng(0).standard_normal((30, 6))
    np.savez(tmp_path / "a.npz", A=A, groups=list("xyxzzz"))
    np.savez(tmp_path / "b.npz", A=np.asfortranarray(A), groups=[7, 1, 7, 2, 2, 2])
    a, b = (
        Scenario(design_file=tmp_path / n, true_blocks=1, snr_db=30) for n in ("a.npz", "b.npz")
    )
    assert a.key == b.key and np.array_equal(a.draw().A, A)
    study = Study(scenarios=a, criteria="oracle", trials=10)
    assert run(study, tmp_path / "out", jobs=0).summary[0]["pcms"] == 1
    with pytest.raises(msel.MselError, match="contradicts"):
        Scenario(design_file=tmp_path / "a.npz", columns=5, true_blocks=1, snr_db=0)
    np.savez(tmp_path / "a.npz", A=A[1:], groups=list("xyxzzz"))
    with pytest.raises(msel.MselError, match="differs from the one"):
        run(study, tmp_path / "other", jobs=0)


def test_a_sparse_design_file_stays_sparse(tmp_path):
    A = scipy.sparse.random(60, 20, 0.4, "csc", random_state=0)
    scipy.io.savemat(tmp_path / "a.mat", {"A": A})
    one = Scenario(design_file=tmp_path / "a.mat", block_size=2, true_blocks=1, snr_db=30)
    assert scipy.sparse.issparse(one.draw().A)
    study = Study(scenarios=one, criteria="oracle", trials=5)
    assert run(study, tmp_path / "out", jobs=0).summary[0]["pcms"] == 1


def test_simulate_writes_a_trial_of_a_study(tmp_path):
    options = [f"--{key.replace('_', '-')}={value}" for key, value in KEYS.items()]
    options += ["--responses=2", "--seed=7", "--trial=11"]
    assert CliRunner().invoke(main, ["simulate", str(tmp_path / "a.npz"), *options]).exit_code == 0
    data, file = scenario(responses=2).draw(7, 11), msel.io.load(tmp_path / "a.npz")
    assert np.array_equal(file.A, data.A) and np.array_equal(file.Y, data.Y)
    assert (file.support, file.block_size) == (data.support, 2)


def test_simulate_has_an_option_for_every_key():
    options = {option.name for option in main.get_command(None, "simulate").params}
    assert options >= scenario().to_dict().keys()


def test_the_default_example_is_typically_solved_without_a_warning(tmp_path):
    clean = 0
    for seed in range(40):
        CliRunner().invoke(main, ["simulate", str(tmp_path / "a.npz"), f"--seed={seed}"])
        data = msel.io.load(tmp_path / "a.npz")
        result = msel.select(data.A, data.Y, block_size=data.block_size)
        clean += result.blocks == data.support and not result.warnings
    assert clean >= 39


@pytest.mark.parametrize("arguments", [["a.csv"], ["a.npz", "--block-size=7"], ["no/a.npz"]])
def test_simulate_refuses_and_writes_nothing(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["simulate", *arguments])
    assert result.exit_code == 2 and result.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())
