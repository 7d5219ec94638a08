"""The functions of one column that terms are built from, and their prior variances.

Each basis maps values of shape (rows,) to (rows, width). A missing value gets the average.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msel_builtin._arrays import Array

COSINES = 32  # in a curve's prior
MAX_WIGGLES = 20  # of the prior's principal components: enough for a step, or for eight cycles
PADDING = 0.2  # of the range, on each side, so that the cosines need not be flat at the data's ends
REACH = 0.05  # of the range: how far a curve goes on beyond the data. Set on held-out real rows


@dataclass(frozen=True, eq=False)
class Smooth:
    """A line, and then ever rougher functions of a number; all orthonormal over the data.

    The functions are the principal components, over the data and less the line, of a Gaussian
    process in u = asinh((x − origin) / unit). Its k-th cosine has variance k⁻⁴, as in a cubic
    smoothing spline.

    Attributes
    ----------
    low, high, mean, sd : float
        Of the data.
    origin, unit : float
        The warp, which spreads out a skewed or heavy-tailed column.
    rotation : (2 + COSINES, width) array
        From the constant, the standardised line and the cosines to the functions.
    spectrum : (width,) array
        The functions' prior variances, with 1 for the line and for the first wiggle.
    """

    low: float
    high: float
    mean: float
    sd: float
    origin: float
    unit: float
    rotation: Array
    spectrum: Array

    @classmethod
    def fit(cls, x: Array) -> "Smooth":
        distinct, counts = np.unique(x := x[np.isfinite(x)], return_counts=True)
        every = np.eye(2 + COSINES)
        raw = cls(distinct[0], distinct[-1], x.mean(), x.std(), *_warp(distinct), every, every[0])
        functions = raw(distinct)
        gram = functions.T @ (functions * (counts / len(x))[:, None])
        wiggles = np.vstack([-gram[:2, 2:], every[2:, 2:]]) / np.arange(1, COSINES + 1) ** 2
        values, vectors = np.linalg.eigh(wiggles.T @ gram @ wiggles)
        count = min(MAX_WIGGLES, len(distinct) - 2, int((values > 1e-11).sum()))
        values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
        rotation = np.column_stack([every[1], wiggles @ vectors / np.sqrt(values)])
        return replace(raw, rotation=rotation, spectrum=np.append(1, values / values[:1]))

    def __call__(self, x: Array) -> Array:
        known, reach = np.isfinite(x), REACH * (self.high - self.low)
        x = np.where(known, x, self.mean).clip(self.low - reach, self.high + reach)
        x, places = np.unique(x, return_inverse=True)
        u = np.arcsinh((np.append([self.low, self.high], x) - self.origin) / self.unit)
        u = ((u[2:] - u[0]) / (u[1] - u[0]) + PADDING) / (1 + 2 * PADDING)
        cosines = np.cos(np.outer(np.pi * u.clip(0, 1), np.arange(1, COSINES + 1)))
        raw = np.column_stack([np.ones(len(x)), (x - self.mean) / self.sd, cosines])
        result: Array = (raw @ self.rotation)[places] * known[:, None]
        return result


def _warp(distinct: Array) -> tuple[float, float]:
    """The origin and unit that bring u nearest to the mean of a value's rank and the value."""
    ranks = np.linspace(0, 1, 33)
    x = np.interp(ranks, np.linspace(0, 1, len(distinct)), distinct)
    span = x[-1] - x[0]
    origins, units = x[::4].repeat(16), np.tile(span / 2.0 ** np.arange(-2, 14), 9)
    u = np.arcsinh((x[:, None] - origins) / units)
    errors = (u - u[0]) / (u[-1] - u[0]) - (ranks + (x - x[0]) / span)[:, None] / 2
    best = np.square(errors).sum(axis=0).argmin()
    return origins[best], units[best]


@dataclass(frozen=True, eq=False)
class Levels:
    """Centred dummies on one scale, so that a rare level is shrunk the most.

    A level that the data did not have gets the average.
    """

    codes: Array
    shares: Array

    @classmethod
    def fit(cls, x: Array) -> "Levels":
        codes, counts = np.unique(x[np.isfinite(x)], return_counts=True)
        return cls(codes, counts / counts.sum())

    def __call__(self, x: Array) -> Array:
        dummies = x[:, None] == self.codes
        scale = np.mean(self.shares * (1 - self.shares)) ** -0.5
        result: Array = (dummies - self.shares) * (scale * dummies.any(axis=1, keepdims=True))
        return result


@dataclass(frozen=True, eq=False)
class Absence:
    """1 where the value is missing."""

    def __call__(self, x: Array) -> Array:
        return 1.0 - np.isfinite(x)[:, None]


@dataclass(frozen=True, eq=False)
class Scaled:
    """A block of the user's design, of shape (rows, width), times ``scales``."""

    scales: Array

    @classmethod
    def fit(cls, columns: Array) -> "Scaled":
        variances = columns.var(axis=0)
        if ((columns == 0) | (columns == 1)).mean() > 0.9:  # dummies share their unit
            variances[:] = variances.mean()
        return cls(np.where(variances, variances, 1) ** -0.5)

    def __call__(self, columns: Array) -> Array:
        result: Array = (columns - columns.mean(axis=0)) * self.scales
        return result


Basis = Smooth | Levels | Absence | Scaled
STORED = {"Smooth": Smooth, "Levels": Levels, "Absence": Absence}


def to_json(basis: Basis) -> dict[str, Any]:
    fields = {name: np.asarray(value).tolist() for name, value in vars(basis).items()}
    return {"basis": type(basis).__name__, **fields}


def from_json(stored: dict[str, Any]) -> Basis:
    fields = {name: np.array(value, float) for name, value in stored.items() if name != "basis"}
    basis: Basis = STORED[stored["basis"]](**fields)
    return basis
