"""The table of kinds, and how a class or a name is given its kind."""

import json
import subprocess
import sys
import typing

import pytest

import msel
import msel.testing
from msel._plugins import registry
from msel._plugins.kinds import KINDS, Kind
from plugin_sources import HEAD


def of_kind(kind, name="mine"):
    role = KINDS[kind]
    return f'''{HEAD}
@dataclass
class Method:
    """One {role.noun}."""
    name = "{name}"
    size: int = 2

    def {role.verb}(self, *arguments): ...

@msel.hookimpl
def {role.hook}():
    return [Method]
'''


class Helpful:
    """A criterion whose helpers are called like the verbs of the other kinds."""

    name = "power"

    def choose(self, path):
        return msel.Choice.lowest(self.fit(c) for c in path.candidates)

    def fit(self, candidate):
        return abs(len(candidate.blocks) - 1)

    draw = estimate = measure = fit


def test_the_type_names_every_kind():
    assert typing.get_args(Kind) == tuple(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_found_listed_and_shown(install, cli, kind):
    install("some-lab", of_kind(kind))
    assert registry.resolve("mine:size=3", kind).size == 3
    for words in (["--json", "--kind", kind], ["list", "--json", "--kind", kind]):
        listed = json.loads(cli("plugins", *words).stdout)["methods"]
        assert {m["kind"] for m in listed} == {kind} and listed[-1]["name"] == "mine"
    assert f"mine: {KINDS[kind].a_noun} from some-lab" in cli("plugins", "show", "mine").stdout
    other = "metric" if kind != "metric" else "noise"
    with pytest.raises(msel.MselError, match=f"is {KINDS[kind].a_noun}; {KINDS[other].a_noun} is"):
        registry.resolve("mine", other)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_can_be_registered(kind):
    cls = msel.register(type("Mine", (), {"name": "mine", KINDS[kind].verb: lambda self: None}))
    assert [e.kind for e in registry.methods() if e.cls is cls] == [kind]
    assert registry.provider_of(cls()).provider == "local"


def test_list_is_the_bare_command(cli):
    assert cli("plugins", "list").stdout == cli("plugins").stdout != ""
    assert cli("plugins", "--json", "list").stdout == cli("plugins", "--json").stdout


def test_a_criterion_with_other_verbs_and_a_metrics_name_is_a_criterion(install, cli):
    install("some-lab", of_kind("metric", "twin"))
    for cls in (Helpful, type("Twin", (Helpful,), {"name": "twin"})):
        msel.register(cls)
        assert [e.kind for e in registry.methods() if e.cls is cls] == ["criterion"]
        for method in (cls, cls(), cls.name):
            msel.testing.check(method, "structures")
    shown = cli("plugins", "show", "twin").stdout
    assert "a criterion from" in shown and "a metric from" in shown
    assert "a criterion from" not in cli("plugins", "show", "twin", "--kind", "metric").stdout


def test_a_scikit_learn_estimator_is_no_noise_model():
    from sklearn.linear_model import Lasso

    with pytest.raises(msel.MselError, match="is not a noise model"):
        registry.resolve(Lasso(), "noise")
    with pytest.raises(msel.MselError, match="is not a method"):
        msel.register(type("Mine", (Lasso,), {"name": "mine"}))


def test_a_selection_imports_no_code_for_studies():
    script = "import sys, msel; msel.select([[1], [2]], [1, 3]).to_dict(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    parts = {p for name in done.stdout.split() if name.startswith("msel") for p in name.split(".")}
    assert "criteria" in parts and not parts & {"study", "scenarios", "estimators", "metrics"}
