"""Public data sets, against selections computed apart from msel."""

from itertools import pairwise

import pytest


@pytest.mark.parametrize(
    ("words", "labels"),
    [
        ("pollution.npz", "nonw educ so jant"),
        ("pollution.csv --response mort", "nonw educ so jant"),
        ("birthwt.npz", "ui ht smoke race"),
        ("bardet.npz", "4 13"),
        ("riboflavin.npz", "XHLA_at YXLG_at YOAB_at ARGF_at"),
    ],
)
def test_the_default_selection(cli, shared, words, labels):
    name, *options = words.split()
    words = (shared / "data" / name, *options, "--intercept")
    assert set(cli.json("select", *words)["labels"]) == set(labels.split())
    (cell,) = cli.json("compare", *words, "--path=bomp", "--criterion=ebicr")["results"]
    assert set(cell["labels"]) == set(labels.split())


def test_yeast_gives_ten_columns_and_a_warning(cli, shared):
    found = cli.json("select", shared / "data" / "yeast.npz", "--intercept")
    label = dict(zip(found["blocks"], found["labels"], strict=True))
    first = [set(candidate["blocks"]) for candidate in found["candidates"][:5]]
    entering = [label[block] for before, after in pairwise(first) for block in after - before]
    assert len(label) == 10 and entering == ["SWI5_YPD", "SWI6_YPD", "NDD1_YPD", "STE12_YPD"]
    assert [w["code"] for w in found["warnings"]] == [
        "correlated-noise",
        "background",
        "unequal-noise",
    ]


def test_a_forgotten_intercept_is_pointed_out(cli, shared):
    result = cli("select", shared / "data" / "pollution.csv", "--response", "mort")
    assert "nonzero-mean" in result.stderr and "--intercept" in result.stderr
