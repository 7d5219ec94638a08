"""From the arguments of `msel.select` to checked `Data`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data import gaps, inputs
from msel._data.blocks import Layout
from msel._data.data import Data
from msel._data.given import Given
from msel._data.groups import by_name, may_name_columns
from msel._data.labels import label_list
from msel._data.matrix import Dense, Matrix, Sparse
from msel._data.rows import align_rows, mend_array, note_lacking, with_gaps

MOST_ENTRIES_CUT = 2**22  # rows of a larger matrix get the weight 0, which saves copying it


def prepare(
    A: Any,
    Y: Any = None,
    *,
    block_size: Any = None,
    groups: Any = None,
    keep: Iterable[object] = (),
    weights: Any = None,
    covariance: Any = None,
    names: Any = None,
    support: Any = None,
    missing: str = "refuse",
    formula: str | None = None,
    screen: bool = False,
) -> Data:
    """Code a table, treat the gaps, and check shapes and values. A is copied only if it must be.

    With ``screen``, a table's IDs, row counters, dates and free text are left out.
    """
    gaps.check_policy(missing)
    notes: list[str] = []
    aligned = align_rows({"A": A, "Y": Y, "weights": weights, "covariance": covariance}, notes)
    given = Given(**aligned, block_size=block_size, groups=groups, names=names, notes=notes)
    keep = label_list(keep)
    if type(Y) is not np.ndarray and (inputs.is_table(Y) or hasattr(Y, "name")):
        from msel._data.from_table import read_responses

        read_responses(given, missing)
    if formula is not None or inputs.is_table(A):
        from msel._data.from_table import read_design

        read_design(given, keep, missing, formula, screen)
    elif may_name_columns(groups):
        _groups_by_name(given)
    if given.Y is None:
        raise MselError(f"There is no response; give Y, or name it in {argument('formula')}.")
    matrix = _mended(given, missing) if missing != "refuse" and not given.coding else None
    matrix = matrix or inputs.design_matrix(given.A)

    Y = inputs.responses(given.Y, matrix.shape)
    if Y.dtype.kind == "c" or matrix.dtype.kind == "c":
        # Real numbers in a complex array have half the degrees of freedom that it suggests.
        if not Y.imag.any() and (real := matrix.as_real()) is not None:
            matrix, Y = real, Y.real
        else:
            Y = Y.astype(complex)
    layout, rows = Layout(matrix.shape[1], given.block_size, given.groups, given.names), len(Y)
    return Data(
        matrix=matrix,
        Y=np.ascontiguousarray(Y.reshape(rows, -1)),
        one_response=Y.ndim == 1,
        layout=layout,
        kept=layout.find(keep),
        support=None if support is None else layout.support(support),
        weights=None if given.weights is None else inputs.row_weights(given.weights, rows),
        covariance=None if covariance is None else inputs.row_covariance(given.covariance, Y),
        coding=given.coding,
        response_names=given.response_names,
        notes=(*notes, *matrix.notes),
        missing=missing,
        rows=given.rows,
        intercept=given.intercept,
    )


def _groups_by_name(given: Given) -> None:
    shape = np.shape(given.A)  # asks for the attribute first, so an operator is not converted
    if len(shape) == 2:
        names = None if given.names is None else Layout(shape[1], None, None, given.names).names
        labels = by_name(given.groups, None if names is None else label_list(names), shape[1])
        given.groups = given.groups if labels is None else labels


def _mended(given: Given, missing: str) -> Matrix:
    """The matrix of an array, whose gaps and those of Y are filled in or left out."""
    A = with_gaps(given.A, "A") if isinstance(given.A, np.ndarray | list | tuple) else given.A
    matrix = inputs.design_matrix(A)
    lacking = given.find_lacking(matrix.shape[0])
    what = "response" if given.weights is None else "response or weight"
    note_lacking(lacking, what, given.notes)
    in_memory = isinstance(matrix, Dense | Sparse)  # a gap in any other is refused later
    with np.errstate(all="ignore"):  # a dense matrix keeps its energies, so this costs no pass
        whole = not in_memory or np.isfinite(matrix.energies(None)).all()
    if whole and not lacking.any():
        return matrix
    if whole and (not in_memory or matrix.entries > MOST_ENTRIES_CUT):
        given.weigh_zero(lacking)
        return matrix
    A = A if inputs.is_sparse(A) else inputs.numeric(A, "A")
    names = Layout(matrix.shape[1], None, None, given.names).names
    A, used = mend_array(A, ~lacking, missing, names, given.notes)
    given.restrict(used, matrix.shape)
    return inputs.design_matrix(A)
