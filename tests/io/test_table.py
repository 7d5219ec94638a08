import unicodedata

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel._base.errors import naming_flags
from msel.io import load, load_design

CLEAN = """age,city,dose,smoker,y
31,Zürich,1.5,True,3.25
45,Lyon,2.25,False,-4.5
52,Zürich,1234.5,True,1.125
38,Lyon,0.5,False,2
29,Zürich,7,False,0
"""
DESIGN = [
    [31, 0, 1, 1.5, 1],
    [45, 1, 0, 2.25, 0],
    [52, 0, 1, 1234.5, 1],
    [38, 1, 0, 0.5, 0],
    [29, 0, 1, 7, 0],
]
LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
INDEXED = "\n".join(f"{i},{line}" for i, line in enumerate(LINES))[1:]

SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": "\n".join(f'"{x}"'.replace(";", '","') for x in GERMAN.splitlines()),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Trial 7, final\n\n" + CLEAN,
    "padded title": "Trial 7;;;;\n;;;;\n" + GERMAN,
    "metadata": "Response,y\nRows,5\n" + CLEAN,
    "two header rows": "who,who,what,what,result\n" + CLEAN,
    "comment header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("7 ", "7\u00a0"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "letter case": CLEAN.replace("True", "tRUE", 1).replace("Zürich", "ZÜRICH", 1),
    "full stop": CLEAN.replace("Lyon", "Lyon.", 1).replace("Zürich", "Zürich.", 1),
    "full-width text": CLEAN.replace("Lyon", "Ｌｙｏｎ", 1).replace("2.25", "２．２５"),
    "minus sign": CLEAN.replace("-", "−"),
    "pandas index": INDEXED,
    "pandas index saved twice": "Unnamed: 0" + INDEXED,
    "R row names": INDEXED[1:],
    "units row": CLEAN.replace("y\n", "y\nyears,name,mg,flag,kg\n"),
    "a ledger's minus": CLEAN.replace("-4.5", "(4.5)"),
    "footnote": CLEAN + "Source: a survey\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, response="y", **options):
        path = tmp_path / "table.CSV"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with naming_flags():
            return load(path, response=response, **options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_a_table_as_people_save_it_gives_the_clean_result(read, form):
    data = read(SAME[form], response="Y")
    assert_array_equal(data.A, DESIGN)
    assert_array_equal(data.Y, [3.25, -4.5, 1.125, 2, 0])
    assert data.names == ("age", "city=Lyon", "city=Zürich", "dose", "smoker")
    assert data.groups == ("age", "city", "city", "dose", "smoker")


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("cp1252", "Windows-1252"),
        ("title", "header is on line 3"),
        ("pandas index", "row labels"),
        ("letter case", "'ZÜRICH' was read as 'Zürich'"),
        ("thousands commas", "'1,234.5'"),
    ],
)
def test_what_was_assumed_is_noted(read, form, note):
    assert [note in text for text in read(SAME[form]).notes] == [True]
    assert read(CLEAN).notes == ()


