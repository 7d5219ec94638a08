"""What users stored with the release db80e0a opens whole."""

import csv
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import msel
import surface

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def holds(now, before):
    """Whether a JSON value has all that ``before`` had."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


@pytest.mark.parametrize("name", ["dense", "sparse", "numbers", "factor"])
def test_a_pickled_estimator(released, made, name):
    A, frame = surface.example()[0], pd.read_csv(made / "table.csv").drop(columns="y")
    X = {
        "dense": A,
        "sparse": sparse.csr_array(A * (abs(A) > 0.3)),
        "numbers": frame.drop(columns="site"),
        "factor": frame,
    }[name]
    expected = released["pickles"][name]
    predictions = pytest.approx(np.array(expected["predictions"]))
    model = pickle.loads((made / f"{name}.pickle").read_bytes())
    for copy in model, pickle.loads(pickle.dumps(model)):
        assert copy.predict(X) == predictions
        assert copy.selection_.predict(X) == predictions
        assert copy.transform(X).shape == (40, copy.support_.sum())
        assert holds(copy.selection_.to_dict(), expected["selection"] | {"versions": {}})
    selection = model.selection_
    assert msel.score_path(selection.path, selection.criterion).blocks == selection.blocks
    assert type(model)(**model.get_params()).get_params().keys() == model.get_params().keys()
    assert "BlockSelector" in repr(model) and len(selection.plot(made / "fit.png").axes) >= 3


def test_a_pickle_loads_before_msel_is_imported(made):
    script = "import pickle; print(pickle.load(open('factor.pickle', 'rb')).selection_.labels)"
    output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", script], cwd=made)
    assert output.strip() == b"('temp', 'site')"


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


def test_a_study_folder_opens_and_resumes(made):
    before = tables(made / "study")
    results = msel.study.read(made / "study")
    assert (results.failed, results.missing, len(results.summary)) == (0, 0, 8)
    results.write()
    assert holds(tables(made / "study"), before)

    stored = list(results.trials())
    longer = made / "longer.toml"
    longer.write_text((made / "study.toml").read_text().replace("trials = 4", "trials = 5"))
    resumed = list(msel.study.run(longer, made / "study", jobs=0).trials())
    assert len(resumed) == 40 and holds([row for row in resumed if row["trial"] < 4], stored)
    fresh = msel.study.run(longer, made / "fresh", jobs=0).trials()
    assert [(r["truth"], r["blocks"]) for r in fresh] == [
        (r["truth"], r["blocks"]) for r in resumed
    ]
