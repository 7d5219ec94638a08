"""A dense background: every column has a small random effect, as in a linear mixed model."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise._random_effects import Shrinkage, variance_ratio
from msel_builtin.noise._report import report
from msel_builtin.noise._rival import absorbed_signal
from msel_builtin.noise._spectrum import check_cost, principal_axes, spectrum
from msel_builtin.noise._statistics import MIN_BLOCKS, relatedness, sample_columns, squares
from msel_builtin.noise._stepwise import Stepwise, starts

__all__ = ["Background", "Shrinkage"]  # released pickles name both here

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
        check_cost(_given(problem))
        fit = Stepwise({self.name: self._estimate}).search(firsts := starts(problem, residuals))
        noise = replace(report(fit), warnings=absorbed_signal(fit, firsts))
        if noise.whitening is None:
            nothing = ["Rows that are alike in A have no noise in common."]
            noise = replace(noise, parameters={"share": 0.0, "strength": 0.0}, findings=nothing)
        return replace(noise, name=self.name, covers=self.covers)

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """The background, where a sample of columns shows that the rows are related."""
        if _given(fit.problem).n_blocks < max(MIN_BLOCKS, fit.n / ROWS_PER_BLOCK):
            return None
        if "clustered" in fit.components:  # which has said why rows are alike
            return None
        check_cost(_given(fit.problem))
        if self.name not in fit.components and not _related(fit):
            return None
        offer = self._estimate(fit)
        return offer and replace(offer, penalty=offer.penalty - FAVOUR)

    def _estimate(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        if not _given(fit.problem).design().live.any():
            return None
        kernel = _given(fit.problem).cached(_Kernel)
        h, gain = variance_ratio(fit, self.stage, *kernel.under(fit.before(self.stage)))
        if gain <= (penalty := math.log(fit.n)):
            return None
        return msel.NoiseComponent(
            stage=self.stage,
            gain=gain - penalty,
            penalty=penalty,
            parameters={"share": h / (1 + h), "strength": h},
            finding=f"Rows that are alike in A share {h / (1 + h):.0%} of their noise, as under "
            "hidden factors or a dense signal; only blocks that stand out from this are "
            f"chosen, so predict with {msel.argument('estimate', 'posterior')}.",
            mixing=partial(kernel.shrinkage, h),
        )


def _given(problem: msel.Problem) -> msel.Problem:
    """The problem of the user's own columns. A dictionary's were fitted to the response."""
    return problem.base if len(problem.base.Y) == len(problem.Y) else problem


def _related(fit: NoiseFit) -> bool:
    S = _given(fit.problem).cached(sample_columns, SAMPLE)
    if fit.components:
        S, Q = fit.whitening.apply(S), np.linalg.qr(fit.whitening.apply(fit.problem.fixed_basis))[0]
        S = S - Q @ (Q.conj().T @ S)
        S /= np.sqrt(squares(S).sum(axis=0)) + 1e-300
    return relatedness(S, len(S)) >= RELATED


class _Kernel:
    """K of a problem, with its eigenvectors in the rows of the two maps that were last used."""

    def __init__(self, problem: msel.Problem) -> None:
        axes, sizes = problem.cached(spectrum)
        self._root = axes * np.sqrt(sizes)
        self._known = {self._key(msel.RowWeights(len(axes))): (axes, sizes)}

    @staticmethod
    def _key(W: msel.Whitening) -> bytes:
        return W.apply(np.cos(np.arange(W.shape[1]))[:, None]).tobytes()

    def under(self, W: msel.Whitening) -> tuple[Array, Array]:
        """The eigenvectors and eigenvalues of W K Wᴴ, scaled to a mean variance of 1."""
        if (key := self._key(W)) not in self._known:
            if len(self._known) > 1:  # the first is that of the plain rows, and is needed again
                self._known.popitem()
            self._known[key] = principal_axes(W.apply(self._root))
        axes, sizes = self._known[key]
        return axes, sizes * len(axes) / sizes.sum()

    def shrinkage(self, h: float, before: msel.Whitening, _: Array) -> tuple[Shrinkage, float]:
        axes, sizes = self.under(before)
        return Shrinkage(axes, 1 / np.sqrt(1 + h * sizes)), -float(np.log1p(h * sizes).sum()) / 2
