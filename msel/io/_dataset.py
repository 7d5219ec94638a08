"""What a data file holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import msel
from msel._base.errors import MselError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dataset:
    """The contents of a data file. Shapes and values are checked by :meth:`problem`.

    Attributes
    ----------
    A : (N, p) array, memory map or SciPy sparse array
    Y : (N, L) or (N,) array
    block_size, groups, names, weights
        As in :class:`msel.Problem`; None where the file has none.
    support : tuple of int or None
        The true blocks, counted from 0 whatever the format.
    response_names : tuple of str
        The names of the columns of Y, where they have names.
    factors : tuple of str
        The columns of a table that became blocks of dummies.
    notes : tuple of str
        What the reader assumed or left out, a sentence each.
    """

    A: Any
    Y: Any
    block_size: int | None = None
    groups: tuple[Any, ...] | None = None
    names: tuple[str, ...] | None = None
    support: tuple[int, ...] | None = None
    weights: NDArray[Any] | None = None
    response_names: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def problem(self, **overrides: Any) -> "msel.Problem":
        """The :class:`msel.Problem`, with keyword arguments overriding the file.

        A ``block_size`` or ``groups`` replaces both of the file's. Where that forms other blocks,
        the file's ``support`` is left out, since it counts the old ones.
        """
        keys = ("block_size", "groups", "names", "support", "weights")
        settings = {key: getattr(self, key) for key in keys}
        size, groups = overrides.pop("block_size", None), overrides.pop("groups", None)
        if size is not None and self.factors:
            raise MselError(
                f"A block size would cut across the dummies of the column {self.factors[0]!r}; "
                "leave the block size out, or drop the text columns."
            )
        if size is not None or groups is not None:
            settings |= {"block_size": size, "groups": groups}
            # A file that names no blocks leaves their size to the caller, and its support stands.
            has_blocks = self.block_size is not None or self.groups is not None
            if has_blocks and self.support is not None and not self._has_blocks(size, groups):
                settings["support"] = None
        return msel.Problem(self.A, self.Y, **(settings | overrides))

    def _has_blocks(self, size: int | None, groups: Any) -> bool:
        """Whether ``size`` or ``groups`` forms the file's own blocks."""

        def numbers(size: int | None, groups: Any) -> list[int]:
            labels = np.arange(self.A.shape[-1]) // (size or 1) if groups is None else groups
            seen: dict[Any, int] = {}
            return [seen.setdefault(label, len(seen)) for label in np.ravel(labels).tolist()]

        return numbers(size, groups) == numbers(self.block_size, self.groups)

    def __repr__(self) -> str:
        return f"<Dataset: A {np.shape(self.A)}, Y {np.shape(self.Y)}>"
