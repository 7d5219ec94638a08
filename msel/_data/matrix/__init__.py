"""The design as it is stored: one base class, and a file for each way of storing it."""

import sys
from typing import Any

from msel._data.matrix.cluster import Cluster
from msel._data.matrix.dense import Dense
from msel._data.matrix.operator import Operator, with_norms
from msel._data.matrix.protocol import Matrix
from msel._data.matrix.sparse import Sparse

__all__ = ["Cluster", "Dense", "Matrix", "Operator", "Sparse", "lazy_matrix", "with_norms"]


def lazy_matrix(A: Any) -> Matrix | None:
    """The `Matrix` of an operator or a Dask array, which must never reach `numpy.asarray`."""
    if isinstance(A, Matrix):
        return A
    if hasattr(type(A), "rmatvec"):  # PyLops' operators do not derive from SciPy's
        return Operator(A)
    dask = sys.modules.get("dask.array")
    return Cluster(A) if dask is not None and isinstance(A, dask.Array) else None
