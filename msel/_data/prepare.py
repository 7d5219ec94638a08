"""From the arguments of `msel.select` to checked `Data`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from msel._base.errors import MselError, argument, listing
from msel._data import inputs
from msel._data.blocks import Layout, by_name, column_names, may_name_columns
from msel._data.columns import Columns
from msel._data.data import Data
from msel._data.labels import distinct_names, label_list, match_rows
from msel._data.matrix import Dense, Sparse
from msel._data.missing import check_policy, describe_sentinels, find_sentinels, note_lacking, treat
from msel._data.tables.design import Design, Roles
from msel._numerics.arrays import Array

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
    keep, na, notes = label_list(keep), label_list(na), list[str]()
    given = _present(Y=Y, weights=weights, offset=offset, covariance=covariance)
    _align(A, given, notes)
    is_table = formula is not None or inputs.is_table(A)
    response_names, classes = tuple[str, ...](), None
    if _is_read_as_table(Y, bool(na) and is_table):
        from msel._data.tables.encode import own_responses

        given["Y"], response_names, classes = own_responses(given["Y"], na, is_table, notes)
        if missing == "refuse" and not inputs.is_table(A):
            inputs.refuse(np.isnan(given["Y"]), "Y", "missing (NaN)")
    if is_table:
        from msel._data.tables.encode import blocks_of, encode, table_of

        roles = Roles(
            responses=[given.pop("Y")] if isinstance(Y, str) else (),
            offset=given.pop("offset") if isinstance(offset, str) else None,
            keep=keep,
            readmit=label_list(readmit),
            na=na,
            formula=formula,
            missing=missing,
            screen=screen,
            dates=dates,
        )
        is_named, A = names is not None and inputs.is_table(A), table_of(A, names)
        design = encode(A, roles, _side_by_side(_with_nan(given, A.shape), len(A)))
        if design.Y is not None and "Y" in given:
            raise MselError(
                f"Both Y and {argument('formula')} give a response; leave out Y, or start the "
                "formula with ~."
            )
        block_size, groups = blocks_of(design, block_size, groups)
        names = names if is_named else design.names
    elif isinstance(offset, str):
        raise MselError(f"{argument('offset', offset)} names a column; give A as a table.")
    elif na:
        raise MselError(f"{argument('na')} is for tables; in an array, write NaN for such values.")
    else:
        # `shape` asks for the attribute first, so an operator is not converted.
        if may_name_columns(groups) and len(shape := np.shape(A)) == 2:
            groups = by_name(groups, column_names(names, shape[1]), shape[1]) or groups
        if screen and isinstance(A, np.ndarray) and A.ndim == 2:
            notes += _sentinel_notes(A, names)
        design = Design(A=A) if missing == "refuse" else _treated(A, names, missing, given)
    if design.rows is not None:
        given = _in_rows(given, np.shape(A), design.rows)
    given |= _present(Y=design.Y, weights=design.weights, offset=design.offset)
    if "Y" not in given:
        raise MselError(f"There is no response; give Y, or name it in {argument('formula')}.")

    matrix = inputs.design_matrix(design.A)
    Y = inputs.responses(inputs.finite(given["Y"], "Y"), matrix.shape)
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
        weights=inputs.row_weights(given["weights"], rows) if "weights" in given else None,
        covariance=None if covariance is None else inputs.row_covariance(given["covariance"], Y),
        offset=inputs.row_offset(given["offset"], rows) if "offset" in given else None,
        offset_name=design.offset_name,
        response_names=design.response_names or response_names,
        classes=design.classes or classes,
        coding=design.coding,
        unfilled=design.unfilled,
        rows=design.rows,
        intercept=design.intercept,
        notes=(*notes, *design.notes, *matrix.notes),
        missing=missing,
        family=family,
        duplicates=duplicates,
    )


def _present(**per_row: Any) -> dict[str, Any]:
    return {name: value for name, value in per_row.items() if value is not None}


def _align(A: Any, given: dict[str, Any], notes: list[str]) -> None:
    """Put the rows of pandas objects in the order of the first of them."""
    indexes = {
        name: value.index
        for name, value in {"A": A, **given}.items()
        if inputs.is_pandas(value, "DataFrame", "Series")
    }
    if "covariance" in indexes and (square := given["covariance"]).ndim == 2:
        order = match_rows(square.index, square.columns, "covariance", "its columns", notes)
        given["covariance"] = square if order is None else square.iloc[:, order]
    for name in [*indexes][1:]:
        value, first = given[name], next(iter(indexes))
        if value.ndim == 2 and len(value) == 1:  # a row that stands for a column
            continue
        if (order := match_rows(indexes[first], value.index, first, name, notes)) is not None:
            both = name == "covariance" and value.shape == (len(order), len(order))
            given[name] = value.iloc[order, order] if both else value.iloc[order]
            notes.append(f"The rows of {name} were matched to those of {first} by label.")


def _is_read_as_table(Y: Any, may_hold_codes: bool) -> bool:
    """Whether Y is more than plain numbers or the name of a column."""
    if not isinstance(Y, np.ndarray | list | tuple) or inputs.is_table(Y):
        return inputs.is_table(Y) or hasattr(Y, "to_frame") or inputs.is_pandas(Y, "Categorical")
    may_be_text = not isinstance(Y, np.ndarray) or (Y.dtype.kind in "OUT" and Y.ndim == 1)
    if may_be_text and any(isinstance(value, str) for value in Y):
        return True
    return may_hold_codes and inputs.numeric(Y, "Y", with_nan=True).ndim in (1, 2)


def _with_nan(given: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Array]:
    """Y, the weights and the offset as numbers that fit an A of this shape, NaN where missing."""
    found = {}
    for name in [name for name in given if name != "covariance"]:
        values = inputs.numeric(given[name], name, with_nan=True)
        if name == "Y":
            found[name] = inputs.responses(values, shape)
        else:
            found[name] = inputs.vector(values, name, shape[0], "row")
    return found


def _side_by_side(numbers: dict[str, Array], rows: int) -> Array:
    return np.column_stack([np.zeros((rows, 0)), *numbers.values()])


def _in_rows(given: dict[str, Any], shape: tuple[int, ...], rows: Array) -> dict[str, Any]:
    """What is given for each row of an A of this shape, in the ``rows`` that remain."""
    found = _with_nan(given, shape)
    if "covariance" in given:
        whole = inputs.row_covariance(given["covariance"], np.zeros(shape[0], complex))
        found["covariance"] = whole[:, rows]
    return {name: values[rows] for name, values in found.items()}


def _treated(A: Any, names: Any, policy: str, given: dict[str, Any]) -> Design:
    """An array, with its missing values and those of what is ``given`` for its rows treated."""
    A = inputs.numeric(A, "A", with_nan=True) if isinstance(A, np.ndarray | list | tuple) else A
    matrix, notes = inputs.design_matrix(A), list[str]()
    numbers = _with_nan(given, matrix.shape)
    lacking = np.asarray(np.isnan(_side_by_side(numbers, matrix.shape[0])).any(axis=1))
    note_lacking(lacking, given.get("weights"), given.get("offset"), notes)
    in_memory = isinstance(matrix, Dense | Sparse)  # a missing value in any other is refused later
    with np.errstate(all="ignore"):  # a dense matrix keeps its energies, so this costs no pass
        whole = not in_memory or np.isfinite(matrix.energies(None)).all()
    if whole and not lacking.any():
        return Design(A=matrix)
    if whole and (not in_memory or matrix.entries > MAX_ENTRIES_CUT):
        zeroed: dict[str, Any] = {n: np.where(np.isnan(v), 0.0, v) for n, v in numbers.items()}
        zeroed["weights"] = np.where(lacking, 0.0, numbers.get("weights", 1.0))
        return Design(A=matrix, notes=tuple(notes), **zeroed)
    columns = _named(A.tocsr() if inputs.is_sparse(A) else inputs.numeric(A, "A"), names)
    if policy == "fill":
        rows, places, values = columns.nonfinite
        bad = np.isinf(values) & ~lacking[rows]
        remedy = f"correct them, or leave out their rows with {argument('missing', 'drop')}"
        inputs.refuse_at(rows[bad], places[bad], "infinite", remedy)
    filled, used, unfilled = treat(columns, ~lacking, policy, notes)
    kept = None if used.all() else np.flatnonzero(used)
    shown = unfilled if policy == "fill" else None  # after drop, the matrix shows all there is
    return Design(A=filled.numbers, rows=kept, notes=tuple(notes), unfilled=shown)


def _named(A: Any, names: Any) -> Columns:
    return Columns(distinct_names(column_names(names, A.shape[1]), A.shape[1]), A)


def _sentinel_notes(A: Any, names: Any) -> list[str]:
    if not (found := find_sentinels(_named(np.ma.filled(A, 0), names))):
        return []
    (name, codes), *others = found.items()
    more = f", and so do {listing(repr(other) for other, _ in others)}" if others else ""
    remedy = "If that means a missing value, replace it by NaN."
    return [f"Column {name!r} {describe_sentinels(codes)}{more}. {remedy}"]


def dictionary_specs(dictionary: Any, block_size: Any) -> tuple[tuple[Any, ...], Any]:
    """The dictionaries that the two arguments ask for, and the block size that is left."""
    specs = tuple(dictionary) if isinstance(dictionary, list | tuple) else (dictionary,)
    specs = tuple(spec for spec in specs if spec is not None)
    if isinstance(block_size, str) and block_size == "auto":
        return (*specs, "runs"), None
    return specs, block_size


def prepare_for(dictionaries: tuple[Any, ...], A: Any, Y: Any = None, **options: Any) -> Data:
    """`prepare`. For a dictionary, A may also be a vector, and dates count in days."""
    return prepare(as_columns(A) if dictionaries else A, Y, dates=bool(dictionaries), **options)


def as_columns(A: Any, name: str | None = None) -> Any:
    """A vector as a matrix of one column, or a table if it has a name or holds dates or text."""
    if hasattr(A, "to_frame"):
        return A.to_frame() if name is None else as_columns(np.asarray(A), name)
    if not isinstance(A, list | tuple | range | np.ndarray) or inputs.is_table(A):
        return A
    try:
        array = np.asanyarray(A)
    except ValueError:  # ragged rows get their own message later
        return A
    if array.ndim != 1:
        return A
    if name is None and array.dtype.kind in "biufc":
        return array[:, None]
    from pandas import DataFrame

    return DataFrame({"0" if name is None else name: array})
