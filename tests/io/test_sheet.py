"""From a file of any table format to a frame."""

import bz2
import datetime
import decimal
import gzip
import io
import lzma
import sys
import tarfile
import tracemalloc
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import msel
from msel._data import limits
from msel.io import _text, load
from msel.io._grid import Request
from msel.io._source import reading

TABLE = pd.DataFrame(
    {"rain": [1.5, 2.25, -3, 0.1], "site": ["n", "s", "s", "n"], "y": [3.25, 1e-20, 7, 1 / 3]}
)
TEXT = TABLE.to_csv(index=False)
HEADER, BODY = TEXT.split("\n", 1)


def zipped(content, names=("t.csv",)):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
}


def read_sheet(path, **options):
    with reading(path, sheet=options.get("sheet")) as source:
        request = Request(source, **options)
        return SimpleNamespace(**vars(source.reader()(request)), notes=request.notes)


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", expected=("y",), **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sheet(tmp_path / name, expected=expected, **options)

    return read


def assert_is_the_table(sheet):
    assert sheet.frame.to_dict("list") == TABLE.to_dict("list")


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_compressed_table(read, suffix):
    packed = PACKERS[suffix](TEXT.encode())
    assert_is_the_table(read(packed, f"t.csv.{suffix}"))
    assert_is_the_table(read(packed, "misnamed.csv"))
    with pytest.raises(msel.MselError, match="truncated"):
        read(packed[:-12], f"t.csv.{suffix}")


@pytest.mark.parametrize("suffix", PACKERS)
def test_the_size_limit_holds_for_what_is_unpacked(read, suffix, monkeypatch):
    packed = PACKERS[suffix](b"x,y\n" + b"1,2\n" * 2**19)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 2**20)
    with pytest.raises(msel.MselError, match="unpacked, is too large"):
        read(packed, f"t.csv.{suffix}")


def test_what_is_unpacked_past_the_limit_was_never_in_memory(read, monkeypatch):
    packed = gzip.compress(b"1,2\n" * 2**18) * 100
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 80 * 2**20)
    tracemalloc.start()
    with pytest.raises(msel.MselError, match="too large"):
        read(packed, "t.csv.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20


def test_archives_that_are_not_one_table(read, tmp_path):
    assert_is_the_table(read(zipped(TEXT, ["t.csv", "__MACOSX/._t.csv"]), "t.zip"))
    with pytest.raises(msel.MselError, match=r"2 files \(a.csv, b.csv\)"):
        read(zipped(TEXT, ["a.csv", "b.csv"]), "t.zip")
    with pytest.raises(msel.MselError, match="compressed twice"):
        read(gzip.compress(gzip.compress(TEXT.encode())), "t.gz")
    with tarfile.open(tmp_path / "t.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "t.zip", "t.zip")
    with pytest.raises(msel.MselError, match="tar archive"):
        read(None, "t.tar.gz")


@pytest.mark.parametrize("form", ["text", "gzip", "parquet", "npz"])
def test_standard_input(form, monkeypatch):
    np.savez(archive := io.BytesIO(), A=TABLE[["rain"]], y=TABLE.y)
    content = {
        "text": TEXT.encode(),
        "gzip": gzip.compress(TEXT.encode()),
        "parquet": TABLE.to_parquet(),
        "npz": archive.getvalue(),
    }[form]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    data = load("-", response="y")
    assert_array_equal(data.Y, TABLE.y)
    assert_array_equal(data.A[:, 0], TABLE.rain)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (f"{HEADER}\nmm,,t/ha\n{BODY}", "units"),
        (f"{HEADER}\n[mm],-,\n{BODY}", "units"),
        (f"{HEADER}\n---,---,---\n{BODY}", "units"),
        (TEXT + "Source: a survey\n", "from line 6"),
        (TEXT + "\nMeasured in May, by hand\nsee above\n", "from line 7"),
        (TEXT + ",,\n* estimated,,\n,,\n", "from line 7"),
        (TEXT + "Total,,10.58\n", "summary row on line 6"),
        (TEXT + "Mean,,2.646\n", "summary row on line 6"),
        (TEXT.replace("-3", f"{HEADER}\n-3"), "again on line 4"),
        (TEXT.replace("-3", "# second day\n-3"), "first on line 4"),
    ],
)
def test_rows_that_are_no_data_are_left_out_with_a_note(read, content, note):
    sheet = read(content)
    assert_is_the_table(sheet)
    assert [note in text for text in sheet.notes] == [True]


