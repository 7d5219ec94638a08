"""From the arguments of `msel.select` to checked `Data`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._data import inputs
from msel._data.blocks import Layout, column_names
from msel._data.columns import Columns
from msel._data.data import Data
from msel._data.groups import by_name, may_name_columns
from msel._data.labels import distinct_names, label_list
from msel._data.matrix import Dense, Matrix, Sparse
from msel._data.missing import check_policy, note_lacking, treat, with_nan
from msel._data.per_row import PerRow
from msel._data.sentinels import describe, find_sentinels
from msel._data.tables.design import Roles

MAX_ENTRIES_CUT = 2**22  # rows of a larger matrix get the weight 0, which saves copying it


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
    family: str | None = None,
    offset: Any = None,
    duplicates: str = "merge",
    readmit: Iterable[object] = (),
    na: Any = (),
    screen: bool = False,
    dates: bool = False,
) -> Data:
    """Code a table, treat missing values, and check shapes and values. A is copied only if need be.

    With ``screen``, a table's IDs, row counters, dates and free text are left out, but for those
    in ``readmit``. With ``dates``, its dates are ordinary columns that count in days.
    """
    check_policy(missing)
    inputs.check_choice("duplicates", duplicates, ("merge", "keep"))
    notes, keep, given = list[str](), label_list(keep), PerRow(Y, weights, offset, covariance)
    given.align(A, notes)
    known: dict[str, Any] = {}  # the fields of `Data` that reading the arguments reveals
    na, is_table = label_list(na), formula is not None or inputs.is_table(A)
    as_table = inputs.is_table(Y) or hasattr(Y, "to_frame") or _is_text(Y)
    if na and is_table and not as_table and isinstance(Y, np.ndarray | list | tuple):
        given.Y = with_nan(Y, "Y")
        as_table = given.Y.ndim in (1, 2)  # it is read as a table, for the codes in it
    if as_table:
        from msel._data.from_table import read_responses

        known |= read_responses(given, na if is_table else None, notes)
        if missing == "refuse" and not inputs.is_table(A):
            inputs.refuse(np.isnan(given.Y), "Y", "missing (NaN)")
    if is_table:
        from msel._data import from_table

        roles = Roles(
            keep=keep,
            readmit=label_list(readmit),
            na=na,
            formula=formula,
            missing=missing,
            screen=screen,
            dates=dates,
        )
        design = from_table.read_design(from_table.table_of(A, names), roles, given)
        block_size, groups = from_table.blocks_of(design, block_size, groups)
        names = names if names is not None and inputs.is_table(A) else design.names
        told = ["coding", "rows", "intercept", "unfilled", "offset_name"]
        told += [] if design.Y is None else ["response_names", "classes"]
        A, known = design.A, known | {key: getattr(design, key) for key in told}
        notes += design.notes
    elif isinstance(offset, str):
        raise MselError(f"{argument('offset', offset)} names a column; give A as a table.")
    elif na:
        raise MselError(f"{argument('na')} is for tables; in an array, write NaN for such values.")
    # `shape` asks for the attribute first, so an operator is not converted.
    elif may_name_columns(groups) and len(shape := np.shape(A)) == 2:
        groups = by_name(groups, column_names(names, shape[1]), shape[1]) or groups
    if given.Y is None:
        raise MselError(f"There is no response; give Y, or name it in {argument('formula')}.")
    if screen and isinstance(A, np.ndarray) and A.ndim == 2 and not is_table:
        notes += _sentinel_notes(A, names)
    if missing == "refuse" or is_table:
        matrix = inputs.design_matrix(A)
    else:
        matrix, more = _without_missing(A, given, missing, names, notes)
        known |= more

    Y = inputs.responses(given.Y, matrix.shape)
    if Y.dtype.kind == "c" or matrix.dtype.kind == "c":
        # Real numbers in a complex array have half the degrees of freedom that it suggests.
        if not Y.imag.any() and (real := matrix.as_real()) is not None:
            matrix, Y = real, Y.real
        else:
            Y = Y.astype(complex)
    layout, rows = Layout(matrix.shape[1], block_size, groups, names), len(Y)
    return Data(
        matrix=matrix,
        Y=np.ascontiguousarray(Y.reshape(rows, -1)),
        one_response=Y.ndim == 1,
        layout=layout,
        kept=layout.find(keep),
        support=None if support is None else layout.support(support),
        weights=None if given.weights is None else inputs.row_weights(given.weights, rows),
        covariance=None if covariance is None else inputs.row_covariance(given.covariance, Y),
        offset=None if given.offset is None else inputs.row_offset(given.offset, rows),
        family=family,
        duplicates=duplicates,
        notes=(*notes, *matrix.notes),
        missing=missing,
        **known,
    )


def _is_text(Y: Any) -> bool:
    """Whether Y is a vector of words or categories, and not the name of a column."""
    if isinstance(Y, list | tuple) or (isinstance(Y, np.ndarray) and Y.dtype.kind in "OUT"):
        return getattr(Y, "ndim", 1) == 1 and any(isinstance(value, str) for value in Y)
    return inputs.is_pandas(Y, "Categorical")


def _sentinel_notes(A: Any, names: Any) -> list[str]:
    width = A.shape[1]
    names = distinct_names(column_names(names, width), width)
    if not (found := find_sentinels(Columns(names, np.ma.filled(A, 0)))):
        return []
    (name, codes), *others = found.items()
    more = f", and so do {listing(repr(other) for other, _ in others)}" if others else ""
    return [f"{describe(name, codes)}{more}. If that means a missing value, replace it by NaN."]


def _without_missing(
    A: Any, given: PerRow, policy: str, names: Any, notes: list[str]
) -> tuple[Matrix, dict[str, Any]]:
    """The matrix of an array whose missing values are treated, and what `Data` keeps of that."""
    A = with_nan(A, "A") if isinstance(A, np.ndarray | list | tuple) else A
    matrix = inputs.design_matrix(A)
    lacking = np.asarray(np.isnan(given.numbers(matrix.shape[0])).any(axis=1))
    note_lacking(lacking, given.weights, given.offset, notes)
    in_memory = isinstance(matrix, Dense | Sparse)  # a missing value in any other is refused later
    with np.errstate(all="ignore"):  # a dense matrix keeps its energies, so this costs no pass
        whole = not in_memory or np.isfinite(matrix.energies(None)).all()
    if whole and not lacking.any():
        return matrix, {}
    if whole and (not in_memory or matrix.entries > MAX_ENTRIES_CUT):
        given.weigh_zero(lacking)
        return matrix, {}
    width = matrix.shape[1]
    names = distinct_names(column_names(names, width), width)
    columns = Columns(names, A.tocsr() if inputs.is_sparse(A) else inputs.numeric(A, "A"))
    if policy == "fill":
        rows, places, values = columns.nonfinite
        bad = np.isinf(values) & ~lacking[rows]
        remedy = f"correct them, or leave out their rows with {argument('missing', 'drop')}"
        inputs.refuse_at(rows[bad], places[bad], "infinite", remedy)
    filled, used, unfilled = treat(columns, ~lacking, policy, notes)
    kept_rows = None if used.all() else np.flatnonzero(used)
    given.restrict(kept_rows, matrix.shape)
    known = {"rows": kept_rows, "unfilled": unfilled if policy == "fill" else None}
    return inputs.design_matrix(filled.numbers), known
