"""Errors of the coefficients and of the predictions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import matmul_toeplitz

from msel.study import Outcome, Sample
from msel_builtin._arrays import energy
from msel_builtin._fields import option


class _Error:
    limits = (0, math.inf)
    better = "lower"


class CoefError(_Error):
    """The mean of ‖X̂ − X‖²_F / ‖X‖²_F; of ‖X̂‖²_F with no true blocks."""

    name = "coef_error"
    title = "Relative error of the coefficients"

    def measure(self, outcome: Outcome) -> float | None:
        if outcome.coef is None or outcome.sample.components is not None:
            return None
        X = outcome.sample.X
        error = energy(outcome.coef - X) / (energy(X) or 1.0)
        return error if math.isfinite(error) else math.inf


@dataclass(frozen=True)
class ParameterError(_Error):
    """The mean squared error of one parameter, over the components that match a true one."""

    name = "parameter_error"
    of: str = option("frequency", "The parameter, such as frequency, angle or center.")

    @property
    def title(self) -> str:
        return f"Mean squared error of the {self.of}"

    def measure(self, outcome: Outcome) -> tuple[float, float] | None:
        errors = [
            true.parameters[self.of] - found.parameters[self.of]
            for true, found in outcome.matches
            if self.of in true.parameters
        ]
        return (energy(np.array(errors)), len(errors)) if errors else None


class RelativeRisk(_Error):
    """The mean of E‖a X̂ − a X‖² / E‖a X‖² for a new row a: 0 is perfect, 1 the empty model's.

    An error in the intercept counts. There is no value without a signal.
    """

    name = "relative_risk"
    title = "Relative risk"

    def measure(self, outcome: Outcome) -> float | None:
        sample = outcome.sample
        if outcome.predict is None or not (sample.X.any() or sample.components):
            return None
        if sample.mean is None:
            return _risk(outcome) / _power(outcome, sample.X) if sample.X.any() else None
        signal = _signal(sample, outcome.new_rows()) - sample.intercept
        return _risk(outcome) * int(signal.size) / energy(signal)


class RelativeTestError(_Error):
    """The mean of (risk + σ²) / σ²: the error on new rows over the least possible.

    There is no value without noise, nor for classes and counts.
    """

    name = "relative_test_error"
    title = "Relative test error"
    limits = (1, math.inf)

    def measure(self, outcome: Outcome) -> float | None:
        variance = _noise_variance(outcome.sample)
        if outcome.predict is None or not variance:
            return None
        return 1 + _risk(outcome) / variance


def _risk(outcome: Outcome) -> float:
    """The expected |prediction − signal|² for a new row, averaged over the responses."""
    sample = outcome.sample
    assert outcome.predict is not None
    if sample.mean is None and outcome.coef is not None and sample.column_covariance is not None:
        offset = np.mean(abs(outcome.intercept - sample.intercept) ** 2)
        return _power(outcome, outcome.coef - sample.X) + float(offset)
    A = outcome.new_rows()
    signal = _signal(sample, A)
    return energy(np.reshape(outcome.predict(A), signal.shape) - signal) / int(signal.size)


def _power(outcome: Outcome, X: Any) -> float:
    """The expected |a X|² for a new row a, averaged over the responses."""
    if (covariance := outcome.sample.column_covariance) is None:
        return float(np.mean(abs(outcome.new_rows() @ X) ** 2))
    spread = matmul_toeplitz(covariance, X) if np.ndim(covariance) == 1 else covariance @ X
    return float(np.vdot(X, spread).real / X.shape[1])


def _signal(sample: Sample, A: Any) -> Any:
    """The expected responses of the rows A, (rows, L)."""
    if sample.mean is None:
        return A @ sample.X + sample.intercept
    return np.reshape(sample.mean(A), (A.shape[0], -1))


def _noise_variance(sample: Sample) -> float | None:
    if sample.family not in (None, "gaussian") or (sample.components and sample.mean is None):
        return None
    if sample.noise_variance is not None:
        return sample.noise_variance
    offset = 0 if sample.offset is None else np.reshape(sample.offset, (-1, 1))
    return energy(sample.Y - offset - _signal(sample, sample.A)) / sample.Y.size
