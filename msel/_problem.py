"""Validated data, reduced to the plain model that every method works on."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from msel import _inputs
from msel._design import BlockDesign, Blocks, Normalize
from msel._errors import MselError, suggest
from msel._layout import Layout
from msel._linalg import EPS, least_squares
from msel._matrix import Array, energy
from msel._reduction import Reduction, raw_energies


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares fit in the user's units, over all of the user's rows.

    ``coef`` is (p, L), ``intercept`` is (L,), and ``residuals`` is (N, L) and not weighted.
    """

    coef: Array
    intercept: Array
    residuals: Array


class Problem:
    """The model Y = A X + W, with weights applied and the intercept and kept blocks projected out.

    The arguments are those of `msel.select`. A is referred to, not copied. Methods see only the
    free blocks, numbered 0 … ``n_blocks`` − 1.

    Attributes
    ----------
    Y : (n, responses) array
        The reduced responses, real or complex, without the rows of weight zero. Read-only.
    effective_measurements, effective_responses, n_blocks : int
        The N, L and p_B of the formulas: n less the rank of the intercept and kept blocks; the
        number of responses, doubled for complex data; the number of free blocks.
    block_sizes : (n_blocks,) int array
    null_rss, raw_rss, rss_floor : float
        RSS₀ = ‖Y‖²; the weighted ‖Y‖² before any projection; the RSS that counts as an exact fit.
    true_size : int or None
        How many free blocks the data's ``support`` lists.
    shape : (rows, columns) of the user's A
    weights : (rows,) array or None
    kept, free, support
        The kept, the free and the true blocks (or None), in the user's numbering.
    """

    def __init__(
        self,
        A: Any,
        Y: Any,
        *,
        block_size: Any = None,
        groups: Any = None,
        intercept: bool = False,
        keep: Iterable[object] = (),
        weights: Any = None,
        names: Any = None,
        support: Any = None,
    ) -> None:
        if not isinstance(intercept, bool | np.bool_ | int):
            raise MselError(f"intercept must be True or False, not {intercept!r}.")
        _inputs.check_row_labels(A=A, Y=Y, weights=weights)
        self._coding = None
        if _inputs.is_pandas(A, "DataFrame"):
            from msel.io.frames import encode_frame

            table = encode_frame(A)
            if table.groups is not None and not (block_size is None and groups is None):
                groups = _spread_over_dummies(table.groups, block_size, groups)
                block_size = None
            A, self._coding = table.matrix, table.coding
            names = table.names if names is None else names
            groups = table.groups if groups is None else groups
        elif names is None and hasattr(A, "columns"):
            names = list(A.columns)
        matrix = _inputs.design_matrix(A)
        given = _inputs.responses(Y, matrix.shape)
        if given.dtype.kind == "c" or matrix.dtype.kind == "c":
            # Real numbers in a complex array have half the degrees of freedom that it suggests.
            if not given.imag.any() and abs(matrix.array.imag).max() == 0:
                matrix, given = _inputs.design_matrix(matrix.array.real), given.real
            else:
                given = given.astype(complex)
        self._matrix, self._one_response = matrix, given.ndim == 1
        self._given = np.ascontiguousarray(given.reshape(len(given), -1))
        self._layout = layout = Layout(matrix.shape[1], block_size, groups, names)

        self.shape = matrix.shape
        self.intercept = bool(intercept)
        self.is_complex = given.dtype.kind == "c"
        self.kept = layout.find(keep)
        self.free: Array = np.arange(len(layout.sizes))
        if self.kept:
            self.free = np.delete(self.free, self.kept)
        self.support = None if support is None else layout.support(support)
        self.true_size = None if self.support is None else len({*self.support} - {*self.kept})
        self.n_blocks = len(self.free)
        self.block_sizes: Array = layout.sizes[self.free]
        self.effective_responses: int = self._given.shape[1] * (2 if self.is_complex else 1)
        self._reduce(None if weights is None else _inputs.row_weights(weights, len(given)))

    def _reduce(self, weights: Array | None) -> None:
        matrix, layout = self._matrix, self._layout
        raw = raw_energies(matrix, weights)
        kept = matrix.take(layout.columns(self.kept)) if self.kept else self._given[:, :0].real
        self._reduction = reduction = Reduction(weights, self.intercept, kept)
        self.weights = weights
        self.effective_measurements = len(reduction.ones) - len(reduction.basis)
        if self.effective_measurements < 1:
            raise MselError(
                f"The intercept and kept blocks use up all {len(reduction.ones)} sample(s); "
                "keep fewer blocks or add rows."
            )
        weighted = reduction.weigh(self._given)
        if (largest := abs(weighted).max()) and not 1e-130 < largest < 1e140:
            raise MselError(
                f"Y is of size {largest:.0e}, which floating point cannot square; "
                "rescale it to between 1e-120 and 1e120."
            )
        self.Y = reduction.apply(self._given)
        self.Y.flags.writeable = False
        raw_rss, null_rss = energy(weighted), energy(self.Y)
        self.rss_floor = max(1e-24 * null_rss + (8 * EPS) ** 2 * raw_rss, 1e-300)
        self.raw_rss, self.null_rss = max(raw_rss, self.rss_floor), max(null_rss, self.rss_floor)
        scale, tolerance = reduction.measure(matrix, raw)
        self._source = source = layout.columns(self.free) if self.kept else layout.order
        unit = BlockDesign(
            matrix, reduction, source, self.block_sizes, scale[source], tolerance[source]
        )
        self._designs = {"columns": unit}

    @property
    def structure(self) -> str:
        """``"SMV"``, ``"MMV"``, ``"BSMV"`` or ``"BMMV"``."""
        blocked = self._layout.sizes.max() > 1
        return ("B" if blocked else "") + ("MMV" if self._given.shape[1] > 1 else "SMV")

    def label(self, block: int) -> str:
        """The label of a block in the user's numbering."""
        return self._layout.label(block)

    def block_columns(self, blocks: Blocks) -> Array:
        """The user's column indices of ``blocks``, which are in the user's numbering."""
        return self._layout.columns(blocks)

    def design(self, normalize: Normalize = "columns") -> BlockDesign:
        """The reduced A, with unit ``"columns"``, orthonormal ``"blocks"``, or ``"none"``.

        Under ``"none"`` all columns share one factor, which gives the longest unit length.
        """
        if normalize not in self._designs:
            if normalize not in (known := get_args(Normalize)):
                raise MselError(f"normalize cannot be {normalize!r}; {suggest(normalize, known)}")
            self._designs[normalize] = self._designs["columns"]._renormalized(normalize)
        return self._designs[normalize]

    def reweighted(self, weights: Any) -> "Problem":
        """The same data under other row weights, of shape (rows,). A zero holds a row out."""
        other = copy.copy(self)
        other._reduce(_inputs.row_weights(weights, self.shape[0]))
        return other

    def fit(self, blocks: Blocks) -> Fit:
        """Least squares on the free ``blocks``, with the intercept and the kept blocks.

        Where the columns are dependent, the fit is the shortest one for unit columns.
        """
        design = self.design()
        at = design.positions(blocks)
        columns, scale = self._source[at], design.scale[at]
        raw = self._matrix.take(columns)
        unit = self._reduction.apply(raw) * scale
        X = least_squares(unit, self.Y, design.tolerance(blocks)) * scale[:, None]
        rest = self._given - raw @ X
        intercept, kept_coef = self._reduction.fit(rest)
        coef = np.zeros((self.shape[1], X.shape[1]), X.dtype)
        coef[columns] = X
        if self.kept:
            kept = self._layout.columns(self.kept)
            coef[kept] = kept_coef
            rest -= self._matrix.take(kept) @ kept_coef
        return Fit(coef, intercept, rest - intercept)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.structure}: {self.shape[0]} × {self.shape[1]}, "
            f"{self.n_blocks} free blocks, {self._given.shape[1]} response(s)>"
        )


def _spread_over_dummies(sources: Any, block_size: Any, groups: Any) -> list[str]:
    """Blocks are given per column of a frame; a factor's dummies all join their column's block."""
    variables = Layout(len(sources), None, sources, None)
    blocks = Layout(len(variables.sizes), block_size, groups, None)
    labels = [""] * len(sources)
    for block in range(len(blocks.sizes)):
        for column in variables.columns(blocks.columns([block])):
            labels[column] = blocks.label(block)
    return labels
