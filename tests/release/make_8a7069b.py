"""Write the files of ``made-8a7069b/`` with the installed msel, which must be that release.

PYTHONPATH=tests/support python tests/release/make_8a7069b.py
"""

import json
import os
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import msel
import released_plugins
import surface
from msel._plugins.registry import resolve
from msel.cli import main

STUDY = """seed = 3
trials = 4
metrics = ["pcms", "fdr", "relative_risk", "size"]
methods = [
  { criterion = "ebicr:zeta=0.5" },
  { path = "search", criterion = "oracle", label = "best" },
]
figures = [{ metric = "relative_risk", x = "snr_db" }]

[[scenario]]
measurements = 30
columns = 40
responses = 2
block_size = 2
true_blocks = 2
snr_db = [-3, 6]

[[scenario]]
generator = "outliers"
measurements = 40
columns = 20
true_blocks = 2
snr_db = 20
"""


def write_table():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(80, 2)), columns=["rain", "temp"]).round(3)
    frame["clay"] = rng.lognormal(size=80).round(3)
    frame["site"] = rng.choice(["north", "south", "west"], 80)
    frame["share"] = [f"{n}%" for n in rng.integers(1, 99, 80)]
    frame["sand"] = np.where(np.arange(80) % 16 == 3, np.nan, rng.normal(size=80).round(3))
    west = frame.site == "west"
    y = 3 * np.sin(1.5 * frame.temp) + 3 * west + 2 * west * frame.rain + np.log(frame.clay)
    y += frame.sand.fillna(0) + frame.share.str[:-1].astype(int) / 20 + rng.normal(0, 0.2, 80)
    y[[5, 50]] += 15
    frame.assign(y=y.round(3)).to_csv("table.csv", index=False)


def write():
    write_table()
    A, Y = surface.example()
    np.savez("arrays.npz", A=A, Y=Y, block_size=2)
    Path("study.toml").write_text(STUDY)
    for words in (
        ["analyze", "table.csv", "--formula", surface.FORMULA, "--out", "table-fit.npz"],
        ["select", "arrays.npz", "--intercept", "--out", "arrays-fit.npz"],
        ["study", "run", "study.toml", "--out", "study", "--jobs", "1"],
    ):
        main(words, standalone_mode=False)
    for file in Path("study").iterdir():
        if file.suffix not in (".sqlite", ".csv"):
            file.unlink()

    answers, frame = {}, pd.read_csv("table.csv")
    for name, (model, X, y) in surface.estimators(frame).items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model.fit(X, y), protocol=4))
        selection = model.selection_.to_dict()
        answers[name] = {"predictions": model.predict(X).tolist(), "selection": selection}
    with tempfile.TemporaryDirectory() as folder:
        outputs = surface.json_outputs(folder) | surface.later_json_outputs(folder)
        trials = released_plugins.study_trials(Path(folder, "study"))
    kinds = [
        m for m in outputs["plugins"]["methods"] if m["kind"] in ("path", "criterion", "noise")
    ]
    methods = [(m["kind"], resolve(m["name"], m["kind"])) for m in kinds]
    Path("methods.pickle").write_bytes(pickle.dumps(methods, protocol=4))
    Path("each.pickle").write_bytes(pickle.dumps(msel.select_each(A, A[:, :3]), protocol=4))
    record = {
        "names": surface.python_names(),
        "attributes": {
            type(thing).__name__: surface.attributes(thing)
            for thing in surface.later_objects(Path())
        },
        "flags": surface.flags(),
        "json": {name: sorted(surface.key_paths(value)) for name, value in outputs.items()},
        "methods": outputs["plugins"]["methods"],
        "pickles": answers,
        "fits": {
            "table-fit.npz": msel.load_fit("table-fit.npz").predict(frame).tolist(),
            "arrays-fit.npz": msel.load_fit("arrays-fit.npz").predict(A).tolist(),
        },
        "noise": released_plugins.selection("weights").to_dict(),
        "trials": trials,
    }
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    Path("surface.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.chdir(Path(__file__).parent / "made-8a7069b")
    write()
