"""The design as it is stored: one protocol, and a file for each way of storing it."""

from msel._data.matrix.dense import Dense
from msel._data.matrix.protocol import Matrix
from msel._data.matrix.sparse import Sparse

__all__ = ["Dense", "Matrix", "Sparse"]
