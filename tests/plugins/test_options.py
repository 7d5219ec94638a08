"""Specs and typed options."""

import math
from dataclasses import dataclass, field
from typing import Literal, Optional

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import msel
from msel._plugins.options import options_of, spell
from msel._plugins.registry import resolve


class Scores:
    def choose(self, path):
        return msel.Choice.lowest(c.rss for c in path.candidates)


@dataclass(frozen=True)
class Tuned(Scores):
    name: str = "tuned"
    invariances: tuple = ()
    count: int = 1
    rate: float = 0.5
    flag: bool = False
    mode: Literal["fast", "Slow", 3] = "fast"
    limit: Optional[int] = None  # noqa: UP045
    width: float | Literal["auto"] = "auto"
    cap: float = math.inf
    label: str = ""
    table: tuple[int, ...] = field(default_factory=tuple)

    def __post_init__(self):
        if self.count < 0:
            raise ValueError("count must be 0 or more")


def parse(spec):
    msel.register(Tuned)
    return resolve(spec, "criterion")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("", {}),
        (" count = 3 , rate=1e-3, ", {"count": 3, "rate": 0.001}),
        ("count=1e6,rate=2", {"count": 10**6, "rate": 2.0}),
        ("count=9007199254740993", {"count": 2**53 + 1}),
        ("flag=True", {"flag": True}),
        ("flag=no", {"flag": False}),
        ("mode=slow", {"mode": "Slow"}),
        ("mode=3", {"mode": 3}),
        ("limit=None,width=auto,cap=inf", {}),
        ("limit=4,width=2,cap=7", {"limit": 4, "width": 2.0, "cap": 7.0}),
        ("label=a=b:c/1", {"label": "a=b:c/1"}),
    ],
)
def test_values_get_their_types(settings, expected):
    assert repr(parse(f"tuned:{settings}")) == repr(Tuned(**expected))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("tuend", "no criterion 'tuend'; did you mean 'tuned'"),
        ("EBICR", "did you mean 'ebicr'"),
        ("", "no criterion ''; choose from"),
        ("bomp", "'bomp' is a path generator; a criterion is needed"),
        ("tuned:rat=1", "no option 'rat'; did you mean 'rate'"),
        ("tuned:name=x", "no option 'name'"),
        ("tuned:invariances=x", "no option 'invariances'"),
        ("tuned:rate", "one value"),
        ("tuned:rate=1,rate=2", "one value"),
        ("tuned:count=1.5", "count must be a whole number, not '1.5'"),
        ("tuned:count=none", "a whole number"),
        ("tuned:rate=nan", "a finite number"),
        ("tuned:rate=1e999", "a finite number"),
        ("tuned:rate=", "a finite number"),
        ("tuned:flag=maybe", "true or false"),
        ("tuned:mode=quick", "must be fast or Slow or 3"),
        ("tuned:table=1", "set it on an instance"),
        ("tuned:count=-1", "Bad option for tuned: count must be 0 or more."),
        (Tuned(count=1.5), "count must be a whole number, not 1.5"),
        (Tuned(count=True), "count must be a whole number"),
        (Tuned(rate="1"), "rate must be a finite number"),
        (Tuned(rate=math.nan), "rate must be a finite number"),
        (Tuned(mode="quick"), "must be fast or Slow or 3"),
        (None, "is not a criterion"),
    ],
)
def test_mistakes_are_named(spec, message):
    with pytest.raises(msel.MselError, match=message) as caught:
        parse(spec)
    assert not isinstance(caught.value, msel.MethodError)


@given(st.integers(0, 2**70), st.floats(allow_nan=False, allow_infinity=False), st.booleans())
def test_a_spelled_instance_reads_back(count, rate, flag):
    method = Tuned(count=count, rate=rate, flag=flag)
    assert parse(spell(method)) == parse(spell(method, full=True)) == method


def test_equal_values_have_one_spelling():
    """A study's store knows a method by it."""
    numpy = Tuned(count=np.int64(2), rate=np.float32(2), flag=np.True_)
    assert spell(parse(numpy)) == spell(Tuned(count=2, rate=2, flag=True))
    assert spell(numpy) == "tuned:count=2,rate=2.0,flag=true"


def test_an_infinite_default_survives_the_whole_job():
    result = msel.select(np.eye(4), np.arange(4), criterion=parse("tuned"))
    assert result.to_dict()["criterion"] == "tuned"
    assert result.to_dict()["options"]["criterion"]["cap"] == "inf"


def test_a_required_option_and_a_constructor_that_fails():
    @msel.register
    @dataclass
    class Needy(Scores):
        name = "needy"
        size: int

        def __post_init__(self):
            self.share = 1 / self.size

    with pytest.raises(msel.MselError, match="write needy:size=VALUE"):
        parse("needy")
    with pytest.raises(msel.MethodError, match=r"needy could not be created: ZeroDivisionError"):
        parse("needy:size=0")


def test_annotations_as_text_with_one_that_cannot_be_evaluated():
    @dataclass
    class Lazy(Scores):
        limit: "int | None" = None
        mode: "Literal['a', 'b']" = "a"
        rate: "OnlyForTypeCheckers" = 0.5  # noqa: F821

    expected = [option.expected for option in options_of(Lazy).values()]
    assert expected == ["a whole number or none", "a or b", "a finite number"]
