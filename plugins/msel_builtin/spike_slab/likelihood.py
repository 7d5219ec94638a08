"""The prior, and the marginal likelihood of supports within a working set of blocks."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

import msel
from msel_builtin._arrays import Array, column_energies, squares
from msel_builtin._gram import gram
from msel_builtin._responses import NOISE_FLOOR
from msel_builtin.spike_slab.background import LOG_PRIOR, RATIOS, Spectrum

# The prior, set by judgement.
# A slab much weaker than this looks like the spike, and would let noise pass for many true blocks.
WEAKEST = 4.0
SLABS = 1.5 ** np.arange(53)  # the values of g, over the weakest: up to about 1e9
SLAB_PRIOR = np.log(SLABS**-0.25 / (SLABS**-0.25).sum())
# A few blocks may be far stronger than the rest, without raising the price of the weak ones.
LEVELS = 10.0 ** np.arange(5)
LEVEL_PRIOR = LEVELS**-1 / (LEVELS**-1).sum()
# ln of the odds against each block beside a background, which explains weak ones anyway.
BESIDE_BACKGROUND = 4.0


class DiffusePrior(msel.SupportPrior):
    """The size k has the weight 1/(k + 1), which its supports share equally."""

    @classmethod
    def of(cls, problem: msel.Problem, total_blocks: int | None = None) -> "DiffusePrior":
        """By default over the blocks that are not zero, and those that a dictionary passed over."""
        passed_over = problem.total_blocks - problem.n_blocks
        return cls(total_blocks or int(problem.design().live.sum()) + passed_over)

    def size_cost(self, size: int) -> float:
        size = min(size, self.total_blocks)
        return 2 * (math.log(size + 1) + msel.log_choose(self.total_blocks, size))


class Weighed(NamedTuple):
    """One support of d columns, under H values of h and all values of g."""

    log: Array  # (H, G): ln p(Y, h, g | S), the responses sharing h, g and σ²
    each: Array  # (H, G, L): the same for each response on its own
    rest: Array  # (H, G, L): yᴴK⁻¹y
    axes: Array  # (H, d, d): the coefficients' posterior covariance is σ² axes · gains · axesᴴ
    gains: Array  # (H, G, d)
    scores: Array  # (H, d, L): their posterior mean is axes · gains · scores


class SlabLikelihood:
    """The inner products of the ``blocks`` and Y under each h. Without a spectrum h is 0.

    Supports are masks over ``blocks``. Y has about unit norm.
    """

    def __init__(
        self, problem: msel.Problem, blocks: Array, Y: Array, spectrum: Spectrum | None
    ) -> None:
        design = problem.design()
        self.blocks, self.sizes, self.spectrum = blocks, design.sizes[blocks], spectrum
        self.N, self.half = problem.effective_measurements, 1.0 if problem.is_complex else 0.5
        self._design, self._grams = design, dict[int, Array]()
        if spectrum is None:
            self.ratios, self._logdet, self._prior = RATIOS[:1], np.zeros(1), np.zeros(1)
            self._grams[0] = gram(design, blocks, len(Y))
        else:
            self.ratios, self._prior, self._B = RATIOS, LOG_PRIOR, spectrum.columns(blocks)
            self._shrink = 1 / (1 + RATIOS[:, None] * spectrum.values)
            self._logdet = -np.log(self._shrink).sum(axis=1)
        self.penalty = BESIDE_BACKGROUND * (self.ratios > 0)
        # More coefficients in a block show a weaker slab.
        self._weakest = WEAKEST / math.sqrt(design.sizes.mean() * 2 * self.half)
        self.set_responses(Y)

    def set_responses(self, Y: Array) -> None:
        """Go on with other responses. The work on the blocks is kept."""
        self.slabs = self._weakest / math.sqrt(Y.shape[1]) * (1 + self.ratios[:, None]) * SLABS
        energies = column_energies(Y)
        if self.spectrum is None:
            self.cross = self._design.correlate(Y)[None, self._design.positions(self.blocks)]
            self.energies = energies[None]
        else:
            self._Y = self.spectrum.turn(Y)
            self.cross = self._B.conj().T @ (self._shrink[:, :, None] * self._Y)
            outside = (energies - column_energies(self._Y)).clip(0)
            self.energies = outside + self._shrink @ squares(self._Y)
        self.energies = self.energies * (1 + NOISE_FLOOR) + 1e-300

    def gram(self, h: int) -> Array:
        """Aᴴ(I + h M)⁻¹A for the ``h``-th ratio."""
        if h not in self._grams:
            if len(self._grams) > 5:  # the chain stays near one h
                del self._grams[max(self._grams, key=lambda other: abs(other - h))]
            B = self._B * np.sqrt(self._shrink[h, :, None])
            self._grams[h] = B.conj().T @ B
        return self._grams[h]

    def weigh(self, active: Array, levels: Array, hs: slice = slice(None)) -> Weighed:
        """The support ``active``, whose blocks have the prior variances g · ``levels`` · σ²."""
        at = np.flatnonzero(active.repeat(self.sizes))
        root = np.sqrt(levels[active]).repeat(self.sizes[active])
        if self.spectrum is None:
            grams = self._grams[0][at][None, :, at]
        else:
            B = self._B[:, at]
            grams = B.conj().T @ (self._shrink[hs, :, None] * B)
        values, axes = np.linalg.eigh(grams * root * root[:, None])
        axes *= root[:, None]
        scores = axes.conj().swapaxes(1, 2) @ self.cross[hs, at]
        slabs, energies = self.slabs[hs, :, None], self.energies[hs, None]
        spread = 1 + slabs * values.clip(0)[:, None]
        gains = slabs / spread
        rest = np.maximum(energies - gains @ squares(scores), NOISE_FLOOR / 2 * energies)
        logdet = np.log(spread).sum(axis=2) + self._logdet[hs, None]
        prior = self._prior[hs, None] + SLAB_PRIOR - active.sum() * self.penalty[hs, None]
        log = prior - self.half * rest.shape[2] * (self.N * np.log(rest.sum(axis=2)) + logdet)
        each = (prior - self.half * logdet)[:, :, None] - self.half * self.N * np.log(rest)
        return Weighed(log, each, rest, axes, gains, scores)

    def mean(self, active: Array, levels: Array, hs: slice) -> tuple[Array, Array]:
        """The posterior mean given a support, each response with an h and a g of its own.

        Returns the coefficients of the working set, and the background's dual (see `Spectrum`).
        """
        weighed, at = self.weigh(active, levels, hs), active.repeat(self.sizes)
        weights = softmax(weighed.each, axis=(0, 1))
        X = weighed.axes @ ((weighed.gains.swapaxes(1, 2) @ weights) * weighed.scores)
        coef = np.zeros(self.cross.shape[1:], X.dtype)
        coef[at] = X.sum(axis=0)
        if self.spectrum is None:
            return coef, np.zeros(())
        R = weights.sum(axis=1)[:, None] * self._Y - self._B[:, at] @ X
        return coef, ((self.ratios[hs, None] * self._shrink[hs])[:, :, None] * R).sum(axis=0)

    def profile(self, support: Array) -> Array:
        """ln p(Y, h | S) for each h, with every block at the lowest level."""
        active = np.isin(self.blocks, support)
        return np.asarray(logsumexp(self.weigh(active, np.ones(len(active))).log, axis=1))
