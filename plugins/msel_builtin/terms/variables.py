"""The ways to read the user's columns, and the terms that are made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.terms.bases import Absence, Basis, Levels, Scaled, Smooth

Kind = Literal["number", "factor", "codes", "missing", "block"]

# Whole numbers may be codes if there are at most so many distinct ones, with so many rows each.
MAX_CODES, ROWS_PER_CODE = 100, 4
MARGIN = 4  # functions of a number that an interaction uses; five predicted no better

# A shape gives the wiggles the variances size · spectrum^power, and the line 1. Each row holds the
# size, the power and the shape's prior probability. They run from straight, through rough and
# smooth, to a slight bend in a strong line; held-out error on real tables hardly depends on them.
CURVES = np.array([(0, 1, 0.6), (1, 0.5, 0.1), (1, 1, 0.1), (1, 1.5, 0.1), (0.03, 1, 0.1)])
SURFACES = np.array([(0, 1, 0.3), (0.3, 0.5, 0.35), (0.3, 1, 0.35)])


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

    @cached_property
    def margin(self) -> Basis:
        """The basis, cut to what an interaction uses."""
        if not isinstance(basis := self.basis, Smooth):
            return basis
        return replace(basis, rotation=basis.rotation[:, :MARGIN], spectrum=basis.spectrum[:MARGIN])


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
    return given.block is not None and len(problem.block_columns([given.block])) == len(
        given.columns
    )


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
    return [
        Variable(given.name, given.block, kind, values_of(given, kind == "number"))
        for kind in kinds
    ]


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


def label(term: Term) -> str:
    names = " × ".join(variable.name for variable in term)
    return names if len(term) == 2 else f"{kind_of(term)}({names})"


def bases_of(term: Term) -> list[Basis]:
    return [variable.basis if len(term) == 1 else variable.margin for variable in term]


def product(parts: Sequence[Array]) -> Array:
    """The columns of one part, or the products of every column of one with every of the other."""
    if len(parts) == 1:
        return parts[0]
    result: Array = (parts[0][:, :, None] * parts[1][:, None, :]).reshape(len(parts[0]), -1)
    return result


def shapes_of(term: Term, width: int) -> tuple[Array, Array]:
    """The prior variances that a term may have, (shapes, width), and the shapes' probabilities.

    The first shape is the straight one. Each shape's variances sum to 1.
    """
    size, power, odds = (CURVES if len(term) == 1 else SURFACES).T
    bases = bases_of(term)
    if not any(isinstance(basis, Smooth) and len(basis.spectrum) > 1 for basis in bases):
        return np.full((1, width), 1 / width), np.ones(1)
    parts = []
    for variable, basis in zip(term, bases, strict=True):
        if isinstance(basis, Smooth):
            wiggles = size[:, None] * basis.spectrum[1:] ** power[:, None]
            parts.append(np.column_stack([np.ones(len(odds)), wiggles]))
        else:
            parts.append(np.ones((len(odds), basis(variable.values[:1]).shape[1])))
    shapes = product(parts)
    return shapes / shapes.sum(axis=1, keepdims=True), odds
