"""The same table gives the same data in every format, at every size, and either way round."""

import datetime
import decimal
import subprocess
import sys
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel._base.errors import naming_flags
from msel.io import load
from msel.io._rows import predict_file

N = 12
DAY = datetime.date(2021, 3, 1)


class Percent(int):
    pass


def cells(values):
    return st.lists(values, min_size=N, max_size=N)


def with_missing(values):
    return st.tuples(cells(values), st.sets(st.integers(0, N - 1), max_size=2)).map(
        lambda drawn: [None if i in drawn[1] else value for i, value in enumerate(drawn[0])]
    )


COLUMNS = st.one_of(
    with_missing(st.integers(-(10**7), 10**7).map(lambda n: n / 1000)),
    with_missing(st.integers(-50, 5000)),
    with_missing(st.integers(0, 150).map(Percent)),
    with_missing(st.sampled_from(["north", "Süd", "a, b", 'so "so"'])),
    with_missing(st.booleans()),
    cells(st.sampled_from(["01234", "00501", "90210"])),
    cells(st.integers(0, 400).map(lambda n: DAY + datetime.timedelta(n))),
    cells(st.integers(1, 10**5).map(lambda n: datetime.timedelta(seconds=n))),
)


def typed(rows):
    plain = [[f"{c}%" if isinstance(c, Percent) else c for c in row] for row in rows[1:]]
    return pd.DataFrame(plain, columns=rows[0])


def write_text(path, rows, separator=",", mark="."):
    def text(cell):
        if isinstance(cell, float):
            return str(cell).replace(".", mark)
        cell = str(cell).split(", ")[-1] if isinstance(cell, datetime.timedelta) else cell
        return "" if cell is None else f"{cell}%" if isinstance(cell, Percent) else str(cell)

    frame = pd.DataFrame([[*map(text, row)] for row in rows])
    frame.to_csv(path, sep=separator, header=False, index=False)


