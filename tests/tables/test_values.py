"""Values that are not what they seem: codes, detection limits, leading zeros and doses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel._data.predictors import Predictors
from msel._data.prepare import prepare

RNG = np.random.default_rng(0)
NORMAL, NOISE = RNG.normal(size=(2, 200))
AGES = RNG.integers(18, 71, 200)
ANALYZE = {"screen": True, "missing": "fill"}


def coded(values, y=NOISE, **options):
    return prepare(pd.DataFrame({"x": np.sin(np.arange(len(y))), "c": values}), y, **options)


def new_rows(data, values):
    matrix, notes = Predictors.of(data, np.array([1])).design(pd.DataFrame({"c": values}))
    return matrix[:, 0], notes


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (15 + 5 * NORMAL, [-999] * 9),
        (15 + 5 * NORMAL, [9999]),
        ((15 + 5 * NORMAL).astype("f4"), [-999.9] * 2),
        (AGES, [99] * 6),
        (AGES, [998, 999, 999, -9, -9, -9]),
        (AGES % 5 + 1, [-9, -8, -9]),
        (AGES % 2, [99] * 60),
        (1e5 * np.exp(NORMAL), [-999]),
    ],
)
def test_codes_for_missing_values(values, codes):
    values = np.r_[codes, values[len(codes) :]].astype(values.dtype)
    data = coded(values, **ANALYZE)
    assert_array_equal(np.flatnonzero(data.inputs["c"].missing), range(len(codes)))
    assert f"{min(codes)}" in data.notes[-1] and "readmit='c'" in data.notes[-1]
    assert new_rows(data, values[:1])[0] == pytest.approx(values[len(codes) :].mean(), rel=1e-5)
    for options in {}, {"readmit": "c", **ANALYZE}:
        kept = coded(values, **options)
        assert_array_equal(kept.inputs["c"].values, values)
        assert ("na=['c=" in "".join(kept.notes)) == (not options)
    assert "replace it by NaN" in prepare(values[:, None], NOISE, screen=True).notes[0]


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(AGES + 40, 99),
        AGES % 3 - 1,
        AGES % 19 - 9,
        999 * (AGES % 2),
        np.array([199, 299, 999])[AGES % 3],
        np.array([33, 66, 99])[AGES % 3],
        np.r_[99, AGES[1:]],
    ],
)
def test_numbers_that_only_resemble_codes(values):
    assert coded(values, **ANALYZE).notes == ()


def test_a_code_in_the_response_is_named(plots):
    plots.loc[:20, "y"] = -999
    assert "na=['y=-999']" in prepare(plots, "y", **ANALYZE).notes[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [("<0.54", 0.27), ("< 0.5", 0.25), ("≤2", 1), (">90", 90), (">= 1,000", 1000), ("<LOD", 0)],
)
def test_a_detection_limit_becomes_a_number(text, value):
    cells = [text] * 60 + [*map(str, AGES[60:])]
    for options in ANALYZE, {"readmit": "c"}:
        data = coded(cells, **options)
        assert_array_equal(data.inputs["c"].values, [value] * 60 + [*AGES[60:]])
        assert "60 cells gave only a detection limit" in data.notes[0]
        assert new_rows(data, [text, "30"])[0].tolist() == [value, 30]
    with pytest.raises(msel.MselError, match=r"beyond a detection limit.*readmit='c'"):
        coded(cells)


@pytest.mark.parametrize("levels", [["<5", "5-10", ">10"], ["1", "2", ">2"]])
def test_bands_stay_a_factor(levels):
    assert coded(np.array(levels)[AGES % 3], **ANALYZE).inputs["c"].kind == "factor"


def test_leading_zeros_make_codes():
    codes = np.array(["01234", "00501", "90210"])[AGES % 3]
    data = coded(codes, **ANALYZE)
    assert data.inputs["c"].levels == ("00501", "01234", "90210")
    assert new_rows(data, [501, 1234])[0].tolist() == [1, 0]
    assert_array_equal(coded(codes, readmit="c", **ANALYZE).inputs["c"].values, codes.astype(int))
    assert "but was read as numbers" in coded(codes).notes[0]
    assert coded(["0", "10", "0.5", "7"] * 50, **ANALYZE).notes == ()


@pytest.mark.parametrize("dose", [RNG.permutation(200) + low for low in (0, 1, 20)])
def test_a_dose_that_takes_each_value_once_is_no_counter(dose):
    assert coded(dose, dose / 100 + NOISE, **ANALYZE).notes == ()
    frame = pd.DataFrame({"x": NORMAL, "id": dose})
    assert "id" in prepare(frame, dose / 100 + NOISE, **ANALYZE).inputs.left_out


def test_a_readmitted_column_is_offered_and_not_forced():
    frame = pd.DataFrame({"x": NORMAL, "t": range(200), "who": [f"P{i // 2}" for i in range(200)]})
    assert "readmit='t'" in prepare(frame, NOISE, **ANALYZE).notes[0]
    data = prepare(frame, NOISE, readmit=["t", "who"], **ANALYZE)
    assert [each.block for each in data.inputs] == [0, 1, 2] and data.kept == ()
    with pytest.raises(msel.MselError, match="no column 'whoo'; did you mean 'who'"):
        prepare(frame, NOISE, readmit="whoo")


def test_durations_are_the_same_typed_and_as_text():
    typed = pd.to_timedelta(AGES, "h")
    for values in typed, typed.astype(str):
        assert "c" in coded(values, **ANALYZE).inputs.left_out
        assert_allclose(coded(values, readmit="c").inputs["c"].values, AGES / 24)


def test_plain_numbers_for_a_fit_in_percent_are_noted():
    data = coded([f"{age}%" for age in AGES])
    assert "convert it if it holds fractions" in new_rows(data, [0.24])[1][0]
    assert new_rows(data, ["24%"])[1] == []


@pytest.mark.parametrize("label", ["Total", "All"])
def test_a_frames_total_row_is_refused(plots, label):
    frame = plots.drop(columns="site")
    frame.loc[label] = frame.sum()
    with pytest.raises(msel.MselError, match=f"'{label}', sums or averages the others"):
        prepare(frame, "y")


def test_a_dose_is_no_counter_where_a_stronger_column_hides_it():
    dose = np.random.default_rng(1).permutation(200) + 1
    site = np.array(["a", "b"])[AGES % 2]
    for other, effect in (NORMAL, 50 * NORMAL), (site, 50.0 * (site == "a")):
        frame = pd.DataFrame({"other": other, "dose": dose})
        assert prepare(frame, effect + dose / 50 + NOISE, **ANALYZE).notes == ()
        assert "dose" in prepare(frame, effect + NOISE, **ANALYZE).inputs.left_out


@pytest.mark.parametrize("form", [pd.Series, pd.DataFrame, np.array, list])
def test_na_holds_in_a_response_of_its_own(form):
    y = np.r_[-999, -999, NOISE[2:]]
    data = prepare(pd.DataFrame({"x": NORMAL}), form(y), na=-999, missing="drop")
    assert_array_equal(data.Y[:, 0], NOISE[2:])


def test_the_note_on_a_code_in_a_response_of_its_own_can_be_followed():
    A, y = pd.DataFrame({"x": NORMAL}), pd.Series(np.r_[-999, NOISE[1:]], name="y")
    assert "use na=['y=-999']" in prepare(A, y).notes[0]
    assert_array_equal(prepare(A, y, na=["y=-999"], missing="drop").Y[:, 0], NOISE[1:])


def test_na_holds_beside_a_unit():
    data = coded(["-1 kg", *(f"{age} kg" for age in AGES[1:])], na=-1, missing="drop")
    assert_array_equal(data.inputs["c"].values, AGES[1:])


def test_a_top_coded_value_is_a_limit():
    data = coded(["90+", *map(str, AGES[1:])], **ANALYZE)
    assert_array_equal(data.inputs["c"].values, [90, *AGES[1:]])
    assert coded(["1", "2", "3", "4+"] * 50, **ANALYZE).inputs["c"].kind == "factor"


def test_a_frames_levels_that_look_alike_are_noted():
    data = prepare(NORMAL[:, None], ["Yes", "yes ", "No", "No"] * 50)
    assert "'Yes', 'yes ' are different levels" in data.notes[0] and len(data.classes) == 3
    assert coded(["AA", "Aa", "aa", "aa"] * 50).notes == ()


def test_nobody_is_advised_to_readmit_row_names():
    frame = pd.DataFrame({"rownames": range(200), "x": NORMAL})
    assert prepare(frame, NOISE, **ANALYZE).notes == (
        "Left out 'rownames', which counts the rows.",
    )
    assert "readmit='t'" in prepare(frame.assign(t=range(200)), NOISE, **ANALYZE).notes[0]
