"""Scenarios, rivals and metrics against their definitions, and what a study does with them."""

import sqlite3
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model

import msel
from msel._plugins.registry import resolve
from msel.study import Scenario, Study, _store, grid, read, run
from study_methods import SMALL, selections, small

PLAIN = {"measurements": 40, "columns": 60, "true_blocks": 3, "snr_db": 5}


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("lasso_cv", linear_model.LassoCV()),
        ("omp_cv", linear_model.OrthogonalMatchingPursuitCV()),
        ("relaxed_lasso:mixes=1,penalties=100", linear_model.LassoCV(eps=0.01)),
    ],
)
def test_a_rival_is_scikit_learns(name, peer):
    data = Scenario(**PLAIN).draw(0, 0)
    found = resolve(name, "estimator").estimate(data, np.random.default_rng(0))
    assert_allclose(found.coef[:, 0], peer.fit(data.A, data.Y[:, 0]).coef_, atol=2e-3)


def test_metrics_of_any_estimator_even_beyond_the_path(tmp_path):
    (scenario,) = grid(generator="best_subset", columns=12, design_correlation=0.7, snr=2)
    names = ["fdr", "power", "f1", "relative_risk", "relative_test_error"]
    methods = [{"estimator": linear_model.LinearRegression(fit_intercept=False), "label": "all"}]
    study = Study(scenarios=[scenario], methods=methods, metrics=names, trials=4, max_blocks=2)
    (row,) = run(study, tmp_path, jobs=0).summary
    sigma, risks = 0.7 ** abs(np.subtract.outer(range(12), range(12))), []
    for data in (scenario.draw(0, trial) for trial in range(4)):
        miss, x = (np.linalg.lstsq(data.A, data.Y, rcond=None)[0] - data.X)[:, 0], data.X[:, 0]
        risks.append(miss @ sigma @ miss / (x @ sigma @ x))
    expected = [7 / 12, 1, 10 / 17, np.mean(risks), 1 + 2 * np.mean(risks)]
    assert [row[name] for name in names] == pytest.approx(expected)
    assert (row["method"], row["size"]) == ("all", 12)
    assert row["relative_risk_se"] == pytest.approx(np.std(risks, ddof=1) / 2)


def test_the_scenarios_have_their_faults():
    def noise(**keys):
        data = grid(measurements=4000, columns=6, snr_db=0, **keys)[0].draw(0, 0)
        return data, (data.Y - data.A @ data.X)[:, 0]

    _, w = noise(generator="dependent_rows", row_correlation=0.6)
    assert np.corrcoef(w[1:], w[:-1])[0, 1] == pytest.approx(0.6, abs=0.04)
    _, w = noise(generator="outliers", outlier_scale=1e6)
    assert np.mean(abs(w) > 100) == pytest.approx(0.05, abs=0.001)
    data, w = noise(generator="unequal_noise")
    assert np.corrcoef(np.log(w**2), np.log((data.A**2).sum(axis=1)))[0, 1] > 0.5
    data, w = noise(generator="hidden_factors", factors=1, hidden_share=1, loading=10)
    assert abs(np.corrcoef(w, data.A.T)[0, 1:]).max() > 0.95
    data = grid(generator="noiseless")[0].draw(0, 0)
    assert np.array_equal(data.Y, data.A @ data.X)


def test_a_subclass_of_scenario_has_a_key_of_its_own():
    @dataclass(frozen=True)
    class Louder(Scenario):
        pass

    assert Louder(**SMALL, snr_db=3).key != Scenario(**SMALL, snr_db=3).key


def test_tables_and_figures_of_any_metric(tmp_path):
    scenarios = grid(**PLAIN | {"snr_db": [0, 5, 10], "true_blocks": [1, 2, 4]})
    methods = [{"label": "a_&|"}, {"criterion": "bic"}]
    results = run(
        Study(scenarios=scenarios, methods=methods, metrics=["f1"], trials=2), tmp_path, jobs=0
    )
    assert r"a\_\&" in results.table(format="latex") and r"\|" in results.table()
    (curves,) = results.figures("f1", x="true_blocks", log="x")
    assert curves.axes[0].get_xscale() == "log"
    (heat,) = results.figures("f1", x="snr_db", y="true_blocks")
    means = [row["f1"] for row in results.summary[::2]]
    assert sorted(heat.axes[0].images[0].get_array().ravel()) == pytest.approx(sorted(means))


@pytest.mark.filterwarnings("ignore::msel.study.StudyWarning")
def test_an_interrupted_migration_loses_nothing(tmp_path, monkeypatch):
    db = sqlite3.connect(tmp_path / "study.sqlite")
    db.executescript(Path(__file__).with_name("format1.sql").read_text())
    old, convert = selections(read(tmp_path)), _store._from_format_1

    def interrupted(database):
        convert(database)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_store, "_from_format_1", interrupted)
        run(small(trials=3), tmp_path, jobs=0)
    assert db.execute("PRAGMA user_version").fetchone() == (1,)
    db.close()
    assert selections(read(tmp_path)) == old
    assert old.items() < selections(run(small(trials=3), tmp_path, jobs=0)).items()


def test_opening_the_folder_again_keeps_the_lock(tmp_path):
    script = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN EXCLUSIVE')"
    refusals = []

    def again(*_):
        if not refusals:
            with pytest.raises(msel.MselError, match="Another run"):
                run(small(trials=1), tmp_path, jobs=0)
            command = [sys.executable, "-c", script, tmp_path / "study.lock"]
            refusals.append(subprocess.run(command, capture_output=True, text=True).stderr)

    run(small(trials=1), tmp_path, jobs=0, progress=again)
    assert "locked" in refusals[0]
