"""What each kind of column becomes, and what is said of those that cannot be used."""

import datetime
import decimal
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel._base.errors import naming_flags
from msel._data.cells import parse_amount
from msel._data.prepare import prepare


def coded(values, **options):
    rows = len(values)
    frame = pd.DataFrame({"x": np.sin(np.arange(rows)), "c": values})
    return prepare(frame, np.cos(np.arange(rows)), **options)


def names(data):
    return data.layout.names.tolist()


def column(data, j=1):
    return data.matrix.take(np.array([j]))[:, 0]


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("$1,200", 1200, "$"),
        ("-$1,200.50", -1200.5, "$"),
        ("$-3", -3, "$"),
        ("$ (3.10)", -3.1, "$"),
        ("($3.10)", -3.1, "$"),
        ("EUR 7", 7, "EUR"),
        ("7.5 €", 7.5, "€"),
        ("₹1,20,000", 120000, "₹"),
        ("12 %", 12, "%"),
        ("(12%)", -12, "%"),
        ("−3.5 kg", -3.5, "kg"),
        ("80kg", 80, "kg"),
        ("21°C", 21, "°C"),
        ("9.8 m/s2", 9.8, "m/s2"),
        ("1e3 Pa", 1000, "Pa"),
        ("(0.54)", -0.54, ""),
        ("0.54-", -0.54, ""),
        ("1 200", 1200, ""),
    ],
)
def test_an_amount(text, value, unit):
    assert parse_amount(text)[:2] == (value, unit)


@pytest.mark.parametrize(
    "text", ["12B", "1st", "3+", "<5", "1-2", "(-3)", "-3-", "(3", "1,2", "5 or 6", "$", "1.2.3"]
)
def test_what_is_no_amount(text):
    assert parse_amount(text) is None


@given(st.floats(-1e9, 1e9), st.sampled_from(["${}", "{} €", "{}%", "{} kg"]), st.booleans())
def test_a_formatted_number_reads_back(number, dress, german):
    text = f"{number:,.2f}".translate(str.maketrans(",.", ".,") if german else {})
    assert parse_amount(dress.format(text), "," if german else ".").value == round(number, 2)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1 year", "2 years", "0", "3 Years"], [1, 2, 0, 3]),
        (["1.5 kg", "2", "3kg", "4 KG"], [1.5, 2, 3, 4]),
        (["1,50 €", "1.200,25 €", "3 €", "4 €"], [1.5, 1200.25, 3, 4]),
        ([decimal.Decimal("1.5"), 2, "3", 4.0], [1.5, 2, 3, 4]),
    ],
)
def test_a_column_of_amounts(values, expected):
    assert_array_equal(column(coded(values)), expected)


def test_the_unit_is_noted():
    (note,) = coded(["$1,200", "$5", "($7)", "$9"]).notes
    assert note == "In column 'c', '($7)' was read as -7; its unit is $."


@pytest.mark.parametrize(
    "values",
    [["1.5 kg", "2 lb"], ["12%", "0.12"], ["950", "1.2k"], ["$1.5", "€2"], ["1.5 mW", "2 MW"]],
)
def test_different_units_are_never_one_column(values):
    with pytest.raises(msel.MselError, match="'c' mixes numbers in different units"):
        coded(values * 4)


@pytest.mark.parametrize(
    "values", [["1st", "2nd"], ["6 months", "1 year"], ["+", "-"], ["none", "mild"], ["1A", "2A"]]
)
def test_levels_that_resemble_amounts_or_gaps(values):
    assert names(coded(values * 4)) == ["x", *(f"c={value}" for value in sorted(values))]


ROWS = np.arange(60)
SHUFFLED = np.random.default_rng(0).permutation(ROWS)
DAYS = pd.date_range("2020-01-01", periods=6).repeat(10)
NO_PREDICTORS = {
    "IDs": [f"P{i}" for i in ROWS],
    "IDs with gaps": [f"P{i}" if i % 3 == 0 else None for i in ROWS],
    "free text": ["ok"] * 45 + [f"the sample {i} was late" for i in range(15)],
    "datetimes": DAYS,
    "date objects": list(DAYS.date),
    "times": [datetime.time(i % 4) for i in ROWS],
    "durations": pd.to_timedelta(ROWS % 4, "D"),
    **{form: DAYS.strftime(form) for form in ("%d.%m.%Y", "%m/%d/%y", "%b %d, %Y", "%d %B %Y")},
    "quarters": ["2020 Q1", "2020 Q2"] * 30,
    "lists": [[i] for i in ROWS],
    "counter": ROWS + 1,
    "counter from 1001": ROWS + 1001.0,
    "shuffled counter": SHUFFLED,
    "counter with rows taken out": np.flatnonzero(np.arange(90) % 3),
    "empty": np.full(60, np.nan),
}


