"""Files as users hand them over, through both commands. tests/io has the readers' details."""

import io
import os
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.lib import format as npy
from numpy.testing import assert_allclose

import msel

COMMANDS = pytest.mark.parametrize("command", ["select", "compare"])
TABLE = ("table.csv", "--response", "y", "--intercept")


def scores(found):
    return [candidate["score"] for candidate in found["candidates"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_every_habit_at_once_gives_the_clean_result(cli, table, encoding, marks):
    clean = cli.json("select", *TABLE)
    table.loc[:3, "city"] = table.city[:4].str.upper()
    text = table.rename(columns={"y": "Y"}).to_csv(sep=marks[0], decimal=marks[1])
    text = "Étude 7\r\n\r\n" + text.replace(marks[0], f" {marks[0]} ").replace("\n", "\r\n\r\n")
    Path("table.csv").write_bytes(text.encode(encoding))
    found = cli.json("select", *TABLE)
    assert found["labels"] == clean["labels"] == ["dose", "city"]
    assert_allclose(scores(found), scores(clean))


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csc_array, lambda A: A * (1 + 2j)])
@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_matlab_habits_are_read_as_meant(cli, arrays, convert, suffix):
    A, y = convert(arrays["A"]), arrays["Y"][:, 0]
    contents = {"Phi": A, "b": y[None], "block_size": [[2.0]], "support": [[4.0, 8.0]]}
    if suffix == "mat":
        scipy.io.savemat("habits.mat", contents)
    else:
        if scipy.sparse.issparse(A):
            parts = ("format", "shape", "data", "indices", "indptr")
            contents |= {f"Phi_{part}": getattr(A, part) for part in parts}
            del contents["Phi"]
        np.savez("habits.npz", **contents | {"support": [[3.0, 7.0]]})
    found = cli.json("select", f"habits.{suffix}", "--design", "Phi", "--response", "b")
    assert found["support"] == [3, 7] and found["structure"] == "BSMV"
    assert_allclose(scores(found), msel.select(A, y, block_size=2).scores)


def spoiled(array, value):
    array = array.copy()
    array[[4, 9], 1] = value
    return array


BAD_ARRAYS = {
    r"A has 2 NaN.*row 4, column 1": lambda A, Y: {"A": spoiled(A, np.nan), "Y": Y},
    r"Y has 2 NaN or infinite.*row 4, column 1": lambda A, Y: {"A": A, "Y": spoiled(Y, np.inf)},
    r"\(24, 80\).*\(80, 2\).*transpose": lambda A, Y: {"A": A.T, "Y": Y},
    r"\(80, 24\).*\(79, 2\)": lambda A, Y: {"A": A, "Y": Y[1:]},
    r"24 columns.*block size 5": lambda A, Y: {"A": A, "Y": Y, "block_size": 5},
    r"block_size is 2.*groups": lambda A, Y: {
        "A": A,
        "Y": Y,
        "block_size": 2,
        "groups": np.arange(24) % 3,
    },
    r"no key 'A'.*Phi, Y": lambda A, Y: {"Phi": A, "Y": Y},
    r"no key 'Y'.*A, b": lambda A, Y: {"A": A, "b": Y},
    r"A has shape \(80, 12, 2\)": lambda A, Y: {"A": A.reshape(80, 12, 2), "Y": Y},
    r"A has shape \(0, ": lambda A, Y: {"A": A[:0], "Y": Y},
    r"names has shape \(2,\)": lambda A, Y: {"A": A, "Y": Y, "names": ["a", "b"]},
    r"support must list": lambda A, Y: {"A": A, "Y": Y, "support": [99]},
    r"weights has 80 negative": lambda A, Y: {"A": A, "Y": Y, "weights": -np.ones(80)},
}


@pytest.mark.parametrize("message", BAD_ARRAYS)
def test_bad_arrays(cli, arrays, message):
    contents = BAD_ARRAYS[message](arrays["A"], arrays["Y"])
    np.savez("bad.npz", **contents)
    scipy.io.savemat("bad.mat", contents)
    for words in ("select bad.npz", "select bad.mat", "compare bad.npz"):
        assert re.search(message, cli.error(*words.split()))


@COMMANDS
def test_bad_files(cli, arrays, command):
    np.savez("objects.npz", A=arrays["A"].astype(object), Y=arrays["Y"])
    np.savez("text.npz", A=arrays["A"].astype(str), Y=arrays["Y"])
    Path("cut.npz").write_bytes(Path("data.npz").read_bytes()[:5000])
    Path("empty.npz").touch()
    np.save("single.npy", arrays["A"])
    os.rename("single.npy", "single.npz")
    os.mkdir("folder.npz")
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7,) * 2}
    )
    np.savez("huge.npz", Y=arrays["Y"])
    with zipfile.ZipFile("huge.npz", "a") as archive:
        archive.writestr("A.npy", header.getvalue())
    for name, message in {
        "objects": "object array.*keys are A, Y",
        "text": "A holds text",
        "cut": "truncated",
        "empty": "is empty",
        "single": r"single \.npy array",
        "folder": "is a folder",
        "huge": "claims the shape",
        "absent": "no file absent.npz",
    }.items():
        assert re.search(message, cli.error(command, f"{name}.npz"))


@COMMANDS
def test_doubtful_columns_are_errors_until_an_option_settles_them(cli, table, command):
    for values, message in [
        (["high", *range(59)], "'c' mixes numbers with text.*'high' on line 2"),
        ([f"P{i}" for i in range(60)], "'c'.*IDs"),
        ([*range(58), "", ""], "'c' has 2 missing.*empty cell on line 60"),
    ]:
        table.assign(c=values).to_csv("table.csv", index=False)
        assert re.search(message, cli.error(command, *TABLE))
    assert "dose, city" in cli(command, *TABLE, "--drop", "c", "--criterion", "ebicr").stdout


NAMES = ["[red]x[/]", "[/]", "=1+1", "$x$", r"$\bad{$", "<b>&amp;", ":smile:", "_under", "列"]
CONTROLS = {"\x1b[31mred": r"\x1b[31mred", "a\u202eb\x07": r"a\u202eb\x07"}


@pytest.mark.parametrize("name", ["names.npz", "[bold]$a$.csv"])
def test_names_stay_text_everywhere(cli, monkeypatch, name):
    monkeypatch.setitem(pytest.importorskip("matplotlib").rcParams, "svg.fonttype", "none")
    names, shown = [*NAMES, *CONTROLS], [*NAMES, *CONTROLS.values()]
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, len(names)))
    Y = A.sum(axis=1) + rng.normal(0, 0.01, 100)
    np.savez("names.npz", A=A, **{"[i]y": Y}, names=names)
    pd.DataFrame(np.c_[A, Y], columns=[*names, "[i]y"]).to_csv("[bold]$a$.csv", index=False)
    words = (name, "--response", "[i]y")
    assert cli.json("select", *words)["labels"] == names
    summary = cli("select", *words, "--plot", "fit.svg").output
    grid = cli("compare", *words, "--path", "bomp", "--criterion", "ebicr").output
    error = cli.error("select", *words, "--keep", "0123456789")
    assert all(summary.count(text) >= 3 and text in grid and text in error for text in shown)
    assert name in summary and "([i]y)" in summary
    assert (summary + grid + error).replace("\n", "").isprintable()
    drawn = {
        text.removesuffix(" (8)") for text in ElementTree.parse("fit.svg").getroot().itertext()
    }
    assert set(shown) <= drawn