@pytest.mark.parametrize(
    "row", ["NA,n,NA", "$5,n,$7", "<0.1,n,2", "high,n,", ",east,", "1.5 kg,n,2 kg"]
)
def test_a_first_row_of_data_is_not_taken_for_units(read, row):
    assert len(read(f"{HEADER}\n{row}\n{BODY}").frame) == 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "Total,,99\n", "Line 6.*summary row"),
        (TEXT + "0.5,n", "Line 6.*2 cells"),
        (TEXT.replace("-3", "Source: a survey\n-3"), "Line 4.*1 cell,"),
    ],
)
def test_a_doubtful_row_is_refused(read, content, message):
    with pytest.raises(msel.MselError, match=message):
        read(content)


def test_a_last_row_with_gaps_is_data(read):
    assert len(read("site,a,b,y\nNew York,1,2,3\nLos Angeles,,,\n").frame) == 2


def test_empty_rows_count_only_on_request(read):
    content = "a,y\n1,2\n,\n\n3,4\n,\n"
    assert read(content).frame.a.tolist() == [1, 3]
    sheet = read(content, empty_rows=True)
    assert_array_equal(sheet.frame.a, [1, np.nan, 3])
    assert sheet.place(2) == "on line 5"


@pytest.mark.parametrize(
    "options",
    [
        {"header": "a b y"},
        {"header": "a b y", "comments": ""},
        {"header": "a b y", "delimiter": ","},
        {"header": "a,b,y", "delimiter": ","},
        {"header": "a,b,y"},
        {"header": "a\tb\ty", "delimiter": "\t"},
        {"header": "Run 7, a test\nof two lines\na b y", "footer": "the end", "fmt": "%26.17e"},
        {"header": "a b y", "footer": "written at noon"},
    ],
)
@pytest.mark.parametrize("rows", [2, 30])
def test_what_savetxt_writes(read, tmp_path, options, rows):
    values = np.random.default_rng(0).standard_normal((rows, 3))
    np.savetxt(tmp_path / "t.txt.gz", values, **options)
    frame = read(None, "t.txt.gz").frame
    assert list(frame) == ["a", "b", "y"]
    assert_array_equal(frame, values)


def test_a_file_without_a_header_gets_names(read, tmp_path):
    values = np.random.default_rng(0).standard_normal((5, 3)) * (1 + 2j)
    np.savetxt(tmp_path / "t.txt", values)
    data = load(tmp_path / "t.txt", response="x2")
    assert_array_equal(np.column_stack([data.A, data.Y]), values)
    assert "x0 to x2" in data.notes[0]
    with pytest.raises(msel.MselError, match=r"no header.*response='x2'"):
        read(None, "t.txt")
    assert list(read("400,410\n1,2\n", expected=["410"]).frame) == ["400", "410"]


@pytest.mark.parametrize(
    ("cells", "mark"),
    [
        (["1,50 €", "2 €"], ","),
        (["$1,200.50", "$3"], "."),
        (["1.200,5 kg", "7 kg"], ","),
        (["(0,54)", "1"], ","),
        (["1.234.567", "1"], ","),
    ],
)
def test_amounts_show_the_decimal_mark(read, cells, mark):
    assert read("x;y\n" + "".join(f"{cell};1\n" for cell in cells)).decimal == mark


