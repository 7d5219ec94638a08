"""Turning what users pass into arrays, or into an error that says what is wrong."""

import sys
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from msel._base.errors import MselError, argument, listing
from msel._data.matrix import Dense, Matrix, Sparse, lazy_matrix
from msel._numerics.arrays import Array, working_dtype

ASYMMETRY = 1e-5  # between two correlations: more than single precision's rounding explains
DROP_OR_CORRECT = "drop those rows or correct the values"


def is_sparse(value: object) -> bool:
    # Whoever holds a sparse matrix has imported the module; others need not wait for it.
    # While another thread imports a module, it is there but lacks its names.
    module = sys.modules.get("scipy.sparse")
    return module is not None and hasattr(module, "issparse") and bool(module.issparse(value))


def is_pandas(value: object, *classes: str) -> bool:
    module = sys.modules.get("pandas")
    return module is not None and any(isinstance(value, getattr(module, c, ())) for c in classes)


def is_table(value: object) -> bool:
    """Whether ``value`` is a pandas, polars, Arrow or other table of named columns."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None and value.ndim == 1
    return hasattr(type(value), "columns") or is_pandas(value, "DataFrame")


def bad_entries(
    name: str, what: str, count: int, first: tuple[int, ...], remedy: str = DROP_OR_CORRECT
) -> MselError:
    place = ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), first, strict=False))
    return MselError(
        f"{name} has {count} {what} {'value' if count == 1 else 'values'}, the first at "
        f"{place or 'row 0'} (counting from 0); {remedy}."
    )


def refuse_at(rows: Array, columns: Array, what: str, remedy: str = DROP_OR_CORRECT) -> None:
    """Refuse these entries of A, if there are any."""
    if len(rows):
        raise bad_entries("A", what, len(rows), min(zip(rows, columns, strict=True)), remedy)


def refuse(bad: Array, name: str, what: str) -> None:
    if bad.any():
        first = np.unravel_index(bad.argmax(), bad.shape)
        raise bad_entries(name, what, int(bad.sum()), tuple(map(int, first)))


def numeric(value: Any, name: str, with_nan: bool = False) -> Array:
    """``value`` as an array of numbers, without a copy where it already is one.

    What is masked, None or NA is refused, or ``with_nan`` becomes NaN.
    """
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return value
    try:
        array = np.asarray(value.toarray() if is_sparse(value) else value)
    except (TypeError, ValueError) as error:
        raise MselError(
            f"{name} is not a rectangular array; give it rows of one length."
        ) from error
    absent, what = None, "missing"
    if isinstance(value, np.ma.MaskedArray):
        absent, what = np.ma.getmaskarray(value), "masked"
    elif is_pandas(value, "DataFrame", "Series"):
        absent, what = np.asarray(value.isna()), "missing (NaN)"
    elif array.dtype.kind == "O" and array.ndim:
        absent = np.vectorize(_is_null, otypes=[bool])(array)
    if absent is not None and array.dtype.kind in "biufcO" and absent.any():
        if not with_nan:
            refuse(absent, name, what)
        array = np.where(absent, np.nan, array)
    if array.dtype.kind == "O" and all(isinstance(v, Number | np.bool_) for v in array.flat):
        array = array.astype(complex)
        array = array if array.imag.any() else array.real
    if array.dtype.kind not in "biufc":
        held = "text" if array.dtype.kind in "SUT" else f"values of type {array.dtype}"
        raise MselError(f"{name} holds {held}; pass an array of numbers.")
    return array


def _is_null(value: object) -> bool:
    return value is None or type(value).__name__ == "NAType"


def finite(value: Any, name: str) -> Array:
    """A double-precision copy of a small array that has no NaN or infinity."""
    array = numeric(value, name)
    array = array.astype(working_dtype(array))
    refuse(~np.isfinite(array), name, "NaN or infinite")
    return array


def vector(array: Array, name: str, length: int, per: str) -> Array:
    """A row, a column or a 1-D array of the given length, as 1-D."""
    if array.size != length or max(array.shape, default=1) != length:
        raise MselError(
            f"{name} has shape {array.shape} but A has {length} {per}s; give one entry per {per}."
        )
    return array.reshape(-1)


def whole_number(value: Any, name: str, least: int) -> int:
    """An integer, also when it comes as MATLAB's 1 × 1 float."""
    array = np.asarray(value)
    if array.size == 1 and array.dtype.kind in "iuf":
        number = array.item()
        if number >= least and float(number).is_integer():
            return int(number)
    shown = repr(array.item()) if array.size == 1 else f"an array of shape {array.shape}"
    raise MselError(f"{name} must be one whole number, at least {least}, not {shown}.")


