"""The ways to read the user's columns, and the terms that are made of them.

A reading has a basis, which maps values of shape (rows,) to (rows, width). A missing value gets
the average.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

import msel
from msel_builtin._arrays import Array

Kind = Literal["number", "factor", "codes", "missing", "block"]

COSINES = 32  # in a curve's prior
MAX_WIGGLES = 20  # of the prior's principal components: enough for a step, or for eight cycles
PADDING = 0.2  # of the range, on each side, so that the cosines need not be flat at the data's ends
REACH = 0.05  # of the range: how far a curve goes on beyond the data. Set on held-out real rows
# Whole numbers may be codes if there are at most so many distinct ones, with so many rows each.
MAX_CODES, ROWS_PER_CODE = 100, 4
MARGIN = 4  # functions of a number that an interaction uses; five predicted no better

# A shape gives the wiggles the variances size · spectrum^power, and the line 1. Each row holds the
# size, the power and the shape's prior probability. They run from straight, through rough and
# smooth, to a slight bend in a strong line; held-out error on real tables hardly depends on them.
CURVES = np.array([(0, 1, 0.6), (1, 0.5, 0.1), (1, 1, 0.1), (1, 1.5, 0.1), (0.03, 1, 0.1)])
SURFACES = np.array([(0, 1, 0.3), (0.3, 0.5, 0.35), (0.3, 1, 0.35)])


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
        return np.asarray((raw @ self.rotation)[places] * known[:, None])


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
        return np.asarray((dummies - self.shares) * (scale * dummies.any(axis=1, keepdims=True)))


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
        return np.asarray((columns - columns.mean(axis=0)) * self.scales)


Basis = Smooth | Levels | Absence | Scaled
STORED = {"Smooth": Smooth, "Levels": Levels, "Absence": Absence}


def to_json(basis: Basis) -> dict[str, Any]:
    fields = {name: np.asarray(value).tolist() for name, value in vars(basis).items()}
    return {"basis": type(basis).__name__, **fields}


def from_json(stored: dict[str, Any]) -> Basis:
    fields = {name: np.array(value, float) for name, value in stored.items() if name != "basis"}
    basis: Basis = STORED[stored["basis"]](**fields)
    return basis


@dataclass(frozen=True, eq=False)
class Variable:
    """One reading of one of the user's blocks.

    Attributes
    ----------
    name, block
        The column's name or the block's label, and the block's number.
    kind : str
        A ``"number"``, a ``"factor"``, whole numbers read as ``"codes"``, a value's being
        ``"missing"``, or a ``"block"`` of the design just as it is.
    values : (rows,) array, or (rows, width) for a block
    """

    name: str
    block: int
    kind: Kind
    values: Array

    @cached_property
    def basis(self) -> Basis:
        if self.kind == "number":
            return Smooth.fit(self.values)
        if self.kind == "block":
            return Scaled.fit(self.values)
        return Absence() if self.kind == "missing" else Levels.fit(self.values)


Term = tuple[Variable, ...]  # one variable, or two of different blocks


def read(problem: msel.Problem) -> list[Variable]:
    """Every reading of every block, numbers first. A block of several inputs stays a block."""
    found, others = list[Variable](), {*problem.free.tolist()}
    for given in problem.inputs:
        if is_alone(problem, given):
            found += readings(given)
            others.discard(given.block)
    found += [as_block(problem, block) for block in sorted(others)]
    return sorted(found, key=lambda variable: variable.kind != "number")


def is_alone(problem: msel.Problem, given: msel.Input) -> bool:
    """Whether one of the user's columns is a block of its own."""
    block = given.block
    return block is not None and len(problem.block_columns([block])) == len(given.columns)


def readings(given: msel.Input) -> list[Variable]:
    """The usual reading of a column, unless it is constant, and then any others."""
    assert given.block is not None
    known, kinds = given.values[~given.missing], list[Kind]()
    if len(known) and known.min() < known.max():
        kinds.append("factor" if given.kind == "factor" else "number")
        whole = given.kind == "number" and (known == known.round()).all()
        if whole and 2 < len(np.unique(known)) <= min(MAX_CODES, len(known) / ROWS_PER_CODE):
            kinds.append("codes")
    if 0 < len(known) < len(given.values):
        kinds.append("missing")
    return [Variable(given.name, given.block, k, values_of(given, k == "number")) for k in kinds]


def values_of(given: msel.Input, filled: bool) -> Array:
    return (given.filled if filled else given.values).astype(float, copy=False)


def as_block(problem: msel.Problem, block: int) -> Variable:
    columns = problem.user_columns(problem.block_columns([block]))
    return Variable(problem.label(block), block, "block", columns.astype(float, copy=False))


def kind_of(term: Term) -> str:
    """The kind of a term that is not one of the user's own blocks."""
    if len(term) == 2:
        return "interaction"
    return {"number": "curve", "missing": "missing"}.get(term[0].kind, "factor")


def is_main(term: Term) -> bool:
    return len(term) == 1 and term[0].kind != "missing"


def label(term: Term) -> str:
    names = " × ".join(variable.name for variable in term)
    return names if len(term) == 2 else f"{kind_of(term)}({names})"


def bases_of(term: Term) -> list[Basis]:
    """Those of its variables. In an interaction, a number's is cut to its first functions."""
    return [
        replace(basis, rotation=basis.rotation[:, :MARGIN], spectrum=basis.spectrum[:MARGIN])
        if isinstance(basis := variable.basis, Smooth) and len(term) == 2
        else basis
        for variable in term
    ]


def product(parts: Sequence[Array]) -> Array:
    """The columns of one part, or the products of every column of one with every of the other."""
    if len(parts) == 1:
        return parts[0]
    return np.asarray((parts[0][:, :, None] * parts[1][:, None, :]).reshape(len(parts[0]), -1))


def shapes_of(term: Term, widths: Sequence[int]) -> tuple[Array, Array]:
    """The prior variances that a term may have, (shapes, width), and the shapes' probabilities.

    ``widths`` counts each variable's functions. The first shape is the straight one, and each
    shape's variances sum to 1.
    """
    size, power, odds = (CURVES if len(term) == 1 else SURFACES).T
    parts = [np.ones((len(odds), width)) for width in widths]
    for variable, part in zip(term, parts, strict=True):
        if isinstance(basis := variable.basis, Smooth):
            part[:, 1:] = size[:, None] * basis.spectrum[1 : part.shape[1]] ** power[:, None]
    if (shapes := product(parts))[0].all():  # nothing in it can bend
        shapes, odds = shapes[:1], np.ones(1)
    return shapes / shapes.sum(axis=1, keepdims=True), odds
