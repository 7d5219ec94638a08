"""One trial's data, with the truth behind it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from msel._base.errors import MethodError
from msel._model.dictionary import Component
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """One trial's data, Y = A X + intercept + W. `Sample.of` is the short way to make one.

    Attributes
    ----------
    A : (N, p) array or sparse matrix
        For a dictionary, its inputs, such as a column of times.
    Y : (N, L) array
    X : (p, L) array
        Under a ``family``, it is on the scale of the link.
    support : tuple of int
        The true blocks, sorted.
    block_size, groups
        Consecutive blocks of one size, or each column's block. One of them is None. Groups that
        overlap are lists of columns.
    intercept : float or (L,) array
    noise_variance : float, optional
        The expected mean square of W. By default, the mean in this sample.
    column_covariance : (p, p) array, or (p,) array by lag, optional
        E[aᴴa] for a new row a of A, whose mean is 0. Without it, risk is measured on the A of a
        second draw.
    validation : (A, Y), optional
        A second sample with the same X, for estimators that tune on one.
    family, offset, dictionary : optional
        As in `msel.select`. Classes are numbered from 0. A method's own dictionary comes first.
    components : sequence of msel.Component, optional
        The truth where it is no set of columns, such as some tones. It replaces ``support``.
    tolerances : mapping from a parameter's name to a number
        A component that was found matches a true one if it has the same kind, the same inputs
        (where the true one names any), and each of these parameters within its tolerance.
    mean : callable, optional
        From new rows of A to their expected responses, where those are not A X + intercept.
    """

    A: Any
    Y: Array
    X: Array
    support: tuple[int, ...]
    block_size: int | None
    groups: Any
    _: KW_ONLY
    intercept: Any = 0.0
    noise_variance: float | None = None
    column_covariance: Array | None = None
    validation: tuple[Any, Array] | None = None
    family: str | None = None
    offset: Array | None = None
    dictionary: Any = None
    components: Sequence[Component] | None = None
    tolerances: Mapping[str, float] = field(default_factory=dict)
    mean: Callable[[Any], Array] | None = None

    @classmethod
    def of(
        cls,
        A: Any,
        Y: Any,
        X: Any = None,
        *,
        block_size: Any = None,
        groups: Any = None,
        **known: Any,
    ) -> "Sample":
        """A checked sample whose true blocks are those where X is not zero.

        Parameters
        ----------
        A : (N, p) array or sparse matrix, or a vector
        Y, X : (N, L) and (p, L) arrays, or vectors
            X may be left out where ``components`` are given.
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
    def owners(self) -> Array:
        """Each column's block, shape (p,). Where groups overlap, it is the first of them."""
        if not isinstance(self.groups, list):
            regular = np.arange(self.A.shape[1]) // (self.block_size or 1)
            return regular if self.groups is None else np.asarray(self.groups)
        owners = np.zeros(self.A.shape[1], np.int64)
        for block, columns in reversed(list(enumerate(self.groups))):
            owners[columns] = block
        return owners

    def blocks_of(self, coef: Array) -> tuple[int, ...]:
        """The blocks in which the (p, L) array ``coef`` is not zero, sorted.

        Where groups overlap, they are those with no zero row, and the `owners` of the other rows.
        """
        used, blocks = np.asarray(coef.any(axis=1)), []
        if isinstance(self.groups, list):
            blocks = [block for block, columns in enumerate(self.groups) if used[columns].all()]
            used[[column for block in blocks for column in self.groups[block]]] = False
        return tuple(sorted({*blocks, *self.owners[used].tolist()}))

    def checked(self) -> "Sample":
        """This sample, with read-only 2-D arrays; a `msel.MethodError` if they do not agree."""
        A = self.A if scipy.sparse.issparse(self.A) else numbers("A", self.A, finite=False)
        Y, p = numbers("Y", self.Y), A.shape[1]
        if self.X is None and self.components is None:
            raise MethodError("its sample has no truth; give X or components.")
        X = numbers("X", np.zeros((p, Y.shape[1])) if self.X is None else self.X)
        if (len(Y), len(X)) != A.shape or (
            Y.shape[1] != X.shape[1] and self.family != "multinomial"
        ):
            raise MethodError(
                f"its A, Y and X have the shapes {A.shape}, {Y.shape} and {X.shape}; "
                "make them (N, p), (N, L) and (p, L)."
            )
        covariance = self.column_covariance
        if covariance is not None and np.shape(covariance) not in ((p,), (p, p)):
            raise MethodError(f"its column_covariance must have the shape ({p}, {p}) or ({p},).")
        size, groups = None, None
        if self.groups is None:
            size = 1 if self.block_size is None else self.block_size
            if not isinstance(size, int | np.integer) or size < 1 or p % size:
                raise MethodError(f"its block_size, {size!r}, does not divide the {p} columns.")
        else:
            groups = _checked_groups(self.groups, p)
        sample = replace(self, A=A, Y=Y, X=X, block_size=size, groups=groups)
        if self.components is not None:
            sample = replace(sample, components=component_tuple(self.components))
        return replace(sample, support=block_numbers("support", self.support, sample))


def _checked_groups(groups: Any, p: int) -> Any:
    if isinstance(groups, list | tuple) and all(np.ndim(group) == 1 for group in groups):
        columns = {column for group in groups for column in group}
        if columns == set(range(p)):
            return [list(map(int, group)) for group in groups]
        if len(groups) not in (1, p):  # which would be a row or a column of labels
            raise MethodError(f"its groups must together hold the columns from 0 to {p - 1}.")
    if len(labels := numbered(groups)) != p:
        raise MethodError(f"its groups has {len(labels)} labels for {p} columns.")
    return labels


def numbers(name: str, values: Any, finite: bool = True) -> Array:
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


def numbered(labels: Any) -> Array:
    """Labels as block numbers, by first appearance."""
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(x, len(seen)) for x in np.ravel(labels).tolist()], np.int64)


def block_numbers(name: str, blocks: Any, sample: Sample) -> tuple[int, ...]:
    """``blocks``, sorted, provided that the sample has them."""
    blocks = list(blocks)
    count = len(sample.groups) if isinstance(sample.groups, list) else sample.owners.max() + 1
    for block in blocks:
        if type(block) is bool or not isinstance(block, int | np.integer) or not 0 <= block < count:
            raise MethodError(f"its {name} holds {block!r}; give integers from 0 to {count - 1}.")
    return tuple(sorted(set(map(int, blocks))))


def component_tuple(components: Any) -> tuple[Component, ...]:
    found = tuple(components)
    if not all(isinstance(component, Component) for component in found):
        raise MethodError("its components are not a list of msel.Component.")
    return found
