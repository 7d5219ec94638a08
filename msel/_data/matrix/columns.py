"""Columns that cost much to get, as those of an operator or a cluster do."""

from collections.abc import Callable

import numpy as np

from msel._base.errors import NotApplicable
from msel._numerics.arrays import Array

AT_HAND = 1 << 24  # entries, 128 MB: a matrix that is no larger may be formed whole
MAX_TAKEN = 1 << 26  # entries, 512 MB, in one request for columns that are not at hand
REMEMBERED = 1 << 23  # entries, 64 MB: several shortlists


class ColumnCache:
    """The columns used last. A chosen one is asked for again by each refit and check."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[np.generic], what: str) -> None:
        self._shape, self._dtype, self._what = shape, dtype, what
        self._known: dict[int, Array] = {}

    def take(self, columns: Array | slice, fetch: Callable[[Array], Array]) -> Array:
        """``fetch`` is given the sorted indices of the columns that are not remembered."""
        rows, known = self._shape[0], self._known
        wanted = range(self._shape[1])[columns] if isinstance(columns, slice) else columns.tolist()
        if rows * len(wanted) > MAX_TAKEN and len(wanted) > 64:
            raise NotApplicable(
                f"it needs {len(wanted):,} columns of A in memory at once "
                f"({rows * len(wanted) * self._dtype.itemsize / 1e9:,.1f} GB), and A is "
                f"{self._what}; use a method that needs only products with A, such as bomp."
            )
        found = {j: known.pop(j) for j in set(wanted) if j in known}
        if missing := sorted(set(wanted).difference(found)):
            found.update(zip(missing, map(np.array, fetch(np.array(missing)).T), strict=True))
        known.update(found)
        for j in list(known)[: -max(1, REMEMBERED // rows)]:
            del known[j]
        return np.array([found[j] for j in wanted], self._dtype).reshape(-1, rows).T
