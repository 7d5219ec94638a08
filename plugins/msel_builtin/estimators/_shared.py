"""Preparing a sample for a rival, and the rows on which it tunes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import scipy.sparse

import msel
from msel.study import Estimate, Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option

Splits = list[tuple[Array, Array]]  # the rows to fit, and the rows to score


@dataclass(frozen=True, kw_only=True)
class Rival:
    """A linear method for real, dense data. `fit_plain` gets the sample in that form."""

    requires: ClassVar[tuple[str, ...]] = ("sklearn.linear_model",)
    intercept: bool = option(True, "Fit an intercept.")
    standardize: bool = option(False, "Scale the columns to variance 1 first.")

    def estimate(self, sample: Sample, rng: np.random.Generator) -> Estimate:
        refuse_complex(sample)
        if sample.family == "multinomial":
            raise msel.NotApplicable("it fits numbers, not classes; use a scikit-learn classifier.")
        A, scales = dense(sample.A), np.ones(sample.A.shape[1])
        if self.standardize:
            scales = np.where(np.ptp(A, axis=0) > 0, A.std(axis=0), 1)
        if (second := sample.validation) is not None:
            second = dense(second[0]) / scales, np.reshape(second[1], (-1, sample.Y.shape[1]))
        plain = replace(sample, A=A / scales, Y=np.array(sample.Y), validation=second)
        with quietly():
            coef, intercept = self.fit_plain(plain, rng)
        return Estimate(coef / scales[:, None], intercept)

    def fit_plain(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Any]:
        """The (p, L) coefficients, and the intercept."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Tuned(Rival):
    tuning: Literal["cv", "validation"] = option(
        "cv", "Tune by cross-validation, or on the scenario's second sample."
    )
    folds: int = option(5, "Folds, each of consecutive rows.")

    def __post_init__(self) -> None:
        check(self.folds >= 2, "folds must be 2 or more")

    def tuning_rows(self, sample: Sample) -> tuple[Array, Array, Splits]:
        """A design, its responses, and their splits."""
        N = len(sample.Y)
        if self.tuning == "cv":
            if self.folds > N:
                raise msel.NotApplicable(f"{N} rows are too few for {self.folds} folds.")
            folds = np.array_split(np.arange(N), self.folds)
            return sample.A, sample.Y, [(np.delete(np.arange(N), held), held) for held in folds]
        if sample.validation is None:
            raise msel.NotApplicable("the scenario has no validation sample; use tuning=cv.")
        A, Y = (
            np.vstack(pair) for pair in zip((sample.A, sample.Y), sample.validation, strict=True)
        )
        return A, Y, [(np.arange(N), np.arange(N, len(Y)))]


def refuse_complex(sample: Sample) -> None:
    if np.iscomplexobj(sample.Y) or np.iscomplexobj(sample.A):
        raise msel.NotApplicable("its library takes no complex data.")


def dense(A: Any) -> Array:
    return np.asarray(A.toarray() if scipy.sparse.issparse(A) else A)


def target(Y: Array) -> Array:
    """Y as scikit-learn wants it: a vector where there is one response."""
    return Y[:, 0] if Y.shape[1] == 1 else Y


def linear_parts(model: Any) -> tuple[Array, Any]:
    """The (p, L) coefficients and the intercept of a fitted model of scikit-learn's."""
    return np.atleast_2d(model.coef_).T, model.intercept_


@contextmanager
def quietly() -> Iterator[None]:
    """Solvers warn at the far end of most paths, and would do so in every trial."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Objective did not converge")
        warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
        yield