def test_a_late_cell_counts_like_an_early_one(read):
    rows = "x;y\n" + "1;2\n" * 5000
    assert read(rows + "1,5;2\n").frame.x.iloc[-1] == 1.5
    assert read(rows + "0x1F;2\n").frame.x.iloc[-1] == "0x1F"
    with pytest.raises(msel.MselError, match=r"'1.234' on line 5002"):
        read(rows + "1.234;2\n")


CELLS = st.sampled_from(["1", "-2.5", " 3 ", "", "a", '"b,c"', '"d""e"', '"f\ng"', ' "h"', "1e3"])


@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_the_quick_way_gives_the_careful_ways_cells(tmp_path, rows, end):
    path = tmp_path / "t.csv"
    path.write_bytes(end.join(["a,b,y", *(",".join([*row, "0.5"]) for row in rows)]).encode())

    def outcome():
        sheet = read_sheet(path, expected=["y"])
        cells = [str(cell).strip() for cell in sheet.frame.to_numpy().flat]
        return cells, [*map(sheet.place, range(len(rows)))]

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_text, "split_regular", lambda *_: None)
        assert outcome() == quick


NUMBERS = "".join(f"{i},{i / 7 + 0.5},{'' if i % 9 == 8 else -i}\n" for i in range(60))


@pytest.mark.parametrize("header", ["a,b,y\n", ",b,y\n", "Title\n\n# a,b,y\n", "\ufeffa,b,y\r\n"])
@pytest.mark.parametrize(
    "late", ["", '1,"2", 3\n', ",,\n", "\n", "1,nan,3\n", "1,1e999,\n", "1,é,3\n", "1,0x1F,3\n"]
)
def test_a_file_of_plain_numbers_is_read_as_any_other(read, monkeypatch, header, late):
    with monkeypatch.context() as patch:
        patch.setattr(_text, "split_regular", lambda *_: None)
        whole = read(content := header + NUMBERS + late + NUMBERS)
    monkeypatch.setattr(_text, "BLOCK_BYTES", 330)
    monkeypatch.setattr(_text, "COLUMN_BYTES", 1)
    if not late:
        monkeypatch.delattr(_text, "checked_records")
    quick = read(content)
    pd.testing.assert_frame_equal(quick.frame, whole.frame, check_exact=True)
    assert (quick.notes, quick.place(100)) == (whole.notes, whole.place(100))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(("title", "end"), [("", "\n"), ("A title\n", "\r\n"), ("Title\r", "\r")])
def test_one_column_too_many(read, monkeypatch, separator, title, end):
    content = title + separator.join("abcy") + end + (separator.join("1234") + end) * 3
    monkeypatch.setattr(limits, "MAX_TABLE_COLUMNS", 4)
    assert read(content).frame.shape == (3, 4)
    monkeypatch.setattr(limits, "MAX_TABLE_COLUMNS", 3)
    with pytest.raises(msel.MselError, match="more than 3 columns"):
        read(content)


def test_a_refusal_shows_that_the_sizes_differ(read, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 2**30)
    with pytest.raises(msel.MselError, match=r"1.0 GiB of memory, 5 bytes more than there is"):
        limits.check_memory("It", 2**30 + 5, "")
    monkeypatch.setattr(limits, "memory", lambda: 100)
    with pytest.raises(msel.MselError, match="GiB of memory"):
        read(TEXT)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 50)
    with pytest.raises(msel.MselError, match="limit for a table"):
        read(TEXT)


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.xlsx")
        return book

    return save


ROWS = [list(TABLE), *TABLE.to_numpy().tolist()]


def test_a_workbook_with_a_title_and_other_sheets(read, book):
    shifted = [
        [None, *row] for row in [[], ["Trial 7"], [], ROWS[0], ["mm", None, "t/ha"], *ROWS[1:]]
    ]
    book(about=[["Read me"], ["first"]], data=shifted, old=[["x", "y"], [1, 2]], empty=[])
    sheet = read(None, "t.xlsx")
    assert_is_the_table(sheet)
    assert sheet.place(0) == "in row 6"
    assert "'data' was read" in sheet.notes[0] and "'old'" in sheet.notes[0]
    assert read(None, "t.xlsx", sheet="OLD").frame.to_dict("list") == {"x": [1], "y": [2]}
    for name, message in {"dta": "did you mean 'data'", "empty": "is empty"}.items():
        with pytest.raises(msel.MselError, match=message):
            read(None, "t.xlsx", sheet=name)
    with pytest.raises(msel.MselError, match="sheet is for workbook files"):
        read(TEXT, sheet="data")


