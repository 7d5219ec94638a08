"""The arguments that ask for a dictionary, and the further forms of A that one takes."""

from typing import Any

import numpy as np

from msel._data import inputs
from msel._data.data import Data
from msel._data.prepare import prepare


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
