import json

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import msel
from msel._data.predictors import Predictors
from msel._data.prepare import prepare


def labels(data):
    return [data.layout.label(block) for block in range(len(data.layout.sizes))]


def dense(data):
    return data.matrix.take(slice(None))


def as_json(data):
    everything = np.arange(data.matrix.shape[1])
    return json.dumps(Predictors.of(data, everything).to_json(), allow_nan=False)


def stored(data):
    return Predictors.from_json(json.loads(as_json(data)))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ . + bs(rain, df=4) + site:rain", "rain|temp|clay|site|bs(rain, df=4)|site:rain"),
        ("y~.-site", "rain|temp|clay"),
        ("Y ~ Rain * site", "rain|site|rain:site"),
        ("y ~ (. - site)^2", "rain|temp|clay|rain:temp|rain:clay|temp:clay"),
        ("y + log(temp) ~ .", "rain|clay|site"),
        ("y ~ site / rain", "site|site:rain"),
        ("y ~ I(rain^2 + 1) + {temp/clay}", "I(rain ** 2 + 1)|temp / clay"),
    ],
)
def test_each_term_is_a_block(plots, formula, expected):
    assert labels(prepare(plots, formula=formula)) == expected.split("|")


@pytest.mark.parametrize(
    "term",
    [
        "bs(rain, df=5)",
        "bs(rain, knots=[9, 11], degree=2)",
        "cr(rain, df=4)",
        "cr(rain, df=3, constraints='center')",
        "cc(rain, df=4)",
        "center(rain)",
        "np.log(rain):np.sqrt(temp)",
        "I(rain * temp - 1e-3)",
        "site:rain",
    ],
)
def test_columns_are_patsys_in_the_fit_and_in_new_rows(plots, term):
    expected = np.asarray(patsy.dmatrix(f"0 + {term}", plots))
    data = prepare(plots, formula=f"y ~ {term}")
    assert_allclose(dense(data), expected, atol=1e-10)
    assert_allclose(stored(data).design(plots[:3])[0], expected[:3], atol=1e-10)


@pytest.mark.parametrize(
    "term", ["poly(rain, 3)", "scale(rain):poly(temp, 2)", "C(rain > 10)", "I(site == 'west')"]
)
def test_new_rows_are_coded_by_what_the_fit_learned(plots, term):
    data = prepare(plots, formula=f"y ~ {term}")
    assert_allclose(stored(data).design(plots[:1])[0], dense(data)[:1])


def test_a_fit_is_that_of_statsmodels(plots):
    formula = "np.log(y) ~ site * rain + bs(temp, df=4)"
    result = msel.select(
        plots, formula=formula, intercept=True, min_blocks=3, keep="bs(temp, df=4)"
    )
    assert result.problem.data.response_names == ("np.log(y)",)
    assert_allclose(result.predict(plots), smf.ols(formula, plots).fit().fittedvalues)


def test_a_spline_goes_on_beyond_its_range_with_a_note(plots):
    matrix, notes = stored(prepare(plots, formula="y ~ bs(rain, 4)")).design(plots.assign(rain=20))
    assert np.isfinite(matrix).all() and "'rain' is beyond the range" in notes[0]


def test_numbers_as_a_factor(plots):
    frame = plots.assign(k=[np.nan, *np.arange(89) % 2 * 8 + 2])
    data = prepare(frame, formula="y ~ C(k)", missing="fill")
    assert data.layout.names.tolist() == ["C(k)=2", "C(k)=10", "C(k)=(missing)"]
    both = stored(prepare(frame[1:], formula="y ~ k + C(k)", missing="fill"))
    assert_allclose(both.design(frame[:1].assign(k=3))[0], [[3, 45 / 89, 44 / 89]])


@pytest.mark.parametrize(
    ("right", "intercept"), [("rain", None), ("rain - 1", False), ("0 + .", False), ("1 + .", True)]
)
def test_the_intercept(plots, right, intercept):
    assert prepare(plots, formula=f"y ~ {right}").intercept is intercept


