"""The plain model that every method works on."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import numpy as np

from msel._base.errors import MselError, suggest
from msel._data import inputs
from msel._data.data import Data, Inputs
from msel._data.prepare import dictionary_specs, prepare_for
from msel._model.design import BlockDesign, Blocks, Normalize
from msel._model.dictionary import Expansion
from msel._model.fit import Fit, complete_fit
from msel._model.prior import SupportPrior
from msel._model.setting import ReducedDesign, Setting, first_setting, reduced_responses
from msel._model.whitening import WHITE, Noise, Whitening, known_whitening
from msel._numerics.arrays import Array
from msel._numerics.linalg import least_squares

if TYPE_CHECKING:
    from msel._model.glm.family import Family
    from msel._model.glm.likelihood import Likelihood

T = TypeVar("T")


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

    The arguments are those of `msel.select`; ``screen`` leaves out IDs as `msel.analyze` does. A is
    referred to, not copied. Methods see only the free blocks, numbered 0 … ``n_blocks`` − 1. A
    problem cannot be changed.

    Attributes
    ----------
    Y : (n, responses) array
        The reduced responses, real or complex, in the n whitened rows. Read-only.
    effective_measurements, effective_responses, n_blocks : int
        The N, L and p_B of the formulas: n less the rank of the intercept and kept blocks; the
        number of responses, doubled for complex data; the number of free blocks.
    total_blocks : int
        The p_B to charge for: ``n_blocks``, or more where a dictionary picked these from many.
    prior : SupportPrior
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
    noise_model, dictionaries
        The arguments ``noise`` and ``dictionary``, which `generate_path` has yet to apply.
    expansion : Expansion or None
        What a dictionary built. Its components are this problem's first blocks.
    family : Family or None
        That of classes or counts. ``null_rss`` and each candidate's ``rss`` are then deviances, the
        L of the formulas is the number of linear predictors, and ``Y`` has no meaning.
    kept, free, support
        The kept, the free and the true blocks (or None), in the user's numbering.
    """

    noise: Noise = WHITE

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
        dictionary: Any = None,
        family: str | None = None,
        offset: Any = None,
        duplicates: str = "merge",
        readmit: Iterable[object] = (),
        na: Any = (),
        screen: bool = False,
    ) -> None:
        dictionaries, block_size = dictionary_specs(dictionary, block_size)
        data = prepare_for(
            dictionaries, A, Y, block_size=block_size, groups=groups, keep=keep, weights=weights,
            covariance=covariance, names=names, support=support, missing=missing, formula=formula,
            family=family, offset=offset, duplicates=duplicates, readmit=readmit, na=na,
            screen=screen,
        )  # fmt: skip
        self._assemble(first_setting(data, intercept, None, noise, dictionaries))

    @classmethod
    def from_data(
        cls,
        data: Data,
        intercept: bool | None,
        whitening: Whitening | None = None,
        *,
        noise: Any = "white",
        dictionaries: tuple[Any, ...] = (),
    ) -> "Problem":
        """The problem of checked data; by default under the data's own weights and covariance."""
        setting = first_setting(data, intercept, whitening, noise, dictionaries)
        return object.__new__(cls)._assemble(setting)

    def _assemble(
        self, setting: Setting, reduced: ReducedDesign | None = None, Y: Array | None = None
    ) -> "Problem":
        """Set every attribute, once. ``Y`` replaces the reduced responses in a compact problem."""
        data, built = setting.data, setting.expansion
        self._setting, self._reduced = setting, reduced or ReducedDesign.of(setting)
        self._cache: dict[Any, Any] = {} if Y is None else {Problem._compress: None}
        self.data, self.shape, self.weights = data, data.matrix.shape, data.weights
        self.intercept, self.is_complex = setting.intercept, data.Y.dtype.kind == "c"
        self.whitening, self.noise, self.family = setting.whitening, setting.noise, setting.family
        self.noise_model, self.dictionaries = setting.noise_model, setting.dictionaries
        self.expansion, self.reduction = built, self._reduced.reduction

        self.free, self.kept, self.support = self._reduced.free, data.kept, data.support
        self.true_size = None if data.support is None else len({*data.support} - {*data.kept})
        self.block_sizes = self._reduced.designs["columns"].sizes
        self.n_blocks = self.total_blocks = len(self.free)
        if built is not None and built.total_blocks:
            self.total_blocks += max(built.total_blocks - len(built.components), 0)

        full, self.null_rss, self.raw_rss, self.rss_floor = reduced_responses(
            setting, self.reduction
        )
        self.Y = full if Y is None else Y
        self.effective_measurements = len(full) - len(self.reduction.basis)
        self.effective_responses: int = data.Y.shape[1] * (2 if self.is_complex else 1)
        if self.family is not None:
            null = self.likelihood.null
            self.null_rss = max(null.deviance, self.rss_floor)
            self.effective_responses = null.eta.shape[1]
        self._frozen = True
        return self

    def _derived(self, reduced: ReducedDesign | None = None, **changes: Any) -> "Problem":
        """A problem with other settings. ``reduced`` is given if they leave the design alone."""
        return object.__new__(type(self))._assemble(replace(self._setting, **changes), reduced)

    def _without_noise(self, **changes: Any) -> "Problem":
        return self._derived(noise=WHITE, plain=None, refit_noise=None, noise_model=None, **changes)

    def __setattr__(self, name: str, value: object) -> None:
        if "_frozen" in vars(self):
            raise AttributeError(f"A Problem cannot be changed, so {name} cannot be set.")
        vars(self)[name] = value

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_setting" in state:
            vars(self).update(state)
            return
        # The release 8a7069b pickled the parts themselves.
        parts = {key: state[key] for key in ("data", "intercept", "whitening")}
        noise, plain, refit = state.get("noise", WHITE), state.get("_plain"), state.get("_refit")
        self._assemble(Setting(**parts, noise=noise, plain=plain, refit_noise=refit))

    def cached(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """``function(self, *arguments)``, computed once. It must depend on nothing else."""
        key = (function, *arguments) if arguments else function
        if key not in self._cache:
            self._cache[key] = function(self, *arguments)
        result: T = self._cache[key]
        return result

    @property
    def prior(self) -> SupportPrior:
        """The prior on supports: a dictionary's, or else that of ``total_blocks`` blocks."""
        return self.cached(_prior)

    @property
    def likelihood(self) -> "Likelihood":
        """What fits a support to classes or counts. Only a problem with a ``family`` has one."""
        return self.cached(_likelihood)

    @property
    def fixed_basis(self) -> Array:
        """An orthonormal basis of the whitened intercept and kept blocks, (n, their rank)."""
        return self.reduction.basis.T

    @property
    def responses(self) -> Array:
        """Y as the user gave it, of shape (rows, responses)."""
        return self.data.Y

    @property
    def inputs(self) -> Inputs:
        """The user's columns, each a `msel.Input`, by name or position. It has a length."""
        return self.base.data.inputs

    @property
    def row_numbers(self) -> Array:
        """Which of the user's rows each row is, (rows,). Rows with missing values may be gone."""
        return np.arange(self.shape[0]) if self.data.rows is None else self.data.rows

    def user_columns(self, columns: Array | slice) -> Array:
        """Some columns of A as the user gave them, (rows, columns). Do not write to them."""
        return self.data.matrix.take(columns)

    def reduce(self, M: Array) -> Array:
        """Any (rows, m) columns, whitened and projected as those of A are: (n, m)."""
        return self.reduction.apply(M)

    def reduce_adjoint(self, R: Array) -> Array:
        """The (rows, m) array V for which ``Mᴴ V = reduce(M)ᴴ R``, whatever M is."""
        return self.reduction.pull_back(R).conj().T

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
        designs = self._reduced.designs
        if normalize not in designs:
            if normalize not in (known := get_args(Normalize)):
                raise MselError(f"normalize cannot be {normalize!r}; {suggest(normalize, known)}")
            designs[normalize] = designs["columns"].renormalized(normalize)
        return designs[normalize]

    def compact(self) -> "Problem":
        """This problem in p + L rows if it is much taller than that, and otherwise itself.

        Every inner product of columns and responses is the same, and so is every RSS. N stays
        ``effective_measurements``, but a row no longer stands for one of the user's.
        """
        return self.cached(Problem._compress) or self

    def fitting(self, blocks: Blocks) -> "Problem":
        """`compact`, if these blocks are so much of A that it saves work, and otherwise itself."""
        most = 2 * self.block_sizes.take(blocks).sum() > len(self._reduced.source)
        return self.compact() if most or Problem._compress in self._cache else self

    def with_responses(self, data: Data) -> "Problem":
        """The problem of ``data``, which differs only in Y. The work on A is shared."""
        return self._derived(self._reduced, data=data)

    def without_dictionaries(self) -> "Problem":
        """The `plain` problem, as it would be had no dictionary been named."""
        return self.plain._derived(self.plain._reduced, dictionaries=(), noise_model=None)

    def expanded(self, data: Data, expansion: Expansion) -> "Problem":
        """The problem of ``data``, which has the same rows and the blocks of a dictionary."""
        return self._without_noise(data=data, expansion=expansion, base=self)

    def rebuilding(self, previous: Expansion) -> "Problem":
        """This problem, for dictionaries that have built ``previous`` under another noise."""
        return self._derived(self._reduced, previous=previous)

    @property
    def previous(self) -> Expansion | None:
        """The pool that was built under the last noise, from which a search may start again."""
        return self._setting.previous

    @property
    def base(self) -> "Problem":
        """The problem of the user's own blocks, from which a dictionary built this one."""
        return self._setting.base or self

    def reweighted(self, weights: Any) -> "Problem":
        """The same data under other row weights, of shape (rows,). A zero holds a row out."""
        data = replace(self.data, weights=inputs.row_weights(weights, self.shape[0]))
        return self._without_noise(data=data, whitening=known_whitening(data))

    def with_family(self, family: "Family") -> "Problem":
        """The same classes or counts under another ``family``, such as one of fitted dispersion."""
        return self._derived(self._reduced, family=family)

    def linearized(self, eta: Array) -> "Problem":
        """The weighted least-squares problem that approximates the `likelihood` near ``eta``."""
        data = self.likelihood.working_data(eta)
        return self._derived(data=data, whitening=known_whitening(data), family=None)

    def whitened(self, whitening: Whitening) -> "Problem":
        """The same data under another map of its rows, which replaces `whitening`."""
        return self._without_noise(whitening=whitening)

    @property
    def plain(self) -> "Problem":
        """This problem without its noise model."""
        return self._setting.plain or self

    def under(self, noise: Noise, refit: "Callable[[Problem], Problem] | None" = None) -> "Problem":
        """The `plain` problem under a fitted noise. `hold_out` calls ``refit`` on its training."""
        plain, W = self.plain, noise.whitening
        return plain._derived(
            plain._reduced if W is None else None,
            whitening=plain.whitening if W is None else plain.whitening.then(W),
            noise=noise,
            noise_model=None,
            plain=plain,
            refit_noise=refit,
        )

    def hold_out(self, rows: Any, rebuild: bool = False) -> Fold:
        """The problem without the user's ``rows``, an int array, and how to score a fit on them.

        A dictionary's blocks were shaped by those rows too. With ``rebuild``, the training problem
        names the dictionaries in place of their blocks, and `generate_path` builds them anew.
        """
        rows = np.asarray(rows, dtype=np.intp)
        weights = np.ones(self.shape[0]) if self.weights is None else self.weights.copy()
        weights[rows] = 0
        training, held = self.whitening.split(rows)
        if rebuild and self.expansion is not None:
            owners = tuple({id(owner): owner for owner in self.expansion.owners}.values())
            rest = self.base.hold_out(rows).training
            return Fold(rest._derived(dictionaries=owners, noise_model=self.noise.model), held)
        if (refit := self._setting.refit_noise) is not None:  # it was fitted to those rows too
            return Fold(refit(self.plain.hold_out(rows).training), held)
        data = replace(self.data, weights=inputs.row_weights(weights, self.shape[0]))
        return Fold(self._without_noise(data=data, whitening=training), held)

    def fit(self, blocks: Blocks, coef: Array | None = None) -> Fit:
        """Least squares on the free ``blocks``, with the intercept and the kept blocks.

        Where the columns are dependent, the fit is the shortest one for unit columns. Under a
        ``family`` it is that of `Likelihood.estimate`.

        Parameters
        ----------
        blocks : sequence of int
        coef : (columns, L) array, optional
            Coefficients of ``design().columns(blocks)``, to use in place of least squares. Only
            the intercept and the kept blocks are then fitted.
        """
        if self.family is not None:
            return self.likelihood.in_all_rows(self.likelihood.estimate([*blocks]))[0]
        design, matrix = self.design(), self.data.matrix
        at = design.positions(blocks)
        columns, scale = self._reduced.source[at], design.scale[at]
        units = scale[:, None] * (1 if self.noise.scales is None else self.noise.scales)
        full = np.zeros((self.shape[1], self.Y.shape[1]), self.Y.dtype)
        if coef is None:
            raw = matrix.take(columns)
            if (small := self._cache.get(Problem._compress)) is not None:
                unit, Y = small.design().columns(blocks), small.Y
            elif len(self.Y) < self.reduction.rows:  # this is the compact problem
                unit, Y = design.columns(blocks), self.Y
            else:
                unit, Y = self.reduction.apply(raw) * scale, self.Y
            X = least_squares(unit, Y, design.tolerance(blocks)) * units
            np.add.at(full, columns, X)  # the copies of a shared column add up
            rest = self.data.Y - raw @ X
        else:
            np.add.at(full, columns, X := coef * units)
            few = len(columns) < self.effective_measurements
            rest = self.data.Y - (matrix.take(columns) @ X if few else matrix.right(full))
        offset = self.noise.offset if self.intercept else None
        return complete_fit(self.data, self.reduction, full, rest, offset)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.structure}: {self.shape[0]} × {self.shape[1]}, "
            f"{self.n_blocks} free blocks, {self.data.Y.shape[1]} response(s)>"
        )

    def _compress(self) -> "Problem | None":
        if self.family is not None or (found := self.design().compressed(self.Y)) is None:
            return None
        reduced = replace(self._reduced, designs={"columns": found[0]})
        setting = replace(self._setting, plain=self.plain)
        return object.__new__(type(self))._assemble(setting, reduced, found[1])


def _likelihood(problem: Problem) -> "Likelihood":
    from msel._model.glm.likelihood import Likelihood

    if (family := problem._setting.family) is None:
        raise MselError("Only a problem of classes or counts has a likelihood to fit.")
    return Likelihood(family, problem.data, problem.intercept, problem.free)


def _prior(problem: Problem) -> SupportPrior:
    prior = None if problem.expansion is None else problem.expansion.prior
    if prior is None:
        return SupportPrior(problem.total_blocks)
    if prior.block_costs is None or (rest := problem.n_blocks - len(prior.block_costs)) <= 0:
        return prior
    return replace(prior, block_costs=np.pad(prior.block_costs, (0, rest)))
