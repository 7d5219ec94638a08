"""A dense background: every column has a small random effect, as in a linear mixed model."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import msel
from msel_builtin._arrays import Array, residual, unit
from msel_builtin._fields import ALL
from msel_builtin.noise._fit import NoiseFit, report, report_alone
from msel_builtin.noise._random_effects import Shrinkage, shrinkage, variance_ratio
from msel_builtin.noise._search import TALL, Stepwise, absorbed_signal, starts
from msel_builtin.noise._statistics import MIN_BLOCKS, relatedness, sample_columns

__all__ = ["Background", "Shrinkage"]  # released pickles name both here

# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
SAMPLE = 96  # columns that are read to see whether rows are related, which they measure to 2 %
RELATED = 1.3  # their mean squared correlation, over that of chance, from which they are
FAVOUR = 8.0  # off the penalty where they are: a few false blocks can mimic hidden factors
# Caps on effort: the side of the matrix that is decomposed, the entries of its eigenvectors
# (240 MB), and the multiplications that form it.
MAX_SIDE, MAX_ENTRIES, MAX_WORK = 3000, 30_000_000, 2e11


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
        _check_cost(_given(problem))
        fit = Stepwise({self.name: self._estimate}).search(firsts := starts(problem, residuals))
        noise = replace(report(fit), warnings=absorbed_signal(fit, firsts))
        nothing = "Rows that are alike in A have no noise in common."
        return report_alone(self, noise, nothing, share=0.0, strength=0.0)

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """The background, where a sample of columns shows that the rows are related."""
        if _given(fit.problem).n_blocks < max(MIN_BLOCKS, fit.n / TALL):
            return None
        if "clustered" in fit.components:  # which has said why rows are alike
            return None
        _check_cost(_given(fit.problem))
        if self.name not in fit.components and not _related(fit):
            return None
        offer = self._estimate(fit)
        return offer and replace(offer, penalty=offer.penalty - FAVOUR)

    def _estimate(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        if not _given(fit.problem).design().live.any():
            return None
        spectrum = _given(fit.problem).cached(_Kernel).spectrum
        h, gain = variance_ratio(fit, self.stage, spectrum)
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
            mixing=partial(shrinkage, spectrum, h),
        )


def _given(problem: msel.Problem) -> msel.Problem:
    """The problem of the user's own columns. A dictionary's were fitted to the response."""
    return problem.base if len(problem.base.Y) == len(problem.Y) else problem


def _check_cost(problem: msel.Problem) -> None:
    """Raise `NotApplicable` where the spectrum cannot be afforded."""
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


def _related(fit: NoiseFit) -> bool:
    S, W = _given(fit.problem).cached(sample_columns, SAMPLE), fit.whitening
    if fit.components:
        S = unit(residual(W.apply(S), np.linalg.qr(W.apply(fit.problem.fixed_basis))[0]))
    return relatedness(S, len(S)) >= RELATED


class _Kernel:
    """K of a problem, with its eigenvectors in the plain rows and under the last other map."""

    def __init__(self, problem: msel.Problem) -> None:
        design, n = problem.design(), len(problem.Y)
        blocks, p = np.arange(problem.n_blocks), len(design.scale)
        if p <= n:
            axes, sizes = _principal_axes(design.columns(blocks))
        else:
            parts = np.array_split(blocks, min(1 + n * p // 2**19, len(blocks)))
            axes, sizes = _positive(sum(Z @ Z.conj().T for Z in map(design.columns, parts)))
        self._root, self._probe = axes * np.sqrt(sizes), np.cos(np.arange(n))[:, None]
        self._known = {self._probe.tobytes(): (axes, sizes)}

    def spectrum(self, W: msel.Whitening, _: Array) -> tuple[Array, Array]:
        """The eigenvectors and eigenvalues of W K Wᴴ, scaled to a mean variance of 1."""
        if (key := W.apply(self._probe).tobytes()) not in self._known:
            if len(self._known) > 1:
                self._known.popitem()
            self._known[key] = _principal_axes(W.apply(self._root))
        axes, sizes = self._known[key]
        return axes, sizes * len(axes) / sizes.sum()


def _principal_axes(Z: Array) -> tuple[Array, Array]:
    """The eigenvectors and the positive eigenvalues of Z Zᴴ, for a tall Z."""
    axes, values = _positive(Z.conj().T @ Z)
    return Z @ (axes / np.sqrt(values)), values


def _positive(gram: Any) -> tuple[Array, Array]:
    values, axes = np.linalg.eigh(gram)
    live = values > 1e-13 * values[-1]  # the rest is rounding error
    return axes[:, live], values[live]