def test_only_the_columns_in_its_terms_matter(plots, load):
    frame = plots.assign(temp=np.nan, id=[f"P{i}" for i in range(90)])
    assert labels(prepare(frame, formula="y ~ . - id - temp")) == ["rain", "clay", "site"]
    options = {"formula": "y ~ . + site:rain", "screen": True, "missing": "fill", "response": ()}
    data = load(frame, **options).data()
    assert labels(data) == ["rain", "clay", "site", "site:rain"]
    assert Predictors.of(data, np.array([1])).columns == ("clay",)


def test_gaps_are_filled_before_the_terms_are_computed(plots):
    plots.loc[0, "rain"] = np.nan
    data = prepare(plots, formula="y ~ log(rain)", missing="fill")
    assert dense(data)[0, 0] == pytest.approx(np.log(plots.rain.mean()))
    assert_allclose(stored(data).design(plots)[0], dense(data))
    matrix, _ = stored(prepare(plots, formula="y ~ bs(rain, 4)", missing="drop")).design(plots)
    assert np.flatnonzero(np.isnan(matrix).any(axis=1)).tolist() == [0]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Solar.R", "Solar.R"),
        ("yield", "yield"),
        ("log", "log"),
        ("größe", "größe"),
        ("rain (mm)", "`rain (mm)`"),
        ("a~b + 'c'", "`a~b + 'c'`"),
        ("a`b", "Q('a`b')"),
        ("_column1_", "_column1_"),
        (400, "`400`"),
    ],
)
def test_any_name_can_be_written(plots, name, written):
    data = prepare(plots.rename(columns={"rain": name}), formula=f"y ~ {written} + log({written})")
    assert labels(data) == [str(name), f"log({name})"]
    assert_array_equal(dense(data), np.c_[plots.rain, np.log(plots.rain)])


def test_neither_a_name_nor_a_formula_nor_a_stored_term_is_run(plots, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w')"
    frame = plots.rename(columns={"rain": code, "temp": f"`+{{{code}}}+`"})
    data = prepare(frame, formula=f"y ~ .^2 + log(`{code}`)")
    assert_array_equal(stored(data).design(frame)[0], dense(data))
    for term in (
        code,
        f"I({code})",
        f"bs(rain, df={code})",
        "rain.to_csv('ran')",
        "np.save('ran', y)",
    ):
        with pytest.raises(msel.MselError, match="Cannot read formula"):
            prepare(plots, formula=f"y ~ {term}")
    with pytest.raises(ValueError, match="no function 'open'"):
        Predictors.from_json(json.loads(as_json(data).replace('"call": "log"', '"call": "open"')))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ rian", "no column 'rian'; did you mean 'rain'"),
        ("y ~ lg(rain)", "no function 'lg'; did you mean 'log'"),
        ("y ~ bs(rain, dff=4)", "no option 'dff'; did you mean 'df'"),
        ("y ~ bs(rain, df=1)", r"Cannot compute the term 'bs\(rain, df=1\)'"),
        ("y ~ bs(rain, df=10000000)", "at most 1000"),
        ("y ~ log(rain, 2)", "log takes 1 argument"),
        ("y ~ log(rain - 10)", r"no finite value in \d+ rows, first in row \d"),
        ("y ~ log(site)", "needs numbers, not a factor"),
        ("y ~ I(site == 'east')", "no level 'east'"),
        ("y ~ rain +", "Cannot read"),
        ("y ~ (rain", "Cannot read"),
        ("y ~ rain + (1 | site)", "Cannot read"),
        ("y ~ .^30", "too many terms"),
        ("y ~ rain ~ temp", "one ~"),
        ("y ~ y", "both sides"),
        ("y ~ 1", "no columns left"),
        ("site + rain ~ .", "'site' holds text"),
        ("rain + temp", "no response"),
        (3, "must be text"),
    ],
)
def test_a_formula_that_cannot_be_used(plots, formula, message):
    with pytest.raises(msel.MselError, match=message):
        prepare(plots, formula=formula)


