"""What the core does for any dictionary, shown on two that know nothing of the built-in ones."""

import json
import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import msel
import msel.testing


@dataclass(frozen=True)
class Steps:
    name = "steps"
    of: str = "t"

    def build(self, problem):
        x = problem.inputs[self.of if self.of in problem.inputs else 0]
        places = np.unique(x.values)[1:].tolist()
        steps = [msel.Component("steps", [x.name], {"at": at}) for at in places]
        return msel.Expansion(steps, replaces=[x.block])

    def columns(self, component, inputs):
        return inputs[0].values >= component.parameters["at"]


@dataclass(frozen=True)
class Powers:
    """Offers one power of a column, whose exponent it fits once the power is chosen."""

    name = "powers"

    def build(self, problem):
        def offer(exponent, **more):
            power = msel.Component("powers", ["u"], {"exponent": exponent})
            block = problem.inputs["u"].block
            return msel.Expansion([power], replaces=[block], parameter_counts=[1], **more)

        def finish(selection):
            u, chosen = selection.problem.inputs["u"].values, selection.problem
            others = chosen.user_columns(chosen.block_columns(selection.blocks[1:]))

            def rss(exponent):
                B = np.c_[u**exponent, others, np.ones(len(u))]
                return np.linalg.norm(chosen.responses - B @ np.linalg.pinv(B) @ chosen.responses)

            return offer(min(np.arange(1, 5, 0.05).round(2), key=rss), notes=["Refined."])

        return offer(2.0, finish=finish, total_blocks=50)

    def columns(self, component, inputs):
        return inputs[0].values ** component.parameters["exponent"]


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 3)), columns=["a", "b", "c"])
    frame["t"], frame["site"] = np.arange(120) / 2, rng.choice(["north", "south"], 120)
    mean = 1 + 3 * (frame.t >= 20) + frame.b + 2 * (frame.site == "south")
    return frame.assign(y=mean + 0.1 * rng.normal(size=120))


def test_built_and_ordinary_blocks_compete(table):
    result = msel.analyze(table, "y", dictionary=Steps(), keep=["c"])
    assert result.labels == ("steps(at=20)", "b", "site")
    assert [(c.kind, c.inputs) for c in result.components] == [
        ("steps", ("t",)), ("line", ("b",)), ("factor", ("site",)),
    ]  # fmt: skip
    B = np.c_[table.t >= 20, table.b, table.c, table.site == "south", np.ones(120)]
    assert result.predict(table) == pytest.approx(B @ np.linalg.lstsq(B, table.y, rcond=None)[0])
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["components"][0]["parameters"] == {"at": 20} and record["kept_labels"] == ["c"]
    assert result.table()["at"].iloc[0] == 20 and "steps" in result.summary()
    assert msel.analyze(table, "y").components == ()


def test_a_saved_fit_holds_no_code(table, tmp_path):
    result = msel.analyze(table, "y", dictionary=Steps())
    result.save(tmp_path / "fit.npz")
    with pytest.raises(msel.MselError, match="give it again"):
        msel.load_fit(tmp_path / "fit.npz")
    model = msel.load_fit(tmp_path / "fit.npz", dictionary=Steps())
    assert set(model.needs) == {"t", "b", "site"}
    for fit in model, pickle.loads(pickle.dumps(result)):
        assert fit.predict(table[["site", "t", "b"]]) == pytest.approx(table.y - result.residuals)


@pytest.mark.parametrize("form", [np.array, list, pd.Series, lambda t: pd.Series(t, name="t")])
def test_a_vector_in_any_form(form):
    t = np.arange(40.0)
    result = msel.select(form(t), 2.0 * (t >= 25), dictionary=Steps())
    for new in form([3.0, 30.0]), np.array([3.0, 30.0]):
        assert result.predict(new) == pytest.approx([0, 2])


def test_dates_count_in_days():
    days = pd.date_range("1970-01-01", periods=40)
    for A in days, days.to_numpy(), pd.DataFrame({"t": days}):
        result = msel.select(A, 2.0 * (days.day_of_year > 25), dictionary=Steps())
        assert result.components[0].parameters == {"at": 25}
        assert result.predict(days[[3, 30]]) == pytest.approx([0, 2])