@pytest.mark.parametrize("kind", NO_PREDICTORS)
def test_what_screening_leaves_out(kind):
    data = coded(NO_PREDICTORS[kind], screen=True, missing="fill")
    assert names(data) == ["x"] and data.notes[0].startswith("Left out 'c', which")


@pytest.mark.parametrize(
    "values", [ROWS + 1950, ROWS % 30, ROWS**2, ROWS / 2, ["10 and 20", "30 and 40"] * 30]
)
def test_what_screening_keeps(values):
    data = coded(values, screen=True)
    assert data.coding.columns == ("x", "c") and data.notes == ()


@pytest.mark.parametrize("name", ["id", "PID", "patient_id", "CustomerID", "order_date"])
def test_numbers_that_are_named_as_ids_or_dates(plots, name):
    frame = plots.assign(**{name: 20200000 + np.arange(90) ** 2, "acid": np.arange(90) ** 2})
    assert prepare(frame, "y", screen=True).coding.columns[-2:] == ("site", "acid")


def test_a_counter_stays_if_it_is_asked_for_or_alone():
    assert names(coded(ROWS, screen=True, keep=["c"])) == ["x", "c"]
    assert names(coded(ROWS, screen=True, formula="~ . + c")) == ["x", "c"]
    assert names(prepare(pd.DataFrame({"t": ROWS}), ROWS**2, screen=True)) == ["t"]


@pytest.mark.parametrize("screen", [False, True])
def test_many_cities_are_a_factor(screen):
    assert coded([f"c{i % 120}" for i in range(2400)], screen=screen).matrix.shape == (2400, 121)


def test_words_among_numbers_under_screening():
    options = {"screen": True, "missing": "fill"}
    assert names(coded(["4", "6", "rotary"] * 20, **options))[1:] == ["c=4", "c=6", "c=rotary"]
    data = coded(["broken", *(ROWS[1:] / 2).astype(str)], **options)
    assert column(data)[0] == 15 and "'broken' in row 0" in " ".join(data.notes)


@pytest.fixture
def faulty(plots):
    days = pd.date_range("2020-01-01", periods=90)
    frame = plots.assign(**{"plot's id": [f"P{i}" for i in range(90)]}, day=days)
    frame.loc[3, "temp"] = frame.loc[5, "y"] = np.nan
    return frame


def test_one_message_names_every_column_and_its_flags_can_be_pasted(faulty, load):
    with naming_flags(), pytest.raises(msel.MselError) as caught:
        load(faulty)
    message = str(caught.value)
    assert all(repr(name) in message for name in ("plot's id", "day", "temp", "y"))
    fix = shlex.split(message.partition("To go on, add: ")[2])
    assert fix == ["--drop", "plot's id", "--drop", "day", "--missing", "fill"]


def test_the_fix_in_python_can_be_pasted(faulty, load):
    def fix(call, *args, **options):
        with pytest.raises(msel.MselError) as caught:
            call(*args, **options)
        assert "--" not in str(caught.value)
        return str(caught.value).partition("To go on, pass: ")[2]

    data = eval(f"load(faulty, {fix(load, faulty, drop='clay')})", locals())
    assert data.coding.columns == ("rain", "temp", "site") and len(data.Y) == 89
    A, y = faulty.drop(columns="y").rename(columns={"day": 7}), faulty.y
    data = eval(f"prepare({fix(prepare, A, y)}, Y=y)", globals(), locals())
    assert data.matrix.shape == (89, 6)


@pytest.mark.parametrize("bad", ["high", None, "inf"])
def test_dropping_the_response_is_never_advised(plots, load, bad):
    with naming_flags(), pytest.raises(msel.MselError, match=r"'y'.* on line 2") as caught:
        load(plots.assign(y=[bad, *plots.y[1:]]))
    assert "--drop" not in str(caught.value) and "--factor" not in str(caught.value)


def test_a_response_of_amounts_in_python(plots):
    data = prepare(plots[["rain"]], plots.y.map("${:.2f}".format))
    assert_allclose(data.Y[:, 0], plots.y)
    assert data.response_names == ("y",)


def test_notes_on_many_columns_are_gathered():
    frame = pd.DataFrame({f"c{j}": ["1 kg", "2 kg", "4 kg"] for j in range(40)})
    notes = prepare(frame, [1, 2, 3]).notes
    assert len(notes) == 6 and notes[-1].endswith("and 23 more.")


def test_lists_cannot_be_made_a_factor():
    with pytest.raises(msel.MselError, match="'c' holds lists"):
        coded(NO_PREDICTORS["lists"], formula="~ C(c)")