def test_the_response_is_given_once(plots):
    assert labels(prepare(plots, plots.y, formula="~ rain")) == ["rain"]
    array = plots[["rain", "y"]].to_numpy()
    assert labels(prepare(array, names=["a", "b"], formula="b ~ .")) == ["a"]
    with pytest.raises(msel.MselError, match="Both Y and formula"):
        prepare(plots, plots.y, formula="y ~ rain")
    with pytest.raises(msel.MselError, match="give A as a table"):
        prepare(array, formula="b ~ a")


def test_terms_can_be_grouped(plots):
    groups = pd.Series({"log(rain)": "sky", "site": "land", "temp": "sky"})
    data = prepare(plots, formula="y ~ temp + site + log(rain)", groups=groups)
    assert labels(data) == ["sky", "land"] and data.layout.order.tolist() == [0, 4, 1, 2, 3]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ . - rian", "no column 'rian'; did you mean 'rain'"),
        ("y ~ . - (clay + log(rian))", "no column 'rian'"),
        ("y ~ rain + rain**2", r"write I\(rain\^2\)"),
        ("y ~ log(rain)^3", r"write I\(log\(rain\)\^3\)"),
        ("y ~ (rain + 1)^2", r"write I\(rain\^2\)"),
        ("y ~ rain * rain", r"write I\(rain\^2\)"),
        ("y ~ temp + rain:rain", r"write I\(rain\^2\)"),
        ("y^2 ~ rain", r"write I\(y\^2\)"),
        ("y ~ . + rain**2", r"write I\(rain\^2\)"),
        ("y ~ . + log(rain):log(rain)", r"write I\(log\(rain\)\^2\)"),
        ("y ~ rain > 5", "belong inside of I"),
        ("y ~ rain & temp", "belong inside of I"),
        ("y ~ 2 * rain", "belong inside of I"),
        ("y ~ rain + (1 | site)", "noise='clustered:by=site'"),
        ("y ~ rain + offset(temp)", "give its column as offset"),
    ],
)
def test_what_would_do_nothing_is_refused(plots, formula, message):
    with pytest.raises(msel.MselError, match=message):
        prepare(plots, formula=formula)


def test_a_dot_of_one_column_may_be_squared(plots):
    assert labels(prepare(plots[["y", "rain"]], formula="y ~ .^2")) == ["rain"]
    with pytest.raises(msel.MselError, match="with itself"):
        prepare(plots[["y", "rain"]], formula="y ~ . + rain^2")


@pytest.mark.parametrize("right", [". - log(rain)", ". - rain:temp", "-clay + .", "rain - temp"])
def test_a_removal_that_removes_nothing_is_noted(plots, right):
    assert "The formula removes" in prepare(plots, formula=f"y ~ {right}").notes[0]


@pytest.mark.parametrize("right", [". - rain - y", "rain * temp - temp:rain", ".^2 - 1"])
def test_a_sound_removal_is_not(plots, right):
    assert prepare(plots, formula=f"y ~ {right}").notes == ()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("rain > 10 & wet", "(rain > 10) & wet"),
        ("(rain > 10) & wet", "(rain > 10) & wet"),
        ("wet | rain > 10 && temp < 9", "wet | (rain > 10) & (temp < 9)"),
        ("(wet | rain > 10) & site == 'west'", "(wet | (rain > 10)) & (site == 'west')"),
    ],
)
def test_and_and_or_group_as_in_r(plots, written, meant):
    frame = plots.assign(wet=plots.clay > 10)
    data = prepare(frame, formula=f"y ~ I({written})")
    assert labels(data) == [f"I({meant})"]
    assert_array_equal(dense(data)[:, 0], eval(meant, dict(frame)))


def test_a_power_inside_a_function_is_no_power_of_the_dot():
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (5, 150))).add_prefix("g")
    assert len(labels(prepare(frame, formula="g1 ~ . + I((log(g0) + 1)^3)"))) == 150