def test_fitted_parameters_are_paid_for_and_the_last_step_refits():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"u": rng.uniform(0, 2, 80), "a": rng.normal(size=80)})
    Y = frame.u.to_numpy()[:, None] ** 3 * [1, 2] + 0.02 * rng.normal(size=(80, 2))
    result = msel.select(frame, Y, intercept=True, dictionary=Powers())
    assert result.components[0].parameters == {"exponent": 3} and "Refined." in result.notes
    assert result.predict(frame) == pytest.approx(Y, abs=0.1)
    assert result.path.candidates[1].rank == 1.5 and result.problem.total_blocks == 51
    power = frame.u**2 - (frame.u**2).mean()
    rss0 = ((Y - Y.mean(axis=0)) ** 2).sum()
    rss, n, m = rss0 - ((power.to_numpy() @ Y) ** 2).sum() / (power @ power), 79 * 2, 3
    ebic = msel.select(frame, Y, intercept=True, dictionary=Powers(), criterion="ebic")
    assert ebic.scores[1] == pytest.approx(
        n * math.log(rss / n) + m * math.log(n) + 2 * math.log(51)
    )


def test_unrelated_dictionaries_share_a_model(table):
    table["u"] = np.random.default_rng(2).uniform(0, 2, 120)
    table["y"] += table.u**3
    result = msel.analyze(table, "y", dictionary=[Steps(), Powers()], noise="white")
    assert result.labels == ("steps(at=20)", "powers(exponent=3)", "b", "site")
    assert result.predict(table) == pytest.approx(table.y, abs=0.4)


def test_every_way_in_gives_the_same_blocks(table):
    t, y = table.t.to_numpy(), 3.0 * (table.t >= 20).to_numpy() + 0.1 * table.a.to_numpy()
    y[70] = 50
    options = {"dictionary": Steps(), "noise": "robust"}
    found = [
        msel.select(t, y, **options),
        msel.score_path(msel.generate_path(msel.Problem(t, y, **options))),
        msel.compare(t, y, paths="bomp", criteria="ebicr", **options)["bomp", "ebicr"],
        *msel.select_each(t, np.c_[y, -y], **options),
    ]
    assert {result.labels for result in found} == {("steps(at=20)",)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda found: None, "return msel.Expansion"),
        (lambda found: replace(found, components=[1]), "not a list of msel.Component"),
        (lambda found: replace(found, columns=[np.ones(3)] * 9), r"shape \(3,\)"),
        (lambda found: replace(found, columns=[np.full(10, np.nan)] * 9), "NaN"),
        (lambda found: replace(found, replaces=[4]), "does not exist"),
        (lambda found: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_dictionary_is_named(change, message):
    class Faulty(Steps):
        def build(self, problem):
            return change(super().build(problem))

    with pytest.raises(msel.MethodError, match=f"dictionary 'steps'.*{message}"):
        msel.select(np.arange(10.0), np.arange(10.0) ** 2, dictionary=Faulty())


def test_the_kit_catches_columns_that_depend_on_the_other_rows():
    class Centred(Steps):
        def columns(self, component, inputs):
            step = super().columns(component, inputs)
            return step - step.mean()

    msel.testing.check(Steps)
    with pytest.raises(AssertionError, match="change in new rows"):
        msel.testing.check(Centred, "valid-output")


def test_a_problem_cannot_be_changed():
    with pytest.raises(AttributeError, match="cannot be changed"):
        msel.Problem([[1.0], [2.0]], [1.0, 3.0]).n_blocks = 5


def test_a_sparse_design_stays_sparse():
    from scipy import sparse

    A = np.c_[np.arange(40.0), np.eye(40)[:, :5]]
    result = msel.select(sparse.csr_array(A), 2.0 * (A[:, 0] >= 25) + A[:, 3], dictionary=Steps())
    assert result.labels == ("steps(at=25)", "3")
    assert result.predict(sparse.csr_array(A[[2, 30]])) == pytest.approx([1, 2])
