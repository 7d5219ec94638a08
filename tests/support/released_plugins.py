"""Plugins written against the release 8a7069b. Do not adapt them to a later version."""

from dataclasses import dataclass

import numpy as np

import msel
import msel.study


class Divided(msel.Whitening):
    """Divides each row by a number of its own."""

    def __init__(self, by):
        self.by, self.shape = by, (len(by), len(by))

    def apply(self, V):
        return V / self.by[:, None]

    adjoint = apply


@dataclass(frozen=True)
class Halves:
    """A noise level for each half of the rows. It reads every field of the residuals."""

    name = "halves"
    invariances = frozenset({"response-scale"})
    form: str = "weights"

    def fit(self, problem, residuals):
        R, n = residuals.values, len(residuals.values)
        assert residuals.responses.shape == R.shape and len(residuals.basis) == n
        assert list(residuals.rows) == list(range(n)) and not residuals.is_sorted
        assert set(residuals.blocks) <= set(range(problem.n_blocks))
        residuals.memo["halves"] = residuals.memo.get("halves", 0) + 1
        parts = np.array_split(abs(R) ** 2, 2)
        weights = np.concatenate([np.full(len(part), 1 / part.mean()) for part in parts])
        whitening = {
            "weights": msel.RowWeights(n, weights),
            "matrix": msel.MatrixMap(np.diag(weights**0.5)),
            "own": Divided(weights**-0.5),
        }[self.form]
        assert residuals.refitted(whitening).values.shape == R.shape
        return msel.Noise(
            whitening,
            parameters={"ratio": float(np.sqrt(weights[0] / weights[-1]))},
            findings=["Each half has its own noise level."],
            warnings=[msel.Caveat("halved", "The rows were halved.")],
            covers=["unequal-noise"],
        )


@dataclass(frozen=True)
class LoudHalf:
    """The second half of the rows is noisier."""

    name = "loud_half"
    measurements: int = 60
    factor: float = 5.0

    def draw(self, rng):
        N = self.measurements
        A, x = rng.standard_normal((N, 12)), np.repeat([0, 2, 0, 0, -2, 0], 2)
        scale = np.where(np.arange(N) < N // 2, 0.2, 0.2 * self.factor)
        return msel.study.Sample.of(
            A,
            A @ x + 1 + scale * rng.standard_normal(N),
            x,
            block_size=2,
            intercept=1.0,
            noise_variance=float(np.mean(scale**2)),
            column_covariance=np.eye(12),
        )


@dataclass(frozen=True)
class Knowing:
    """An estimator that returns the truth."""

    name = "knowing"

    def estimate(self, sample, rng):
        return msel.study.Estimate(sample.X, sample.intercept, sample.support)


@dataclass(frozen=True)
class Worst:
    """The largest error of a coefficient. It reads every field of the outcome."""

    name = "worst"
    title = "largest error"
    limits = (0, 1)
    better = "lower"
    times: float = 1.0

    def measure(self, outcome):
        sample = outcome.sample
        assert outcome.truth == {1, 4} == set(sample.blocks_of(sample.X)) and not outcome.failed
        assert sample.owners.tolist() == [j // 2 for j in range(12)] and sample.groups is None
        new = outcome.new_rows()
        assert np.allclose(outcome.predict(new), new @ outcome.coef + outcome.intercept)
        if outcome.selection is not None:
            assert outcome.blocks == set(outcome.selection.blocks) and outcome.on_path
            assert "halved" in outcome.warnings
            assert min(outcome.seconds, outcome.path_seconds, outcome.criterion_seconds) >= 0
        return self.times * abs(outcome.coef - sample.X).max()


def selection(form):
    sample = LoudHalf().draw(np.random.default_rng(0))
    return msel.select(sample.A, sample.Y, block_size=2, intercept=True, noise=Halves(form))


def study_trials(folder):
    study = msel.study.Study(
        scenarios=[LoudHalf(), LoudHalf(factor=2.0)],
        methods=[{"noise": Halves(), "intercept": True}, {"estimator": Knowing()}],
        metrics=[Worst(times=2.0), "pcms"],
        trials=2,
        seed=1,
    )
    return list(msel.study.run(study, folder, jobs=0).trials())
