"""The kit on noise models, scenarios, estimators and metrics: built-ins pass, faults are caught."""

import math
import typing
from dataclasses import replace

import numpy as np
import pytest

import msel
from msel._plugins import registry
from msel._plugins.kinds import Kind
from msel.study import Estimate, Sample
from msel.testing import check, run_checks
from msel.testing._run import SUBJECTS


def of(verb, function, **attributes):
    return type("Mine", (), {verb: lambda self, *given: function(*given), **attributes})


def whitening(**parts):
    """A noise model whose map is the identity, but for ``parts``."""
    sound = {"apply": lambda M: M, "adjoint": lambda V: V} | parts
    members = {k: staticmethod(v) if callable(v) else v for k, v in sound.items()}

    def fit(problem, residuals):
        n = len(residuals.values)
        return msel.Noise(type("Map", (msel.Whitening,), members | {"shape": (n, n)})())

    return of("fit", fit)


def weighing(weights, **attributes):
    def fit(problem, residuals):
        w = weights(problem, residuals)
        return msel.Noise(msel.RowWeights(len(w), w))

    return of("fit", fit, **attributes)


def energies(residuals):
    return (abs(residuals.values) ** 2).sum(axis=1)


def centring(problem, residuals):
    n = len(residuals.values)
    return msel.Noise(msel.MatrixMap(np.eye(n) - 1 / n))


def spoiling(problem, residuals):
    residuals.values.flags.writeable = True
    residuals.values[0] = 0
    return msel.Noise()


def draw(rng):
    A, x = rng.normal(size=(9, 4)), np.array([0, 1, 0, 0])
    return Sample.of(A, A @ x + rng.normal(size=9), x)


def reusing(rng, A=np.zeros((9, 4))):  # noqa: B008 (the fault)
    A[:] = rng.normal(size=A.shape)
    return Sample.of(A, A[:, 0], [1, 0, 0, 0])


def zero(sample):
    return np.zeros(sample.X.shape)


def by_size(sample, rng):
    return Estimate(blocks=[int(abs(sample.Y).max() > 1e-6)])


FAULTS = [
    ("structures", of("fit", lambda p, r: None), "return msel.Noise"),
    ("valid-output", whitening(apply=lambda M: np.clip(M, -1, 1)), "is not linear"),
    ("valid-output", whitening(apply=lambda M: np.cumsum(M, axis=0)), "conjugate transpose"),
    ("valid-output", whitening(apply=lambda M: 2 * M, adjoint=lambda V: 2 * V, is_diagonal=True),
     "says is_diagonal"),
    ("valid-output", of("fit", centring), "zero or dependent"),
    ("data-model", weighing(lambda p, r: np.ones(p.shape[0])), "weights: .*residual rows"),
    ("data-model", weighing(lambda p, r: 1.0 + r.rows), "singular covariance"),
    ("degenerate-data", weighing(lambda p, r: 1 / energies(r)), "RuntimeWarning"),
    ("determinism", weighing(lambda p, r: np.random.default_rng().random(len(p.Y))), "two runs"),
    ("unchanged-inputs", of("fit", spoiling), "changes .*residuals.values"),
    ("response-scale", weighing(lambda p, r: 1 / np.clip(energies(r), 1, 9),
                                invariances=["response-scale"]), "fit changes"),
    ("structures", of("draw", lambda rng: (1, 2, 3)), "returned tuple"),
    ("structures", of("draw", lambda rng: replace(draw(rng), support=(2,))), "X is not zero in"),
    ("valid-output", of("draw", lambda rng: draw(np.random.default_rng(1))), "same data"),
    ("determinism", of("draw", lambda rng: draw(np.random.default_rng())), "rng that it is given"),
    ("unchanged-inputs", of("draw", reusing), "changes earlier_sample.A"),
    ("structures", of("estimate", lambda s, rng: zero(s).T), "has the shape"),
    ("structures", of("estimate", lambda s, rng: Estimate(zero(s), predict=len)), "predictions"),
    ("data-model", of("estimate", lambda s, rng: np.linalg.pinv(s.A) @ s.Y), "sparse design"),
    ("degenerate-data", of("estimate", lambda s, rng: zero(s) / abs(s.Y).max()), "Y all zero"),
    ("determinism", of("estimate", lambda s, rng: zero(s) + np.random.default_rng().random()),
     "two runs"),
    ("response-scale", of("estimate", by_size, invariances=["response-scale"]), "support changes"),
    ("structures", of("measure", lambda o: o.blocks), "returned frozenset"),
    ("structures", of("measure", lambda o: math.nan), "NaN"),
    ("structures", of("measure", lambda o: 1 / len(o.blocks)), "empty model: ZeroDivision"),
    ("valid-output", of("measure", lambda o: 1 / len(o.truth)), "no true block: ZeroDivision"),
    ("valid-output", of("measure", lambda o: o.coef.sum()), "without coefficients"),
    ("valid-output", of("measure", lambda o: len(o.blocks), limits=(0, 1)), "outside its `limits`"),
    ("valid-output", of("measure", lambda o: 1, better="more"), "'higher' or 'lower'"),
]  # fmt: skip


@pytest.mark.parametrize(("name", "method", "message"), FAULTS)
def test_each_check_catches_its_fault(name, method, message):
    with pytest.raises(AssertionError, match=f"(?s)fails 1 check.*{name}: .*{message}"):
        check(method, name)


def test_the_faults_alone_are_to_blame():
    check(whitening(), "structures", "valid-output")
    check(of("draw", draw))
    check(of("estimate", lambda sample, rng: zero(sample)))
    check(of("measure", lambda outcome: len(outcome.blocks)))


def test_a_check_that_does_not_apply_is_skipped():
    (outcome,) = run_checks(of("draw", draw), "row-order")
    assert (outcome.status, outcome.detail) == ("skipped", "Does not apply to this kind.")


def test_a_dictionary_of_tables_can_claim_that_responses_may_be_rotated():
    claiming = type("Mine", (registry.find("terms").cls,), {"invariances": ["response-rotation"]})
    check(claiming, "response-rotation")


def test_the_kit_knows_every_kind():
    assert tuple(SUBJECTS) == typing.get_args(Kind)
    with pytest.raises(msel.MselError, match="did you mean 'noise'"):
        check("white", kind="noises")


@pytest.mark.parametrize("entry", registry.builtins("noise"), ids=lambda e: e.name)
def test_every_builtin_noise_model_passes(entry):
    check(entry.name, kind="noise")
