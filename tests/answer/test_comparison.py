"""`msel.compare` in Python. tests/cli has the command that calls it."""

from xml.etree import ElementTree

import numpy as np
import pytest

import msel

RNG = np.random.default_rng(0)
A = RNG.standard_normal((60, 20))
y = A[:, 3] - A[:, 8] + 0.2 * RNG.standard_normal(60)
PAIRS = {"paths": ["bomp", "blasso"], "criteria": ["ebicr", "grrt:alpha=0.1", "oracle"]}


@pytest.mark.parametrize("options", [{}, {"noise": "robust", "keep": [0], "intercept": True}])
def test_each_pair_is_a_call_of_select(options):
    spoiled = np.where(np.arange(60) == 9, 30, y)
    found = msel.compare(A, spoiled, **PAIRS, **options)
    assert len(found.selections) == 4
    for (path, criterion), result in found.selections.items():
        alone = msel.select(A, spoiled, path=path, criterion=criterion, **options)
        assert result.to_dict() == alone.to_dict()


def test_votes_skips_and_displays():
    names = [f"<i>{j}</i>" for j in range(20)]
    found = msel.compare(msel.Problem(A, y, names=names, keep=names[:1]), **PAIRS)
    assert (found.votes[3], found.agreed, found.agreed_labels[1]) == (4, (3, 8), "<i>8</i>")
    assert found.table().status.tolist() == ["ok", "ok", "skipped"] * 2
    with pytest.raises(msel.NotApplicable, match="true number"):
        found["bomp", "oracle"]
    for text in repr(found), "".join(ElementTree.fromstring(found._repr_html_()).itertext()):
        assert "All 4 pairs select: <i>3</i>, <i>8</i>" in text and "Skipped: " in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_blocks": 99}, "min_blocks"),
        ({"criteria": "ebicrr"}, "did you mean 'ebicr'"),
        ({"block_size": 3}, "not a multiple"),
    ],
)
def test_bad_usage_is_raised_and_names_no_flag(options, message):
    with pytest.raises(msel.MselError, match=message) as caught:
        msel.compare(A, y, **options)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("options", [{"dictionary": "terms"}, {"block_size": "auto"}])
def test_built_blocks_are_compared_under_their_own_labels(options):
    X = np.random.default_rng(3).normal(size=(150, 9))
    target = 2 * X[:, 5:8].sum(axis=1) + 0.3 * X[::-1, 0]
    target += ("dictionary" in options) * 3 * np.cos(2 * X[:, 2])
    found = msel.compare(X, target, paths="bomp", criteria=["ebicr", "ebic"], **options)
    labels = msel.select(X, target, **options).labels
    assert found.agreed_labels == labels and {"curve(2)", "5…7"} & set(labels)
    assert [vote["label"] for vote in found.to_dict()["votes"]][: len(labels)] == list(labels)
    assert f"All 2 pairs select: {', '.join(labels)}" in repr(found)
