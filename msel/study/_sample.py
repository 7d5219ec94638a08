"""One trial's data, with the truth behind it."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from msel._base.errors import MethodError


@dataclass(frozen=True, eq=False)
class Sample:
    """One trial's data, Y = A X + intercept + W. `Sample.of` is the short way to make one.

    Attributes
    ----------
    A : (N, p) array or sparse matrix
    Y : (N, L) array
    X : (p, L) array
    support : tuple of int
        The true blocks, sorted.
    block_size, groups
        Consecutive blocks of one size, or each column's block. One of them is None.
    intercept : float or (L,) array
    noise_variance : float, optional
        The expected mean square of W. By default, the mean in this sample.
    column_covariance : (p, p) array, or (p,) array by lag, optional
        E[aᴴa] for a new row a of A, whose mean is 0. Without it, risk is measured on the A of a
        second draw.
    validation : (A, Y), optional
        A second sample with the same X, for estimators that tune on one.
    """

    A: Any
    Y: NDArray[Any]
    X: NDArray[Any]
    support: tuple[int, ...]
    block_size: int | None
    groups: NDArray[np.int64] | None
    _: KW_ONLY
    intercept: Any = 0.0
    noise_variance: float | None = None
    column_covariance: NDArray[Any] | None = None
    validation: tuple[Any, NDArray[Any]] | None = None

    @classmethod
    def of(
        cls, A: Any, Y: Any, X: Any, *, block_size: Any = None, groups: Any = None, **known: Any
    ) -> "Sample":
        """A checked sample whose true blocks are those where X is not zero.

        Parameters
        ----------
        A : (N, p) array or sparse matrix
        Y, X : (N, L) and (p, L) arrays, or vectors
        block_size, groups
            As in `msel.select`. Labels are numbered by first appearance.
        **known
            Any of the optional attributes.

        Examples
        --------
        >>> Sample.of(np.eye(4), [0, 0, 2, 1], [0, 0, 2, 0], block_size=2).support
        (1,)
        """
        sample = cls(A, Y, X, (), block_size, groups, **known).checked()
        return replace(sample, support=sample.blocks_of(sample.X))

    @property
    def owners(self) -> NDArray[np.int64]:
        """Each column's block, shape (p,)."""
        if self.groups is not None:
            return self.groups
        return np.arange(self.A.shape[1]) // (self.block_size or 1)

    def blocks_of(self, coef: NDArray[Any]) -> tuple[int, ...]:
        """The blocks in which the (p, L) array ``coef`` is not zero, sorted."""
        return tuple(np.unique(self.owners[coef.any(axis=1)]).tolist())

    def checked(self) -> "Sample":
        """This sample, with read-only 2-D arrays; a `msel.MethodError` if they do not agree."""
        A = self.A if scipy.sparse.issparse(self.A) else numbers("A", self.A, finite=False)
        Y, X = numbers("Y", self.Y), numbers("X", self.X)
        if (len(Y), len(X)) != A.shape or Y.shape[1] != X.shape[1]:
            raise MethodError(
                f"its A, Y and X have the shapes {A.shape}, {Y.shape} and {X.shape}; "
                "make them (N, p), (N, L) and (p, L)."
            )
        p, size, groups = len(X), None, None
        if self.groups is None:
            size = 1 if self.block_size is None else self.block_size
            if not isinstance(size, int | np.integer) or size < 1 or p % size:
                raise MethodError(f"its block_size, {size!r}, does not divide the {p} columns.")
        elif len(groups := numbered(self.groups)) != p:
            raise MethodError(f"its groups has {len(groups)} labels for {p} columns.")
        if (spread := self.column_covariance) is not None and np.shape(spread) not in (
            (p,),
            (p, p),
        ):
            raise MethodError(f"its column_covariance must have the shape ({p}, {p}) or ({p},).")
        sample = replace(self, A=A, Y=Y, X=X, block_size=size, groups=groups)
        return replace(sample, support=block_numbers("support", self.support, sample))


def numbers(name: str, values: Any, finite: bool = True) -> NDArray[Any]:
    """A read-only 2-D view of ``values``, so that no method can spoil them for the next."""
    array = np.asarray(values.toarray() if scipy.sparse.issparse(values) else values)
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2):
        raise MethodError(f"its {name} is not a vector or a matrix of numbers.")
    if finite and not np.isfinite(array).all():
        raise MethodError(f"its {name} holds NaN or infinity.")
    array = array.astype(np.result_type(array, float), copy=False)
    view = array[:, None] if array.ndim == 1 else array.view()
    view.flags.writeable = False
    return view


def numbered(labels: Any) -> NDArray[np.int64]:
    """Labels as block numbers, by first appearance."""
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(x, len(seen)) for x in np.ravel(labels).tolist()], np.int64)


def block_numbers(name: str, blocks: Any, sample: Sample) -> tuple[int, ...]:
    """``blocks``, sorted, provided that the sample has them."""
    blocks, count = list(blocks), int(sample.owners.max()) + 1
    for block in blocks:
        if type(block) is bool or not isinstance(block, int | np.integer) or not 0 <= block < count:
            raise MethodError(f"its {name} holds {block!r}; give integers from 0 to {count - 1}.")
    return tuple(sorted(set(map(int, blocks))))