def write_xlsx(path, rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            cell = book.active.cell(i, j, value / 100 if isinstance(value, Percent) else value)
            if code := "0%" if isinstance(value, Percent) else (formats or {}).get(j - 1):
                cell.number_format = code
    for reference in merged:
        book.active.merge_cells(reference)
    book.save(path)
    return path


def write_ods(path, rows):
    """A cell may also be XML, as bytes."""

    def cell(value):
        if value is None or isinstance(value, bytes):
            return (value or b"<t:table-cell/>").decode()
        kind, key, stored = {
            Percent: lambda: ("percentage", "value", value / 100),
            bool: lambda: ("boolean", "boolean-value", str(value).lower()),
            datetime.date: lambda: ("date", "date-value", value),
            datetime.timedelta: lambda: ("time", "time-value", f"PT01H02M{value.seconds % 60}S"),
            str: lambda: ("string", "id", ""),
        }.get(type(value), lambda: ("float", "value", value))()
        return (
            f'<table:table-cell office:value-type="{kind}" office:{key}="{stored}">'
            f"<text:p>{escape(str(value))}</text:p></table:table-cell>"
        )

    spaces = " ".join(
        f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{key}:1.0"'
        for key in ("office", "table", "text", "manifest")
    )
    body = "".join(f"<t:table-row>{''.join(map(cell, row))}</t:table-row>" for row in rows)
    for mark in "</ ":
        body = body.replace(f"{mark}t:", f"{mark}table:")
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


WRITERS = {
    "t.csv": write_text,
    "german.csv": lambda path, rows: write_text(path, rows, ";", ","),
    "t.tsv": lambda path, rows: write_text(path, rows, "\t"),
    "t.xlsx": write_xlsx,
    "t.ods": write_ods,
    "t.parquet": lambda path, rows: typed(rows).to_parquet(path),
    "t.feather": lambda path, rows: typed(rows).to_feather(path),
}


def same(data, other):
    assert (data.names, data.factors) == (other.names, other.factors)
    assert_allclose(data.A, other.A, rtol=1e-14)
    assert_array_equal(data.Y, other.Y)


@settings(max_examples=8)
@given(st.lists(COLUMNS, min_size=1, max_size=4), st.booleans())
def test_a_random_table_is_the_same_in_every_format(tmp_path, columns, total):
    x, y = [0.5 + i % 5 for i in range(N)], [0.25 * i * i for i in range(N)]
    names = ["plot", *(f"c{j}" for j in range(len(columns))), "x", "y"]
    rows = [names, *map(list, zip([f"p{i}" for i in range(N)], *columns, x, y, strict=True))]
    options = {"response": "y", "missing": "fill", "screen": True}
    in_memory = msel.analyze(typed(rows), "y", noise="white", path="bomp", criterion="bic").problem
    rows += [["Total", *[None] * len(columns), sum(x), sum(y)]] * total
    for name, write in WRITERS.items():
        write(tmp_path / name, rows)
        same(data := load(tmp_path / name, **options), load(tmp_path / "t.csv", **options))
        assert data.names == tuple(in_memory.data.layout.names), name
        assert_array_equal(data.Y, y)
        if not name.endswith(("parquet", "feather")):
            write(tmp_path / f"turned-{name}", [*map(list, zip(*rows, strict=True))])
            same(load(tmp_path / f"turned-{name}", transpose=True, **options), data)


@pytest.mark.parametrize("rows", [20, 45_000])
def test_the_size_of_a_file_changes_nothing(tmp_path, rows):
    frame = pd.DataFrame(np.random.default_rng(0).normal(5, size=(rows, 2)), columns=["x", "y"])
    frame["zip"] = ["90210", "10001"] * (rows // 2 - 1) + ["01234"] * 2
    frame.loc["Total"] = [frame.x.sum(), frame.y.sum(), None]
    frame.to_csv(tmp_path / "t.csv")
    frame.rename(index=str).to_parquet(tmp_path / "t.parquet")
    same(data := load(tmp_path / "t.csv", response="y"), load(tmp_path / "t.parquet", response="y"))
    assert_array_equal(data.Y, frame.y[:-1])


@pytest.mark.parametrize("write", [write_xlsx, write_ods])
@pytest.mark.parametrize(("fitted", "expected"), [("{}%", [7, 24]), ("0.{:02}", [0.07, 0.24])])
def test_percent_cells_are_in_the_unit_of_the_fit(tmp_path, write, fitted, expected):
    lines = "".join(f"{fitted.format(n)},{2 * n}\n" for n in (5, 9, 31, 12, 60))
    (tmp_path / "t.csv").write_text("rate,y\n" + lines)
    fit = msel.score_path(msel.generate_path(load(tmp_path / "t.csv", response="y").problem()))
    new = write(tmp_path / f"new.{write.__name__[6:]}", [["rate"], [Percent(7)], [Percent(24)]])
    assert predict_file(new, fit.model)[0] / fit.coef == pytest.approx(expected)


def test_the_formats_of_excels_cells(tmp_path):
    rows = [["a", "b", "code", "y"], *([0.07 * i, 0.5 * i, 501 + i % 2, i * i] for i in range(6))]
    file = write_xlsx(
        tmp_path / "t.xlsx", rows, formats={0: "0.0%;[Red]-0.0%", 1: '0"%"', 2: "00000"}
    )
    data = load(file, response="y", factor="code")
    assert data.names == ("a", "b", "code=00501", "code=00502")
    assert_allclose(data.A[1, :2], [7, 0.5])


def test_merged_cells(tmp_path):
    rows = [
        ["A title of the trial"],
        ["dose", "Pressure", None, "y", None],
        [None, "high", "low", None, None],
        *([(10, 60)[i // 3], 1.5 * i, 7 - i, i * i, None] for i in range(6)),
        ["Source: a survey"],
    ]
    merged = ["A1:E1", "A2:A3", "B2:C2", "D2:E3", "A4:A6", "A7:A9", "B8:C9", "D4:E4", "A10:E10"]
    data = load(write_xlsx(tmp_path / "t.xlsx", rows, merged), response="y")
    assert data.names == ("dose", "high", "low")
    assert data.A.T.tolist() == [[10] * 3 + [60] * 3, [0, 1.5, 3, 4.5, 6, 6], [7, 6, 5, 4, 6, 6]]

    first = b'<t:table-cell office:value-type="float" office:value="7" t:number-rows-spanned="2"/>'
    rows = [["dose", "y"], [first, 1], [b"<t:covered-table-cell/>", 2], [9, 4]]
    assert load(write_ods(tmp_path / "t.ods", rows), response="y").A.ravel().tolist() == [7, 7, 9]


@pytest.mark.parametrize("mark", [None, ","])
def test_a_stored_number_has_no_decimal_mark(tmp_path, mark):
    rows = [["a", "b", "y"], [1.001, "0,5", 1], [2.5, 1.234, 2], [1234.5, "1.200,25", 4]]
    data = load(write_xlsx(tmp_path / "t.xlsx", rows), response="y", decimal=mark)
    assert data.A.T.tolist() == [[1.001, 2.5, 1234.5], [0.5, 1.234, 1200.25]]


@pytest.mark.parametrize(("stored", "known"), [("", False), ("0", False), ("3", True)])
def test_a_formula_without_a_result_is_missing(tmp_path, stored, known):
    rows = [["a", "y"], ["=1+2", 1], [2.5, 2], [4, 7], [0, 3]]
    with (
        zipfile.ZipFile(write_xlsx(tmp_path / "in.xlsx", rows)) as old,
        zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            new.writestr(name, text.replace("<v></v>", f"<v>{stored}</v>"))
    data = load(tmp_path / "t.xlsx", response="y", missing="drop")
    assert data.A.ravel().tolist() == [3] * known + [2.5, 4, 0]
    assert any("no result for 1 formula" in note for note in data.notes) != known


def test_the_faults_of_an_opendocument_sheet(tmp_path):
    error = b'<t:table-cell office:value-type="float" office:value="0">'
    error += b"<text:p>%s</text:p></t:table-cell>"
    rows = [["a", "y"], [error % b"#DIV/0!", 1], [error % b"Err:502", 5], [0, 2], [1.5, 3], [4, 9]]
    data = load(write_ods(tmp_path / "t.ods", rows), response="y", missing="drop")
    assert data.A.ravel().tolist() == [0, 1.5, 4]
    far = b'<t:table-cell t:number-columns-repeated="99999999999"/>'
    with pytest.raises(msel.MselError, match="cells reach row 7"):
        load(write_ods(tmp_path / "t.ods", [*rows, [far, 1]]), response="y")


def test_a_panic_is_a_message(tmp_path, monkeypatch):
    from msel.io import _workbook

    def panic(*_):
        raise type("PanicException", (BaseException,), {})("overflow")

    monkeypatch.setattr(_workbook, "_rows", panic)
    with pytest.raises(msel.MselError, match="overflow"):
        load(write_xlsx(tmp_path / "t.xlsx", [["y"], [1]]), response="y")


@pytest.mark.parametrize("levels", [[1, 2, 3], [0.5, 1.5, 4.0], [True, False, True]])
def test_categories_of_any_type_are_a_factor(tmp_path, levels):
    frame = pd.DataFrame({"site": pd.Categorical([*levels * 3, None]), "y": np.arange(10.0) ** 2})
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_feather(tmp_path / "t.feather")
    data, other = (
        load(tmp_path / f"t.{s}", response="y", missing="fill") for s in ("parquet", "feather")
    )
    same(data, other)
    assert data.factors == ("site",)


def test_the_types_of_other_programs(tmp_path):
    period = {
        b"ARROW:extension:name": b"pandas.period",
        b"ARROW:extension:metadata": b'{"freq": "M"}',
    }
    table = pa.table({
        "site": pa.array(["n", "s", "n", None], pa.string_view()),
        "price": [decimal.Decimal("1.25"), None, decimal.Decimal(3), decimal.Decimal(4)],
        "y": [1.5, 2, 4, 8],
    })  # fmt: skip
    table = table.append_column(
        pa.field("month", pa.int64(), metadata=period), [[600, 601, None, 9]]
    )
    with pa.ipc.new_file(tmp_path / "t.arrow", table.schema) as file:
        file.write_table(table)
    data = load(tmp_path / "t.arrow", response="y", missing="fill", screen=True)
    assert (data.factors, data.names[-1]) == (("site",), "price")
    assert "'month', which holds dates" in " ".join(data.notes)


def test_a_long_cell_is_read_and_an_open_quote_is_not(tmp_path):
    (file := tmp_path / "t.csv").write_text(f'x,y,text\n1,2,"{"word " * 30_000}\nmore"\n4,7,b\n')
    assert load(file, response="y", drop="text").Y.tolist() == [2, 7]
    for rest in "", "5,9,c\n":
        file.write_text(f'x,y,text\n1,2,a\n4,7,"b\n{rest}')
        with pytest.raises(msel.MselError, match="Line 3 opens a quote"):
            load(file, response="y", drop="text")


@pytest.mark.parametrize("place", [0, 5, 300])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_transposed_table_is_recognised(tmp_path, suffix, place):
    names = [f"g{j}" for j in range(300)]
    names.insert(place, "y")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 301)).round(3), [*"abcd"], names)
    turned, file = frame.T.rename_axis("gene"), tmp_path / f"t.{suffix}"
    getattr(turned, f"to_{suffix.replace('xlsx', 'excel')}")(file)
    with naming_flags(), pytest.raises(msel.MselError, match=r"'y' names a row.*--transpose"):
        load(file, response="y")
    data = load(file, response="y", transpose=True)
    assert_array_equal(data.A, frame.drop(columns="y"))
    assert_array_equal(data.Y, frame.y)


def test_a_transposed_table_needs_no_row_of_ids(tmp_path):
    (file := tmp_path / "t.csv").write_text("A title\ny,1,2,4\nsite,n,s,n\nx,7,5,6\nSource: us\n")
    with pytest.raises(msel.MselError, match="transpose=True"):
        load(file, response="y")
    assert load(file, response="y", transpose=True).A.tolist() == [[1, 0, 7], [0, 1, 5], [1, 0, 6]]
    file.write_text("y,400,402,404\n1,2,3,4\n5,6,7,9\n")  # a spectrum is not transposed
    assert load(file, response="y").names == ("400", "402", "404")


def test_a_transposed_archive(tmp_path):
    A, Y = np.arange(12.0).reshape(4, 3), np.arange(8.0).reshape(4, 2)
    np.savez(tmp_path / "t.npz", A=A.T, Y=Y.T)
    data = load(tmp_path / "t.npz", transpose=True)
    assert (data.A.tolist(), data.Y.tolist()) == (A.tolist(), Y.tolist())


def test_the_bins_of_pandas_cut_in_a_feather_file(tmp_path):
    bins = pd.cut([1, 2, 3, 4], [0, 2, 4])
    pd.DataFrame({"c": bins, "y": [1.5, 2, 0, 7]}).to_feather(file := tmp_path / "t.feather")
    # In a process that has written such a file, pandas itself keeps Arrow from reading it.
    code = "import sys, msel.io; print(*msel.io.load(sys.argv[1], response='y').names, sep='|')"
    printed = subprocess.check_output([sys.executable, "-c", code, file], text=True)
    assert printed.strip() == "c=(0, 2]|c=(2, 4]"


def test_a_sheet_of_one_cell_cannot_be_transposed(tmp_path):
    with pytest.raises(msel.MselError, match="no rows; leave out transpose"):
        load(write_xlsx(tmp_path / "t.xlsx", [["Read me"]]), response="y", transpose=True)


def test_a_space_before_the_responses_name_is_no_sign_of_transposition(tmp_path):
    pd.DataFrame({" y": [1.5, 2, 7], "x": [3, 1, 2]}).to_parquet(tmp_path / "t.parquet")
    pd.DataFrame({"x": [3, 1, 2], " y": [1.5, 2, 7]}).to_parquet(tmp_path / "u.parquet")
    for name in "t.parquet", "u.parquet":
        assert load(tmp_path / name, response="y").Y.tolist() == [1.5, 2, 7]
