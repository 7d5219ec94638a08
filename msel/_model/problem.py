"""The plain model that every method works on."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from msel._base.errors import MselError, suggest
from msel._data import inputs
from msel._data.data import Data
from msel._data.prepare import prepare
from msel._model.design import BlockDesign, Blocks, Normalize
from msel._model.fit import Fit, complete_fit, has_intercept
from msel._model.reduction import Reduction, raw_energies
from msel._model.whitening import WHITE, Noise, Whitening, known_whitening
from msel._numerics.arrays import Array, energy
from msel._numerics.linalg import EPS, least_squares, project_off


@dataclass(frozen=True, eq=False)
class Fold:
    """A problem with some rows held out. Get one from `Problem.hold_out`.

    Attributes
    ----------
    training : Problem
        It knows nothing of the responses in those rows.
    held : Whitening
        ``held.apply(residuals)`` gives the whitened errors there, given those of the other rows.
    """

    training: "Problem"
    held: Whitening


class Problem:
    """The model Y = A X + W, whitened, and with the intercept and kept blocks projected out.

    The arguments are those of `msel.select`. A is referred to, not copied. Methods see only the
    free blocks, numbered 0 … ``n_blocks`` − 1.

    Attributes
    ----------
    Y : (n, responses) array
        The reduced responses, real or complex, in the n whitened rows. Read-only.
    effective_measurements, effective_responses, n_blocks : int
        The N, L and p_B of the formulas: n less the rank of the intercept and kept blocks; the
        number of responses, doubled for complex data; the number of free blocks.
    block_sizes : (n_blocks,) int array
    null_rss, raw_rss, rss_floor : float
        RSS₀ = ‖Y‖²; the whitened ‖Y‖² before any projection; the RSS that counts as an exact fit.
    true_size : int or None
        How many free blocks the data's ``support`` lists.
    shape : (rows, columns) of the user's A
    weights : (rows,) array or None
    whitening : Whitening
        The map from the user's rows to the n rows of white noise.
    noise : Noise
        The fitted noise model. ``whitening`` includes its map, and ``Y`` is divided by its scales.
    noise_model : spec, instance or None
        The argument ``noise``. `generate_path` fits it, and its path holds the problem under it.
    kept, free, support
        The kept, the free and the true blocks (or None), in the user's numbering.
    """

    noise: Noise = WHITE
    noise_model: Any = None
    _plain: "Problem | None" = None
    _refit: "Callable[[Problem], Problem] | None" = None

    def __init__(
        self,
        A: Any,
        Y: Any = None,
        *,
        block_size: Any = None,
        groups: Any = None,
        intercept: bool | None = False,
        keep: Iterable[object] = (),
        weights: Any = None,
        covariance: Any = None,
        noise: Any = "white",
        names: Any = None,
        support: Any = None,
        missing: str = "refuse",
        formula: str | None = None,
    ) -> None:
        data = prepare(
            A,
            Y,
            block_size=block_size,
            groups=groups,
            keep=keep,
            weights=weights,
            covariance=covariance,
            names=names,
            support=support,
            missing=missing,
            formula=formula,
        )
        self._reduce(data, intercept, known_whitening(data))
        self.noise_model = None if noise == "white" else noise

    @classmethod
    def from_data(
        cls, data: Data, intercept: bool | None, whitening: Whitening | None = None
    ) -> "Problem":
        """The problem of checked data; by default under the data's own weights and covariance."""
        problem = cls.__new__(cls)
        problem._reduce(data, intercept, whitening or known_whitening(data))
        return problem

    def _reduce(self, data: Data, intercept: bool | None, whitening: Whitening) -> None:
        matrix, layout = data.matrix, data.layout
        self.data, self.whitening, self.intercept = data, whitening, has_intercept(data, intercept)
        self.shape, self.weights = matrix.shape, data.weights
        self.kept, self.support = data.kept, data.support
        self.is_complex = data.Y.dtype.kind == "c"
        self.free: Array = np.arange(len(layout.sizes))
        if self.kept:
            self.free = np.delete(self.free, self.kept)
        self.true_size = None if self.support is None else len({*self.support} - {*self.kept})
        self.n_blocks = len(self.free)
        self.block_sizes: Array = layout.sizes[self.free]
        self.effective_responses: int = data.Y.shape[1] * (2 if self.is_complex else 1)

        raw = raw_energies(matrix, whitening.gains)
        kept = matrix.take(layout.columns(self.kept)) if self.kept else data.Y[:, :0].real
        self.reduction = reduction = Reduction(whitening, self.intercept, kept)
        self.effective_measurements = whitening.shape[0] - len(reduction.basis)
        if self.effective_measurements < 1:
            raise MselError(
                f"The intercept and kept blocks use up all {whitening.shape[0]} sample(s); "
                "keep fewer blocks or add rows."
            )
        self._reduce_responses()
        scale, tolerance = reduction.measure(matrix, raw)
        self._source = source = layout.columns(self.free) if self.kept else layout.order
        unit = BlockDesign(
            matrix, reduction, source, self.block_sizes, scale[source], tolerance[source]
        )
        self._designs = {"columns": unit}

    def _reduce_responses(self) -> None:
        given = self.data.Y if self.noise.scales is None else self.data.Y / self.noise.scales
        whitened = self.whitening.apply(given)
        if (largest := abs(whitened).max()) and not 1e-130 < largest < 1e140:
            raise MselError(
                f"Y is of size {largest:.0e}, which floating point cannot square; "
                "rescale it to between 1e-120 and 1e120."
            )
        self.Y = project_off(self.reduction.basis, whitened)
        self.Y.flags.writeable = False
        raw_rss, null_rss = energy(whitened), energy(self.Y)
        gross = raw_rss if self.whitening.is_diagonal else float(self.reduction.gross(given).sum())
        self.rss_floor = max(1e-24 * null_rss + (8 * EPS) ** 2 * gross, 1e-300)
        self.raw_rss, self.null_rss = max(raw_rss, self.rss_floor), max(null_rss, self.rss_floor)
        self._compact: Problem | bool | None = None  # False once it is known to gain nothing

    @property
    def structure(self) -> str:
        """``"SMV"``, ``"MMV"``, ``"BSMV"`` or ``"BMMV"``."""
        blocked = self.data.layout.sizes.max() > 1
        return ("B" if blocked else "") + ("MMV" if self.data.Y.shape[1] > 1 else "SMV")

    def label(self, block: int) -> str:
        """The label of a block in the user's numbering."""
        return self.data.layout.label(block)

    def user_blocks(self, blocks: Iterable[int]) -> tuple[int, ...]:
        """Free blocks in the user's numbering, which counts the kept ones too."""
        return tuple(map(self.free.item, blocks))

    def block_columns(self, blocks: Blocks) -> Array:
        """The user's column indices of ``blocks``, which are in the user's numbering."""
        return self.data.layout.columns(blocks)

    def design(self, normalize: Normalize = "columns") -> BlockDesign:
        """The reduced A, with unit ``"columns"``, orthonormal ``"blocks"``, or ``"none"``.

        Under ``"none"`` all columns share one factor, which gives the longest unit length.
        """
        if normalize not in self._designs:
            if normalize not in (known := get_args(Normalize)):
                raise MselError(f"normalize cannot be {normalize!r}; {suggest(normalize, known)}")
            self._designs[normalize] = self._designs["columns"].renormalized(normalize)
        return self._designs[normalize]

    def compact(self) -> "Problem":
        """This problem in p + L rows if it is much taller than that, and otherwise itself.

        Every inner product of columns and responses is the same, and so is every RSS. N stays
        ``effective_measurements``, but a row no longer stands for one of the user's.
        """
        if self._compact is None:
            self._compact = False
            if found := self.design().compressed(self.Y):
                small = copy.copy(self)
                small._designs, small.Y, small._plain = {"columns": found[0]}, found[1], self.plain
                self._compact = small
        return self._compact if isinstance(self._compact, Problem) else self

    def fitting(self, blocks: Blocks) -> "Problem":
        """`compact`, if these blocks are so much of A that it saves work, and otherwise itself."""
        most = 2 * self.block_sizes.take(blocks).sum() > len(self._source)
        return self.compact() if self._compact is not None or most else self

    def with_responses(self, data: Data) -> "Problem":
        """The problem of ``data``, which differs only in Y. The work on A is shared."""
        other = copy.copy(self)
        other.data = data
        other._reduce_responses()
        return other

    def reweighted(self, weights: Any) -> "Problem":
        """The same data under other row weights, of shape (rows,). A zero holds a row out."""
        data = replace(self.data, weights=inputs.row_weights(weights, self.shape[0]))
        return Problem.from_data(data, self.intercept)

    def whitened(self, whitening: Whitening) -> "Problem":
        """The same data under another map of its rows, which replaces `whitening`."""
        return Problem.from_data(self.data, self.intercept, whitening)

    @property
    def plain(self) -> "Problem":
        """This problem without its noise model."""
        return self._plain or self

    def under(self, noise: Noise, refit: "Callable[[Problem], Problem] | None" = None) -> "Problem":
        """The `plain` problem under a fitted noise. `hold_out` calls ``refit`` on its training."""
        plain, W = self.plain, noise.whitening
        other = copy.copy(plain)
        other.noise, other.noise_model, other._plain, other._refit = noise, None, plain, refit
        if W is not None:
            other._reduce(plain.data, plain.intercept, plain.whitening.then(W))
        elif noise.scales is not None:
            other._reduce_responses()
        return other

    def hold_out(self, rows: Any) -> Fold:
        """The problem without the user's ``rows``, an int array, and how to score a fit on them."""
        rows = np.asarray(rows, dtype=np.intp)
        weights = np.ones(self.shape[0]) if self.weights is None else self.weights.copy()
        weights[rows] = 0
        training, held = self.whitening.split(rows)
        if self._refit is not None:  # the noise was fitted to those rows too
            return Fold(self._refit(self.plain.hold_out(rows).training), held)
        data = replace(self.data, weights=inputs.row_weights(weights, self.shape[0]))
        return Fold(Problem.from_data(data, self.intercept, training), held)

    def fit(self, blocks: Blocks, coef: Array | None = None) -> Fit:
        """Least squares on the free ``blocks``, with the intercept and the kept blocks.

        Where the columns are dependent, the fit is the shortest one for unit columns.

        Parameters
        ----------
        blocks : sequence of int
        coef : (columns, L) array, optional
            Coefficients of ``design().columns(blocks)``, to use in place of least squares. Only
            the intercept and the kept blocks are then fitted.
        """
        design, matrix = self.design(), self.data.matrix
        at = design.positions(blocks)
        columns, scale = self._source[at], design.scale[at]
        units = scale[:, None] * (1 if self.noise.scales is None else self.noise.scales)
        full = np.zeros((self.shape[1], self.Y.shape[1]), self.Y.dtype)
        if coef is None:
            raw = matrix.take(columns)
            if isinstance(small := self._compact, Problem):
                unit, Y = small.design().columns(blocks), small.Y
            elif len(self.Y) < self.reduction.rows:  # this is the compact problem
                unit, Y = design.columns(blocks), self.Y
            else:
                unit, Y = self.reduction.apply(raw) * scale, self.Y
            full[columns] = X = least_squares(unit, Y, design.tolerance(blocks)) * units
            rest = self.data.Y - raw @ X
        else:
            full[columns] = X = coef * units
            few = len(columns) < self.effective_measurements
            rest = self.data.Y - (matrix.take(columns) @ X if few else matrix.right(full))
        offset = self.noise.offset if self.intercept else None
        return complete_fit(self.data, self.reduction, full, rest, offset)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.structure}: {self.shape[0]} × {self.shape[1]}, "
            f"{self.n_blocks} free blocks, {self.data.Y.shape[1]} response(s)>"
        )
