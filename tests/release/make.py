"""Write the files of ``made/`` with the installed msel, which must be the release db80e0a.

PYTHONPATH=tests/support python tests/release/make.py
"""

import json
import os
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import msel
import surface
from msel.cli import main
from msel.sklearn import BlockSelector

STUDY = """seed = 3
trials = 4
paths = ["bomp", "search"]
criteria = ["ebicr:zeta=0.5", "oracle"]

[scenario]
measurements = 30
columns = 40
responses = 2
block_size = 2
true_blocks = 2
snr_db = [-3, 6]
"""


def instance_attributes():
    problem = msel.Problem(*surface.example())
    objects = problem, problem.design(), msel.Projection(problem), msel.study.read("study")
    return {type(o).__name__: sorted(k for k in dir(o) if not k.startswith("_")) for o in objects}


def write():
    A, Y = surface.example()
    frame = pd.DataFrame(A[:, :4], columns=["rain", "temp", "clay", "sand"]).round(4)
    frame["site"] = ["north", "south", "west", "south"] * 10
    y = (2 * frame.temp + 3 * (frame.site == "west") + 0.2 * A[:, 5] + 1).round(4)
    frame.assign(y=y).to_csv("table.csv", index=False)
    np.savez("arrays.npz", A=A, Y=Y, block_size=2)
    Path("study.toml").write_text(STUDY)
    for words in (
        "select table.csv --response y --intercept --keep rain --out table-fit.npz",
        "select arrays.npz --intercept --out arrays-fit.npz",
        "study run study.toml --out study --jobs 1",
    ):
        main(words.split(), standalone_mode=False)
    for file in Path("study").iterdir():
        if file.suffix not in (".sqlite", ".csv"):
            file.unlink()

    careful = {"path": "search", "criterion": "evidence"}
    thin = sparse.csr_array(A * (abs(A) > 0.3))
    cases = {
        "dense": (BlockSelector(block_size=2, keep=[0], **careful), A, Y),
        "sparse": (BlockSelector(path="blasso:normalize=blocks", block_size=2), thin, Y[:, 0]),
        "numbers": (BlockSelector(), frame.drop(columns="site"), y),
        "factor": (BlockSelector(criterion="grrt"), frame, y),
    }
    answers = {}
    for name, (model, X, target) in cases.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model.fit(X, target), protocol=4))
        selection = model.selection_.to_dict()
        answers[name] = {"predictions": model.predict(X).tolist(), "selection": selection}
    with tempfile.TemporaryDirectory() as folder:
        outputs = surface.json_outputs(folder)
    record = {
        "names": surface.python_names(),
        "attributes": instance_attributes(),
        "flags": surface.flags(),
        "json": {name: sorted(surface.key_paths(value)) for name, value in outputs.items()},
        "methods": outputs["plugins"]["methods"],
        "pickles": answers,
    }
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    Path("surface.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.chdir(Path(__file__).parent / "made")
    write()
