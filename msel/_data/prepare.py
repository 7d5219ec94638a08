"""From the arguments of `msel.select` to checked `Data`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from msel._data import inputs
from msel._data.blocks import Layout
from msel._data.data import Data
from msel._data.frames import encode_frame


def prepare(
    A: Any,
    Y: Any,
    *,
    block_size: Any = None,
    groups: Any = None,
    keep: Iterable[object] = (),
    weights: Any = None,
    covariance: Any = None,
    names: Any = None,
    support: Any = None,
) -> Data:
    """Code a frame, and check the shapes and values. A is referred to, not copied."""
    inputs.check_row_labels(A=A, Y=Y, weights=weights, covariance=covariance)
    coding = None
    if inputs.is_pandas(A, "DataFrame"):
        table = encode_frame(A)
        if table.groups is not None and not (block_size is None and groups is None):
            groups = _spread_over_dummies(table.groups, block_size, groups)
            block_size = None
        A, coding = table.matrix, table.coding
        names = table.names if names is None else names
        groups = table.groups if groups is None else groups
    elif names is None and hasattr(A, "columns"):
        names = list(A.columns)
    matrix = inputs.design_matrix(A)
    given = inputs.responses(Y, matrix.shape)
    if given.dtype.kind == "c" or matrix.dtype.kind == "c":
        # Real numbers in a complex array have half the degrees of freedom that it suggests.
        if not given.imag.any() and (real := matrix.as_real()) is not None:
            matrix, given = real, given.real
        else:
            given = given.astype(complex)
    layout, rows = Layout(matrix.shape[1], block_size, groups, names), len(given)
    return Data(
        matrix=matrix,
        Y=np.ascontiguousarray(given.reshape(rows, -1)),
        one_response=given.ndim == 1,
        layout=layout,
        kept=layout.find(keep),
        support=None if support is None else layout.support(support),
        weights=None if weights is None else inputs.row_weights(weights, rows),
        covariance=None if covariance is None else inputs.row_covariance(covariance, given),
        coding=coding,
    )


def _spread_over_dummies(sources: Any, block_size: Any, groups: Any) -> list[str]:
    """Blocks are given per column of a frame; a factor's dummies all join their column's block."""
    variables = Layout(len(sources), None, sources, None)
    blocks = Layout(len(variables.sizes), block_size, groups, None)
    labels = [""] * len(sources)
    for block in range(len(blocks.sizes)):
        for column in variables.columns(blocks.columns([block])):
            labels[column] = blocks.label(block)
    return labels
