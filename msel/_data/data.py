"""The user's data, once it has been checked and coded."""

from dataclasses import dataclass

from msel._data.blocks import Layout
from msel._data.matrix import Matrix
from msel._data.tables.coding import Coding
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Data:
    """A and Y in the user's units, with all that is known of their rows and columns.

    Attributes
    ----------
    matrix : Matrix, (rows, p)
    Y : (rows, L) array
        Complex if the problem is.
    one_response : bool
        Whether Y was given as a vector.
    layout : Layout
    kept, support
        The blocks that every model has, and the true ones or None.
    weights : (rows,) array or None
    covariance : (rows, rows) array or None
    coding : Coding or None
        How a table became the matrix.
    response_names : tuple of str
        Empty where the responses have no names.
    notes : tuple of str
        What was assumed, filled in or left out, a sentence each.
    missing : "refuse", "drop" or "fill"
        What was done with missing values, and is to be done with those of new rows.
    rows : int array or None
        Which of the given rows these are, where some were left out for missing values.
    intercept : bool or None
        What a formula says of the intercept with ``- 1`` or ``+ 1``.
    """

    matrix: Matrix
    Y: Array
    one_response: bool
    layout: Layout
    kept: tuple[int, ...] = ()
    support: tuple[int, ...] | None = None
    weights: Array | None = None
    covariance: Array | None = None
    coding: Coding | None = None
    response_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    missing: str = "refuse"
    rows: Array | None = None
    intercept: bool | None = None