def column(*values):
    return "x,c,y\n" + "".join(f"{i % 3},{value},{i % 2}\n" for i, value in enumerate(values))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.25", "high"), r"'dose' mixes numbers.*'high' on line 3.*--factor"),
        (CLEAN.replace("-4.5", "(4.5"), r"'y' mixes numbers.*line 3"),
        (CLEAN.replace("\n52", "\nyears,name,mg,flag,kg\n52"), r"'years' on line 4"),
        ("Title\n\n" + CLEAN.replace("2.25", ""), "'dose' has 1 missing.*empty cell on line 5"),
        (CLEAN.replace("Lyon", "NA"), "'city' has 2 missing.*'NA' on line 3"),
        *[
            (CLEAN.replace("2.25", cell), "'dose' has 1 missing or non-finite value.*line 3")
            for cell in ("NaN", "n/a", "-Inf", "1e999", "#DIV/0!")
        ],
        (column("P1", "P2", "P3", "P4"), "'c'.*IDs.*--drop"),
        (column(*[f"P{i // 2}" for i in range(20)]), "'c'.*IDs"),
        (column(*[f"P{i % 101}" for i in range(1000)]), "'c'.*IDs"),
        (column(*["2024-01-05", "2024-02-01"] * 4), "dates"),
        (column(*["5%", "0.1"] * 4), "units"),
        (column(*["1.5 kg", "2 lb"] * 4), "units"),
        (CLEAN.replace("2.25", '"2,25"'), r"points \('1.5' on line 2\).*\('2,25' on line 3\)"),
        (column('"1,234"', "17"), "'1,234' on line 2.*--decimal"),
        ("x;y\n1.234;2\n17;3\n", "'1.234' on line 2.*--decimal"),
        (CLEAN.replace("2.25", "2,25"), "Line 3 .* 6 cells.* has 5"),
        (CLEAN.replace("\n52", "\nSource: a survey\n52"), "Line 4 .* 1 cell"),
        (CLEAN.replace("45,", '45,"'), "Line 3"),
        (INDEXED + "\nTotal,195,Lyon,1,True,2", "Line 7.*summary row"),
        (CLEAN.replace("dose", "age"), "several columns named 'age'"),
        (CLEAN.replace("dose", ""), "Line 2.*no name"),
        (CLEAN.replace(",y", ",yy"), "no column 'y'.*did you mean 'yy'"),
        ("1.5,2\n3,4\n", "no header"),
        (LINES[0], "no rows"),
        ("y\n1\n2\n", "no columns left"),
        ("\n \n", "no table"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (bytes(range(256)) * 4, "binary"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_an_ambiguous_or_faulty_table_names_the_cause(read, content, message):
    with pytest.raises(msel.MselError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": ()}, "--response NAME.*age, city, dose, smoker, y"),
        ({"drop": "y"}, "'y' twice"),
        ({"drop": "cty"}, "--drop; did you mean 'city'"),
        ({"design": "A"}, "--design is for"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"decimal": ";"}, "decimal mark"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(msel.MselError, match=message):
        read(CLEAN, **options)


def test_options_settle_what_is_ambiguous(read):
    table = column('"1,234"', "17")
    assert read(table, decimal=",").A[0, 1] == 1.234
    assert read(table, decimal=".").A[0, 1] == 1234
    assert read(column("01", "1", "3+", "NA"), factor="c").names[1:] == (
        ("c=01", "c=1", "c=3+", "c=NA")
    )
    assert read(column("да", "нет", "да").encode("cp1251"), encoding="cp1251").names[1] == "c=да"
    assert read(column("P1", "", '"2,5"'), drop="C").names == ("x",)


def test_responses_and_weights_leave_the_design(read):
    data = read(CLEAN, response=["y", "age"], weights="dose", drop="city")
    assert (data.names, data.groups, data.response_names) == (("smoker",), None, ("y", "age"))
    assert_array_equal(data.Y[0], [3.25, 31])
    assert_array_equal(data.weights, [1.5, 2.25, 1234.5, 0.5, 7])


def test_levels_and_names_that_differ_only_in_case_can_be_told_apart(read):
    assert read(column("AA", "Aa", "aa", "AA")).names[1:] == ("c=AA", "c=Aa", "c=aa")
    assert read(column("None", "mild", "None")).names[1:] == ("c=None", "c=mild")
    assert read("x,Y,y\n1,2,3\n4,5,6\n").names == ("x", "Y")


def test_complex_cells_keep_their_imaginary_part(read):
    assert_array_equal(read(column("(1+2j)", "3-0.5i", "4")).A[:, 1], [1 + 2j, 3 - 0.5j, 4])


def test_a_level_of_one_row_is_noted_as_a_possible_typing_error(read):
    (note,) = read(column(*["north", "south"] * 4, "nroth")).notes
    assert "'c'" in note and "'nroth'" in note


def test_no_digit_is_lost_behind_leading_zeros(read):
    values = ["0.000000000000000000123456", "0.1234567890123456789", "-0.00000000000001953"]
    assert read(column(*values)).A[:, 1].tolist() == [float(value) for value in values]


def test_a_row_counter_is_kept_but_noted(read):
    data = read(column(*range(1, 13)))
    assert data.names == ("x", "c") and "'c' counts the rows" in data.notes[0]


def test_a_block_size_cannot_cut_dummies(read):
    with pytest.raises(msel.MselError, match="dummies of the column 'city'"):
        read(CLEAN).problem(block_size=5)


def test_a_line_longer_than_the_csv_modules_cell_limit(read):
    header = ",".join(f"transcript_with_a_long_name_{i}" for i in range(5000))
    assert read(f"y,{header}\n" + ("1.5," * 5000 + "2\n") * 3).A.shape == (3, 5000)


@given(
    arrays(float, st.tuples(st.integers(1, 6), st.integers(2, 5)), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([",.", ";,", "\t.", "\t,", "|."]),
    st.booleans(),
)
def test_what_pandas_writes_reads_back(tmp_path, values, marks, index):
    values[0, 0] = 0.5  # shows which mark is the decimal one
    pd.DataFrame(values).to_csv(tmp_path / "t.csv", sep=marks[0], decimal=marks[1], index=index)
    assert_allclose(load_design(tmp_path / "t.csv").A, values, rtol=1e-12, atol=1e-300)