def check_choice(name: str, value: object, known: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise MselError(f"{argument(name)} cannot be {value!r}; choose from {listing(known)}.")


def check_matrix(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise MselError(
            f"A has shape {shape}; it must be a matrix with a row per measurement and a "
            "column per variable, and at least one of each."
        )


def design_matrix(A: Any, with_nan: bool = False) -> Matrix:
    """Wrap A. Its values are checked by the pass that measures its columns."""
    if (lazy := lazy_matrix(A)) is not None:
        return lazy
    array = A if is_sparse(A) else numeric(A, "A", with_nan)
    check_matrix(array.shape)
    return Sparse(array) if is_sparse(A) else Dense(array)


def check_finite(matrix: Matrix) -> None:
    count, first = matrix.nonfinite()
    if count:
        raise bad_entries("A", "NaN or infinite", count, first)


def responses(array: Array, shape: tuple[int, ...]) -> Array:
    """Y as (N, L), or as (N,) where it was given so, for an A of this ``shape``."""
    rows = shape[0]
    if array.ndim not in (1, 2) or array.size == 0:
        raise MselError(f"Y has shape {array.shape}; it must be ({rows},) or ({rows}, L).")
    if rows > 1 and array.shape == (1, rows):
        return array.T
    if len(array) != rows:
        if len(array) == shape[1] or array.shape == (1, shape[1]):
            remedy = "A looks transposed, so pass its transpose"
        elif array.shape[-1] == rows:
            remedy = "Y looks transposed, so pass its transpose"
        else:
            remedy = "give both one row per measurement"
        raise MselError(
            f"A has shape {shape} and Y has shape {array.shape}, so their rows differ; {remedy}."
        )
    return array


def row_weights(weights: Any, rows: int) -> Array:
    array = vector(finite(weights, "weights"), "weights", rows, "row")
    if array.dtype.kind == "c":
        raise MselError("weights is complex; give real weights, zero or more.")
    refuse(array < 0, "weights", "negative")
    if not array.any():
        raise MselError("weights is zero in every row; give some rows a positive weight.")
    return array


def row_offset(offset: Any, rows: int) -> Array:
    array = vector(finite(offset, "offset"), "offset", rows, "row")
    if array.dtype.kind == "c":
        raise MselError("offset is complex; give real numbers, or subtract it from Y.")
    return array


def row_covariance(covariance: Any, Y: Array) -> Array:
    """A Hermitian (N, N) array. It keeps single precision, which tells how exact its rank is."""
    given, rows, name = numeric(covariance, "covariance"), len(Y), argument("covariance")
    array = finite(given, "covariance")
    if array.shape != (rows, rows):
        raise MselError(
            f"{name} has shape {array.shape} but A has {rows} rows; give a ({rows}, {rows}) "
            f"matrix, or the reciprocals of the rows' variances as {argument('weights')}."
        )
    spread = np.sqrt(abs(array.diagonal()))
    if (abs(array - array.conj().T) > ASYMMETRY * np.outer(spread, spread)).any():
        raise MselError(f"{name} is not symmetric; give the covariance itself, not a factor of it.")
    if array.dtype.kind == "c" and Y.dtype.kind != "c":
        if array.imag.any():
            raise MselError(f"{name} is complex but A and Y are real; give its real part.")
        given = given.real
    return given if given.dtype.char in "fF" else given.astype(working_dtype(given))