def test_the_types_of_a_workbooks_cells(read, book):
    day = datetime.date(2024, 1, 5)
    book(
        data=[[400, "day", "ok", "code", "y"], [1.234, day, True, 7, None], ["2", day, False, 8, 1]]
    )
    frame = read(None, "t.xlsx", verbatim=["code"]).frame
    assert frame.iloc[1].to_dict() == {
        "400": 2, "day": "2024-01-05", "ok": "False", "code": "8", "y": 1
    }  # fmt: skip
    assert frame["400"][0] == 1.234 and np.isnan(frame.y[0])


def test_the_limits_of_a_workbook(read, book, tmp_path, monkeypatch):
    saved = book(data=ROWS)
    saved["data"]["XFD1048576"].number_format = "0.0"  # an empty cell costs nothing
    saved.save(tmp_path / "t.xlsx")
    assert_is_the_table(read(None, "t.xlsx"))
    saved["data"]["XFD1048576"] = "stray"
    saved.save(tmp_path / "t.xlsx")
    with pytest.raises(msel.MselError, match="row 1,048,576 and column 16,384"):
        read(None, "t.xlsx")
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", (tmp_path / "t.xlsx").stat().st_size)
    with pytest.raises(msel.MselError, match="unpacked, is too large"):
        read(None, "t.xlsx")


def test_text_under_the_suffix_of_a_workbook(read):
    assert_is_the_table(read(TEXT.replace(",", "\t"), "export.xls"))


def test_parquet_and_arrow(read, tmp_path, monkeypatch):
    assert_is_the_table(read(TABLE.to_parquet(), "t.parquet"))
    TABLE.to_feather(tmp_path / "t.feather")
    assert_is_the_table(read(None, "t.feather"))
    sheet = read(TABLE.set_axis(pd.Index([9, 4, 7, 1], name="plot")).to_parquet(), "t.parquet")
    assert_is_the_table(sheet)
    assert "'plot'" in sheet.notes[0]
    assert sorted(read(TABLE.set_index("y").to_parquet(), "t.parquet").frame) == sorted(TABLE)
    pyarrow.parquet.write_table(pa.table({"y": [decimal.Decimal("1.25")]}), tmp_path / "t.parquet")
    assert read(None, "t.parquet").frame.y.to_numpy().dtype == float
    with pytest.raises(msel.MselError, match="truncated"):
        read(TABLE.to_parquet()[:-20], "t.parquet")
    monkeypatch.setattr(limits, "memory", lambda: 10**5)
    with pytest.raises(msel.MselError, match="GiB of memory"):
        read(pd.DataFrame({"y": np.zeros(10**5)}).to_parquet(), "t.parquet")


SALES = "site,n,y\na,1,2.5\nb,4,1\na,2,3\nb,5,0.5\n"


@pytest.mark.parametrize("label", ["All", "Gesamt", "Subtotal", "Total (n=4)", "Column sum", ""])
def test_a_row_of_sums_under_another_label(read, label):
    sheet = read(f"{SALES}{label},12,7\n")
    assert sheet.frame.y.tolist() == [2.5, 1, 3, 0.5] and "summary row on line 6" in sheet.notes[0]
    sheet = read(f"{SALES}{label},12,6\n")
    assert sheet.frame.y.tolist() == [2.5, 1, 3, 0.5, 6] and sheet.notes == []


def test_a_table_that_is_transposed_by_mistake(read):
    with pytest.raises(msel.MselError, match="leave out transpose"):
        read(SALES, transpose=True)
