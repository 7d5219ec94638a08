"""The user's data, once it has been checked and coded."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msel._data.blocks import Layout
from msel._data.matrix import Matrix
from msel._data.missing import Unfilled
from msel._data.tables.coding import Coding
from msel._data.user_columns import Inputs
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
    family : str or None
        The law of the response, if the user named one.
    classes : tuple or None
        The sorted labels of a response of text or categories. Y holds places in them.
    offset, offset_name
        A (rows,) array that is added to the linear predictor, and its column in a table; or None.
    duplicates : "merge" or "keep"
        Whether rows that are copies of each other count once.
    unfilled : Unfilled or None
        What `inputs` needs beside the matrix.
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
    family: str | None = None
    classes: tuple[Any, ...] | None = None
    offset: Array | None = None
    offset_name: str | None = None
    duplicates: str = "merge"
    unfilled: Unfilled | None = None

    @cached_property
    def inputs(self) -> Inputs:
        """The columns as the user gave them."""
        return Inputs(self.matrix, self.layout, self.coding, self.unfilled)
