"""The problem whose blocks a dictionary has built."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from msel._base.errors import Caveat, MethodError, NotApplicable
from msel._data.blocks import Layout
from msel._data.matrix import Dense, Matrix, Sparse
from msel._model.dictionary import Component, Dictionary, Expansion
from msel._model.problem import Problem
from msel._numerics.arrays import Array


def checked_expansion(found: object, problem: Problem, owners: Sequence[Dictionary]) -> Expansion:
    """What a dictionary returned, with its owners and its (rows, b) columns filled in.

    ``owners`` has the dictionary of each component, or one for all.
    """
    if not isinstance(found, Expansion):
        raise MethodError(f"it returned {type(found).__name__}; return msel.Expansion(components).")
    components, (rows, p) = tuple(found.components), problem.shape
    if not all(isinstance(component, Component) for component in components):
        raise MethodError("its components are not a list of msel.Component.")
    if not all(isinstance(warning, Caveat) for warning in found.warnings):
        raise MethodError("its warnings are not a list of msel.Caveat.")
    if isinstance(found.notes, str) or not all(isinstance(note, str) for note in found.notes):
        raise MethodError("its notes are not a list of sentences.")
    if not {*found.replaces} <= {*range(len(problem.data.layout.sizes))}:
        raise MethodError("it replaces a block that does not exist.")
    owners = found.owners or ([*owners] * len(components) if len(owners) == 1 else owners)
    for name in ("columns", "groups", "parameter_counts"):
        if (values := getattr(found, name)) is not None and len(values) != len(components):
            raise MethodError(f"its {name} must have one entry for each component.")
    if found.groups is not None:
        if not all(len(group) and 0 <= min(group) <= max(group) < p for group in found.groups):
            raise MethodError(f"each of its groups must list columns from 0 to {p - 1}.")
        return replace(found, components=components, owners=owners)
    columns = found.columns
    if columns is None:
        named = {name: problem.inputs[name] for name in {n for c in components for n in c.inputs}}
        columns = [
            owner.columns(component, [named[name] for name in component.inputs])
            for owner, component in zip(owners, components, strict=True)
        ]
    columns = [block_of(c, values, rows) for c, values in zip(components, columns, strict=True)]
    if bad := [
        c for c, block in zip(components, columns, strict=True) if not np.isfinite(block).all()
    ]:
        raise MethodError(f"the columns of {bad[0].label} hold a NaN or an infinity.")
    return replace(found, components=components, columns=columns, owners=owners)


def block_of(component: Component, values: Array, rows: int) -> Array:
    """A component's columns as a (rows, b) array."""
    block = np.asarray(values)
    if block.ndim not in (1, 2) or len(block) != rows or block.shape[1:] == (0,):
        raise MethodError(
            f"the columns of {component.label} have shape {block.shape}, not ({rows},) or "
            f"({rows}, b)."
        )
    block = block if block.ndim == 2 else block[:, None]
    return block if block.dtype.kind == "c" else block.astype(float, copy=False)


def expand(base: Problem, expansion: Expansion) -> Problem:
    """The problem of a checked ``expansion``: its blocks, then the remaining ones of ``base``."""
    data, layout, p = base.data, base.data.layout, base.shape[1]
    matrix, names, Y = data.matrix, layout.names, data.Y
    if expansion.groups is not None:
        built = [np.asarray(group, np.intp) for group in expansion.groups]
    else:
        blocks = expansion.columns or ()
        ends = p + np.cumsum([0, *(block.shape[1] for block in blocks)])
        built = [np.arange(start, stop) for start, stop in pairwise(ends)]
        matrix = _beside(matrix, blocks)
        Y = Y.astype(np.result_type(Y, matrix.dtype), copy=False)
        names = np.array(
            [
                *map(layout.name, range(p)),
                *(
                    component.label + f"[{i}]" * (len(columns) > 1)
                    for component, columns in zip(expansion.components, built, strict=True)
                    for i in range(len(columns))
                ),
            ],
            object,
        )
    rest = remaining(base, expansion)
    if not built and not len(rest):  # a problem needs a block, though none is worth choosing
        rest = np.arange(1)
    labels = [*(component.label for component in expansion.components), *map(layout.label, rest)]
    layout = Layout.of(
        np.concatenate([*built, layout.source(rest)]),
        np.array([*map(len, built), *layout.sizes[rest]], np.intp),
        np.array(labels, object),
        names,
    )
    kept = tuple((len(built) + np.searchsorted(rest, data.kept)).tolist())
    data = replace(data, matrix=matrix, Y=Y, layout=layout, kept=kept, support=None)
    return base.expanded(data, expansion)


def remaining(base: Problem, expansion: Expansion) -> Array:
    """The blocks of ``base`` that follow those of ``expansion``."""
    gone = sorted({*expansion.replaces} - {*base.kept})
    return np.delete(np.arange(len(base.data.layout.sizes)), gone)


def _beside(matrix: Matrix, blocks: Sequence[Array]) -> Matrix:
    if not blocks:
        return matrix
    if isinstance(matrix, Sparse):
        return matrix.beside(np.hstack(blocks))
    if not matrix.at_hand:
        raise NotApplicable("A dictionary needs the columns of A; give A as an array or a table.")
    return Dense(np.hstack([matrix.take(slice(None)), *blocks]))
