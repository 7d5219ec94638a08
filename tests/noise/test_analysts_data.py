"""Grouped rows, rare columns and leaks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import msel


def visits(seed, sizes=6):
    """Only x0 matters. The columns from s0 on are constant within a subject."""
    rng = np.random.default_rng(seed)
    subject = np.arange(40).repeat(sizes)
    varying = pd.DataFrame(rng.standard_normal((len(subject), 5))).add_prefix("x")
    table = varying.join(pd.DataFrame(rng.standard_normal((40, 20))[subject]).add_prefix("s"))
    y = table.x0 + 1.5 * rng.standard_normal(40)[subject] + rng.standard_normal(len(subject))
    return table.assign(subject=subject + 101, y=y).sample(frac=1, random_state=seed)


def test_clustered_is_statsmodels_mixed_model():
    table = visits(0, sizes=2 + np.arange(40) % 7)
    result = msel.analyze(table, "y", noise="clustered:by=subject")
    peer = sm.MixedLM.from_formula("y ~ x0", table, groups="subject").fit()
    (row,) = result.table().itertuples()
    assert (row.estimate, row.std_error) == pytest.approx((peer.params.x0, peer.bse.x0), rel=0.01)
    share = peer.cov_re.iloc[0, 0] / (peer.cov_re.iloc[0, 0] + peer.scale)
    assert result.noise.parameters["group_share"] == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("kind", [int, "u{}".format])
def test_auto_finds_the_subjects(kind):
    tables = (t.assign(subject=t.subject.map(kind)) for t in map(visits, range(10)))
    results = [msel.analyze(table, "y") for table in tables]
    assert sum(result.noise.parameters.get("by") == "subject" for result in results) >= 8
    assert sum(set(result.labels) - {"subject"} == {"x0"} for result in results) >= 9


def test_a_dose_with_a_curved_effect_names_no_groups():
    rng = np.random.default_rng(0)
    sizes = [2, 90, 80, 40, 300, 60, 40, 15, 35, 3, 20, 10, 4, 10]
    age = np.repeat([1, 3, 7, 14, 28, 56, 90, 91, 100, 120, 180, 270, 360, 365], sizes)
    table = pd.DataFrame({"age": rng.permutation(age), "x": rng.standard_normal(len(age))})
    y = np.log(table.age.clip(upper=100)) + table.x + rng.standard_normal(len(age))
    assert "clustered" not in msel.analyze(table, y).noise.name


@pytest.mark.parametrize("levels", [("low", "high"), (0, 1)])
def test_missing_values_do_not_turn_two_levels_into_many_groups(levels):
    rng = np.random.default_rng(0)
    high = rng.integers(0, 2, 500)
    table = pd.DataFrame({"dose": np.array(levels)[high], "x": rng.standard_normal(500)})
    table["dose"] = table.dose.mask(rng.random(500) < 0.1)
    result = msel.analyze(table, 2 * high + rng.normal(0, 0.5, 500))
    assert result.labels == ("dose",)
    assert "clustered" not in result.noise.name


def test_levels_that_are_read_off_the_seams_of_stacked_series_are_warned_of():
    rng = np.random.default_rng(0)
    growth = np.linspace(0, 10, 100) + rng.normal(0, 0.1, (4, 100)).cumsum(axis=1)
    table = pd.DataFrame({"country": np.repeat([*"abcd"], 100)})
    result = msel.analyze(table, growth.ravel(), noise="ar")
    assert result.labels == ("country",)
    assert "poor-fit" in [warning.code for warning in result.warnings]


def plain(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((300, 6))).add_prefix("x")
    return table.assign(y=np.exp(0.5 * table.x0 + 0.5 * rng.standard_normal(300)))


@pytest.mark.parametrize("leak", [lambda y: (1.2 * y).round(2), np.log, np.square])
def test_a_column_made_of_the_response_is_a_leak(leak):
    result = msel.analyze((table := plain()).assign(z=leak(table.y)), "y")
    assert any(w.code == "leak" and "'z'" in w.message for w in result.warnings)
    assert "leak" not in {w.code for w in msel.analyze(table, "y").warnings}


def test_a_rare_level_with_a_large_effect_is_no_outlier():
    table = plain().assign(rare=lambda t: 1.0 * (t.index % 60 == 7))
    result = msel.analyze(table.assign(y=np.log(table.y) + 8 * table.rare), "y")
    assert result.labels == ("x0", "rare") and result.noise.name == "white"


def test_a_wild_row_of_a_rare_level_does_not_take_the_others_with_it():
    rng = np.random.default_rng(0)
    A = np.c_[rng.standard_normal((300, 2)), rng.random((300, 30)) < 0.015]
    A[:5, 2] = 1
    y = A[:, 0] + 8 * A[:, 2] + rng.standard_normal(300)
    y[0] += 100
    result = msel.analyze(A, y)
    assert (result.blocks, result.noise.parameters["set_aside"]) == ((0, 2), [0])


def test_rare_markers_are_not_selected_under_a_skewed_null():
    generators = map(np.random.default_rng, range(12))
    draws = ((1.0 * (g.random((300, 200)) < 0.01), g.lognormal(size=300)) for g in generators)
    assert sum(bool(msel.analyze(*data).blocks) for data in draws) <= 1
