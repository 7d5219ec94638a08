"""A dense background: every column has a small random effect, as in a linear mixed model."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import msel
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise._random_effects import Shrinkage, variance_ratio
from msel_builtin.noise._report import report
from msel_builtin.noise._statistics import MIN_BLOCKS, Array, relatedness, sample_columns, squares
from msel_builtin.noise._stepwise import Stepwise, starts

__all__ = ["Background", "Shrinkage"]  # released pickles name both here

# Caps on effort: the side of the matrix that is decomposed, the entries of its eigenvectors
# (240 MB), and the multiplications that form it.
MAX_SIDE, MAX_ENTRIES, MAX_WORK = 3000, 30_000_000, 2e11
ROWS_PER_BLOCK = 20  # with more rows than this for each, the blocks can simply all be fitted
SAMPLE = 96  # columns that are read to see whether rows are related
RELATED = 1.3  # their mean squared correlation, over that of chance, from which they are
FAVOUR = 8.0  # off the penalty where they are: a few false blocks can mimic hidden factors


@dataclass(frozen=True)
class Background:
    """Related rows: hidden factors, clusters or kinship, which many columns share with the noise.

    This is a linear mixed model. The noise has the covariance σ²(I + h K), where K = Z Zᴴ / p for
    the p standardised columns Z, as if every column had a small random effect. REML fits h. A block
    is then chosen only if it stands out from that background.
    """

    name = "background"
    invariances = ALL - {"complex-embedding", "response-rotation"}
    joins_auto = costly = True
    covers = ("background",)
    stage = 90

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        _check_cost(problem)
        noise = report(Stepwise({self.name: self._estimate}).search(starts(problem, residuals)))
        if noise.whitening is None:
            nothing = ["Rows that are alike in A have no noise in common."]
            noise = replace(noise, parameters={"share": 0.0, "strength": 0.0}, findings=nothing)
        return replace(noise, name=self.name, covers=self.covers)

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """The background, where a sample of columns shows that the rows are related."""
        if fit.problem.n_blocks < max(MIN_BLOCKS, fit.n / ROWS_PER_BLOCK):
            return None
        _check_cost(fit.problem)
        if self.name not in fit.components and not _related(fit):
            return None
        offer = self._estimate(fit)
        return offer and replace(offer, penalty=offer.penalty - FAVOUR)

    def _estimate(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        if not fit.problem.design().live.any():
            return None
        kernel = fit.problem.cached(_Kernel)
        h, gain = variance_ratio(fit, self.stage, *kernel.under(fit.before(self.stage)))
        if gain <= 0:
            return None
        return msel.NoiseComponent(
            stage=self.stage,
            gain=gain,
            penalty=math.log(fit.kept.sum()),
            parameters={"share": h / (1 + h), "strength": h},
            finding=f"Rows that are alike in A share {h / (1 + h):.0%} of their noise, as under "
            "hidden factors or a dense signal; only blocks that stand out from this are "
            f"chosen, so predict with {msel.argument('estimate', 'posterior')}.",
            mixing=partial(kernel.shrinkage, h),
        )


def _related(fit: NoiseFit) -> bool:
    S = fit.problem.cached(sample_columns, SAMPLE)
    if fit.components:
        S, Q = fit.whitening.apply(S), np.linalg.qr(fit.whitening.apply(fit.problem.fixed_basis))[0]
        S = S - Q @ (Q.conj().T @ S)
        S /= np.sqrt(squares(S).sum(axis=0)) + 1e-300
    return relatedness(S, len(S)) >= RELATED


def _check_cost(problem: msel.Problem) -> None:
    design, n = problem.design(), len(problem.Y)
    side = min(n, p := len(design.scale))
    if not design.at_hand:
        raise msel.NotApplicable(
            "it needs every column of A, which so large an operator or Dask array cannot give."
        )
    if side > MAX_SIDE or n * side > MAX_ENTRIES or n * p * side > MAX_WORK:
        raise msel.NotApplicable(
            f"it would take too much time or memory for {n:,} rows and {p:,} columns."
        )


class _Kernel:
    """K of a problem, with its eigenvectors in the rows of the two maps that were last used."""

    def __init__(self, problem: msel.Problem) -> None:
        design, n = problem.design(), len(problem.Y)
        blocks = np.arange(problem.n_blocks)
        self._known: dict[bytes, tuple[Array, Array]] = {}
        if len(design.scale) > n:
            parts = np.array_split(blocks, min(1 + n * len(design.scale) // 2**19, len(blocks)))
            sizes, axes = np.linalg.eigh(sum(Z @ Z.conj().T for Z in map(design.columns, parts)))
            self._root = axes * np.sqrt(sizes.clip(0))
        else:
            self._root = design.columns(blocks)

    def under(self, W: msel.Whitening) -> tuple[Array, Array]:
        """The eigenvectors and eigenvalues of W K Wᴴ, scaled to a mean variance of 1."""
        key = W.apply(np.cos(np.arange(W.shape[1]))[:, None]).tobytes()
        if key not in self._known:
            Z = W.apply(self._root)
            sizes, axes = np.linalg.eigh(Z.conj().T @ Z)
            sizes, axes = sizes[live := sizes > 1e-9 * sizes[-1]], axes[:, live]
            if len(self._known) > 1:  # the first is that of the plain rows, and is needed again
                self._known.popitem()
            self._known[key] = Z @ axes / np.sqrt(sizes), sizes * len(Z) / sizes.sum()
        return self._known[key]

    def shrinkage(self, h: float, before: msel.Whitening, _: Array) -> tuple[Shrinkage, float]:
        axes, sizes = self.under(before)
        return Shrinkage(axes, 1 / np.sqrt(1 + h * sizes)), -float(np.log1p(h * sizes).sum()) / 2
