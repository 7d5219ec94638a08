"""What users stored with a release opens whole."""

import contextlib
import csv
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import msel
import surface

pytestmark = pytest.mark.filterwarnings(
    "ignore:Trying to unpickle estimator", "ignore:The code of", "ignore::msel.PredictionWarning"
)
WORDED = {"caution"}


def holds(now, before):
    """Whether a JSON value has all that ``before`` had, the wording of its fixed texts aside."""
    if isinstance(before, dict):
        return all(k in now and (k in WORDED or holds(now[k], v)) for k, v in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    try:  # a recomputed number may round otherwise under another BLAS or SciPy
        return now == before or float(now) == pytest.approx(float(before), rel=1e-9)
    except (TypeError, ValueError):
        return False


FIRST = ["dense", "sparse", "numbers", "factor"]
SECOND = [
    "table",
    "thorough",
    "dense",
    "sparse",
    "ar",
    "spread",
    "background",
    "covariance",
    "repeats",
]


@pytest.mark.parametrize(
    ("release", "name"), [("db80e0a", n) for n in FIRST] + [("8a7069b", n) for n in SECOND]
)
def test_a_pickled_estimator(release, released, made, name):
    A, table = surface.example()[0], pd.read_csv(made / "table.csv")
    if release == "db80e0a":
        frame = table.drop(columns="y")
        designs = A, surface.thinned(A), frame.drop(columns="site"), frame
        X = designs[FIRST.index(name)]
    else:
        X = surface.estimators(table)[name][1]
    expected = released["pickles"][name]
    predictions = pytest.approx(np.array(expected["predictions"]), nan_ok=True)
    model = pickle.loads((made / f"{name}.pickle").read_bytes())
    for copy in model, pickle.loads(pickle.dumps(model)):
        assert copy.predict(X) == predictions
        assert copy.selection_.predict(X) == predictions
        assert copy.transform(X).shape == (X.shape[0], copy.support_.sum())
        assert holds(copy.selection_.to_dict(), expected["selection"] | {"versions": {}})
    selection = model.selection_
    if name != "covariance":  # a later version may draw other knockoffs
        assert msel.score_path(selection.path, selection.criterion).blocks == selection.blocks
    assert selection.summary() and len(selection.table()) >= len(selection.blocks)
    assert type(model)(**model.get_params()).get_params().keys() == model.get_params().keys()
    assert "BlockSelector" in repr(model) and len(selection.plot(made / "fit.png").axes) >= 3


@pytest.mark.parametrize(
    ("release", "name", "labels"),
    [("db80e0a", "factor", b"('temp', 'site')"), ("8a7069b", "dense", b"('1', '4')")],
)
def test_a_pickle_loads_before_msel_is_imported(made, name, labels):
    script = f"import pickle; print(pickle.load(open('{name}.pickle', 'rb')).selection_.labels)"
    output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", script], cwd=made)
    assert output.strip() == labels


@pytest.mark.parametrize("release", ["8a7069b"])
def test_every_method_that_an_estimator_can_hold_unpickles_and_runs(made):
    A, Y = surface.example()
    for kind, method in pickle.loads((made / "methods.pickle").read_bytes()):
        with contextlib.suppress(msel.NotApplicable):
            found = msel.select(A, Y[:, 0], intercept=True, **{kind: method}).blocks
            assert 2 in found or method.name == "knockoff", method  # it needs ten finds


@pytest.mark.parametrize("release", ["8a7069b"])
def test_a_saved_fit_predicts_as_it_did(released, made):
    designs = pd.read_csv(made / "table.csv"), surface.example()[0]
    for (name, expected), X in zip(released["fits"].items(), designs, strict=True):
        with np.load(made / name) as saved:
            assert saved["format_version"] == 2
        msel.load_fit(made / name).save(made / "again.npz")
        for file in name, "again.npz":
            assert msel.load_fit(made / file).predict(X) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("release", ["db80e0a"])
@pytest.mark.parametrize("name", ["table-fit.npz", "arrays-fit.npz"])
def test_a_new_saved_fit_has_the_arrays_of_the_old(made, monkeypatch, name):
    from msel.cli import main

    monkeypatch.chdir(made)
    words = "table.csv --response y --keep rain" if name == "table-fit.npz" else "arrays.npz"
    main(["select", *words.split(), "--intercept", "--out", "new.npz"], standalone_mode=False)
    with np.load(name) as before, np.load("new.npz") as now:
        assert before["format_version"] == 1
        for key in set(before) - {"format_version", "json"}:
            numbers = before[key].dtype.kind == "f"
            expected = pytest.approx(before[key], nan_ok=True) if numbers else before[key].tolist()
            assert (now[key] if numbers else now[key].tolist()) == expected
        keys = [surface.key_paths(json.loads(str(fit["json"]))) for fit in (before, now)]
        assert keys[0] <= keys[1]


def tables(folder):
    found = {}
    for name in "summary", "trials", "paired":
        with (folder / f"{name}.csv").open(newline="", encoding="utf-8-sig") as file:
            found[name] = list(csv.DictReader(file))
    return found


def test_a_study_folder_opens_and_resumes(release, made):
    rows = {"db80e0a": 8, "8a7069b": 6}[release]
    before = tables(made / "study")
    results = msel.study.read(made / "study")
    assert (results.failed, results.missing, len(results.summary)) == (0, 0, rows)
    results.write()
    assert holds(tables(made / "study"), before)

    stored = list(results.trials())
    longer = made / "longer.toml"
    longer.write_text((made / "study.toml").read_text().replace("trials = 4", "trials = 5"))
    resumed = list(msel.study.run(longer, made / "study", jobs=0).trials())
    assert len(resumed) == 5 * rows and holds([row for row in resumed if row["trial"] < 4], stored)
    fresh = msel.study.run(longer, made / "fresh", jobs=0).trials()
    assert [(r["truth"], r["blocks"]) for r in fresh] == [
        (r["truth"], r["blocks"]) for r in resumed
    ]


@pytest.mark.parametrize("release", ["8a7069b"])
def test_the_pickled_answers_of_a_batch(release, made):
    A, results = surface.example()[0], pickle.loads((made / "each.pickle").read_bytes())
    assert results.blocks == ((0,), (1,), (2,))
    assert results.coef == pytest.approx(np.eye(A.shape[1], 3))
    assert results[1].predict(A) == pytest.approx(A[:, 1]) and results[1].summary()
