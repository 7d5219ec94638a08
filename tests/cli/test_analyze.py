"""From a table as it comes to an answer and to predictions, and the flags on the way."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from click.testing import CliRunner
from numpy.testing import assert_allclose

import msel
from msel.cli import main

TABLE = ("table.csv", "--response", "y")


def csv(text):
    return pd.read_csv(io.StringIO(text), skip_blank_lines=False)


def test_analyze_is_the_function_and_says_what_it_did(cli, table):
    table["id"] = [f"P{i}" for i in range(60)]
    table.loc[3, "x1"], table.loc[5, "y"], table.loc[17, "y"] = np.nan, np.nan, -999
    table.to_csv("table.csv", index=False)
    found, result = cli.json("analyze", *TABLE), msel.analyze(table.drop(columns="y"), table.y)
    assert found["labels"] == ["dose", "city"] and found["data"]["intercept"]
    assert 17 in found["noise"]["parameters"]["set_aside"]  # as the file counts its rows
    assert_allclose([row["estimate"] for row in found["coefficients"]], result.table().estimate)
    shown = cli("analyze", *TABLE)
    assert all(finding in shown.stdout for finding in found["noise"]["findings"])
    assert shown.stderr.splitlines() == [f"Note: {note}" for note in found["notes"]]
    assert "'id'" in shown.stderr and "'x1'" in shown.stderr
    assert not cli.json("analyze", *TABLE, "--no-intercept")["data"]["intercept"]


def test_analyze_takes_every_option_of_select():
    select, analyze = (main.get_command(None, name).params for name in ("select", "analyze"))
    assert [option.opts for option in select] == [option.opts for option in analyze]


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--noise ar", {"noise": "ar"}),
        ("--estimate posterior", {"estimate": "posterior"}),
        ("--covariance C", {"covariance": scipy.linalg.toeplitz(0.5 ** np.arange(80))}),
    ],
)
def test_a_flag_is_the_argument(cli, arrays, words, options):
    np.savez("data.npz", **arrays, C=options.get("covariance", 0))
    expected = msel.select(**arrays, **options)
    found = cli.json("select", "data.npz", *words.split(), "--out", "fit.npz")
    assert_allclose([c["score"] for c in found["candidates"]], expected.scores)
    predicted = csv(cli("predict", "fit.npz", "data.npz").stdout)
    assert list(predicted) == ["y0", "y1"]
    assert_allclose(predicted, expected.predict(arrays["A"]))


def test_a_formula_on_a_sheet(cli, table):
    with pd.ExcelWriter("book.xlsx") as book:
        table.head(2).to_excel(book, sheet_name="first", index=False)
        table.to_excel(book, sheet_name="all", index=False)
    formula = "y ~ bs(dose, df=4) + city + x1:x2"
    words = ("book.xlsx", "--sheet", "all")
    found = cli.json("select", *words, "--formula", formula, "--intercept", "--out", "fit.npz")
    assert found["labels"] == ["bs(dose, df=4)", "city"]
    expected = msel.select(table, None, formula=formula, intercept=True).predict(table)
    assert_allclose(csv(cli("predict", "fit.npz", *words).stdout).y, expected)


def test_the_table_of_coefficients(cli, table):
    table.rename(columns={"dose": "=1+1"}).to_csv("table.csv", index=False)
    result = cli("select", *TABLE, "--intercept", "--out", "out.CSV")
    expected = msel.select(table.drop(columns="y"), table.y, intercept=True).table()
    pd.testing.assert_frame_equal(pd.read_csv("out.CSV"), expected.replace("dose", "'=1+1"))
    assert "too narrow" in result.stderr


def test_predictions_by_name_from_a_file_or_a_pipe(cli, table):
    cli("select", *TABLE, "--intercept", "--out", "fit.npz")
    expected = msel.select(table.drop(columns="y"), table.y, intercept=True).predict(table)
    table[["city", "dose"]].to_csv("new.csv", index=False)
    assert cli("predict", "fit.npz", "new.csv", "--out", "out.csv").output == ""
    assert_allclose(pd.read_csv("out.csv").y, expected, rtol=1e-12)
    piped = CliRunner().invoke(main, ["predict", "fit.npz", "-"], Path("new.csv").read_bytes())
    assert piped.stdout == Path("out.csv").read_text()


@pytest.mark.parametrize(("missing", "empty"), [("fill", []), ("drop", [1])])
def test_every_row_gets_a_line(cli, table, missing, empty):
    cli("select", *TABLE, "--intercept", "--missing", missing, "--out", "fit.npz")
    Path("new.csv").write_text("dose,city\n1,Oslo\n,Oslo\n2,Lyon\n")
    result = cli("predict", "fit.npz", "new.csv")
    found = csv(result.stdout).y
    assert len(found) == 3 and np.flatnonzero(found.isna()).tolist() == empty
    assert result.stderr.startswith("Note: ")


def test_an_empty_model_predicts_its_intercept(cli, table):
    cli("select", *TABLE, "--intercept", "--criterion", "oracle:k=0", "--out", "fit.npz")
    assert_allclose(csv(cli("predict", "fit.npz", "table.csv").stdout).y, [table.y.mean()] * 60)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("table.csv fit.npz", "not a saved fit"),
        ("fit.npz few.csv", "city"),
        ("fit.npz table.csv --out table.csv", "would replace"),
        ("fit.npz table.csv --out out.xlsx", "with .csv"),
        ("absent.npz table.csv", "absent.npz"),
    ],
)
def test_bad_predictions(cli, table, words, message):
    cli("select", *TABLE, "--intercept", "--out", "fit.npz")
    table[["dose", "x1"]].to_csv("few.csv", index=False)
    assert message in cli.error("predict", *words.split())


@pytest.mark.parametrize("name", ["run 12:30/fit:1.npz", "run 12:30/c:d.csv", "file:a.npz"])
def test_a_colon_is_part_of_a_name(cli, table, name):
    Path("run 12:30").mkdir()
    cli("select", *TABLE, "--out", name, "--plot", "run 12:30/a:b.svg")
    assert Path(name).stat().st_size and Path("run 12:30/a:b.svg").stat().st_size
